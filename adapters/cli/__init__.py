"""The `gramsim` command. It calls the Python API and nothing below it."""
