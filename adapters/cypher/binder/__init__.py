"""Checks the names and types in a syntax tree, turns it into logical operations, and simplifies them."""
