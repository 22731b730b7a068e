"""Reads files and values as people write them. Nothing here knows what a model is."""
