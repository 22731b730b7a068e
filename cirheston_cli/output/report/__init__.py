"""One HTML page for a run, which needs no network."""
