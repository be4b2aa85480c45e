"""The CPU engine: Numba kernels, one sentence per thread."""
