"""CSV as people save it: its layout, its records, and the values in its text."""
