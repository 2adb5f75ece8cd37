"""How large a statement may be. The limits keep every later stage clear of Python's recursion limit."""

from ....grammar_engine.base.errors import UnsupportedError

MAX_CHARACTERS = 1_000_000
MAX_TOKENS = 100_000  # bounds the time that parsing takes before the limits below can be checked
MAX_DEPTH = 100  # of brackets, and of operators, clauses and patterns inside one another
MAX_CLAUSES = 100  # between two UNIONs
MAX_PATTERN_NODES = 200  # in the patterns between two UNIONs
MAX_HOPS = 2**31 - 1


def too_deep(text: str, offset: int) -> UnsupportedError:
    """The refusal of a statement that passes MAX_DEPTH at `offset`."""
    return UnsupportedError(f"the query is nested more than {MAX_DEPTH} levels deep, which is the limit", text, offset)
