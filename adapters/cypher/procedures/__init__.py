"""What `CALL` and `SHOW` run."""
