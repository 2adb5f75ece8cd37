"""The kinds of property value, their calendar and their spelling as text."""
