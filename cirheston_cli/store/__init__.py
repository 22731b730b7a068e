"""The run folder: a manifest and checksummed sums, safe against a crash at any moment."""
