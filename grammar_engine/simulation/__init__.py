"""The kernels of `simulate`, on runs and bitsets."""
