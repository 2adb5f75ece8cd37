"""Look-ups: matches found by walking out from a few start nodes, with no work that grows with the graph."""
