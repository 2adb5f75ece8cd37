"""Cypher's values and expressions: a scalar reference for every rule, and whole-column paths for the usual cases."""
