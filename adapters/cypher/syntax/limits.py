"""Cypher's own limits on a statement's size. They keep every later stage clear of Python's recursion limit."""

MAX_CLAUSES = 100  # between two UNIONs
MAX_PATTERN_NODES = 200  # in the patterns between two UNIONs
MAX_HOPS = 2**31 - 1
