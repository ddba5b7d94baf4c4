"""Private. Fits models and kernels to data."""
