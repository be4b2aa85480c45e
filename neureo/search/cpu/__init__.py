"""The `compiled` engine: stack decoding in Numba kernels."""
