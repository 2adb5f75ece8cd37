"""The passes of `compress`."""
