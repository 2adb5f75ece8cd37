"""The bulk join: all matches of a pattern that covers much of a large graph, a vector at a time, on every core."""
