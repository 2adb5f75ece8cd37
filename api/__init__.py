"""Pattern matching on grammar-compressed graphs."""
