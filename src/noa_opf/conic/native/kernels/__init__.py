"""Numba's kernels, and the SIMD types, threads and cache that they need."""
