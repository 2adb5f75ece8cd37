"""The graph model, its grammar, the kernels that match on it, and the store."""
