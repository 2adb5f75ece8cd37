"""The `gramsim` command: its arguments, its output and its exit statuses."""
