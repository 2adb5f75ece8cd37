"""Cypher text to a syntax tree."""
