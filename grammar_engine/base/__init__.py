"""What every other folder stands on: errors, arrays, bitsets, kernel compilation and the query context."""
