"""Evaluates expressions, for one solution and for whole columns."""
