"""Writes to a live Neo4j database: the matches of a statement, or a whole snapshot."""
