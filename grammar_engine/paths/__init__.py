"""Searches along paths of any length."""
