"""Compilation with numba, and the arithmetic that lets its loops vectorise."""
