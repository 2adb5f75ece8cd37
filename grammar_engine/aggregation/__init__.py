"""Groups many rows by integer keys and folds their values, on every core."""
