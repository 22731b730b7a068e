"""Whether a scheme converges path by path, in law only, or to another limit."""
