"""The numerical core: Brownian tree -> schemes -> sums. It imports only NumPy and numba."""
