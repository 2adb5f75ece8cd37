"""Compiles expressions, aggregates and pushed-down conditions to work on batches of rows."""
