"""Node and edge tables: what their columns mean, and how their rows become a graph."""
