"""A graph in memory, plain or compressed, with its indexes, and the pattern that is matched on it."""
