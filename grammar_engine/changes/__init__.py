"""Batches of changes, which are applied to a plain graph or laid over a compressed one."""
