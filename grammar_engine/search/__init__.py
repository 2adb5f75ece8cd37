"""Exact answers: a backtracking search over the parts of a pattern that dual simulation cannot settle."""
