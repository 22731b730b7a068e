"""A scheme's bias without sampling, from its own characteristic function."""
