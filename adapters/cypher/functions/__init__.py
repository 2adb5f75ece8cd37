"""Operators and built-in functions: a rule on single values for each, and a path for whole columns."""
