"""Checks the names and types in a syntax tree, and turns it into logical operations."""
