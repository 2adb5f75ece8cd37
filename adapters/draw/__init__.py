"""The HTML page of `draw`."""
