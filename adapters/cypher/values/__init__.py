"""Cypher's values, singly and as columns, with their equality and order."""
