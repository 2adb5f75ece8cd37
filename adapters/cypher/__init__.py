"""Cypher: from text to syntax, to a plan of patterns, to rows."""
