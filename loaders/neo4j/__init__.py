"""Reads a live Neo4j database through its driver."""
