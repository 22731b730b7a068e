"""Judges an engine from outside: by calling it, by its paths, or by its prices."""
