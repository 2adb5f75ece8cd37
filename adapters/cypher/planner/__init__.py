"""Rewrites logical operations, and chooses the stages that run them."""
