"""Smith form, kernels and conditioning. Knows nothing of rigs or control."""
