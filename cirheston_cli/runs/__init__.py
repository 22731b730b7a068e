"""Computes a run's chunks on threads, a GPU or Dask, and keeps them in its folder."""
