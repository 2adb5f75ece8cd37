"""What the Python API returns, other than rows."""
