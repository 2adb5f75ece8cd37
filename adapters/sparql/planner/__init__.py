"""Rewrites the algebra, and chooses the operators that run it."""
