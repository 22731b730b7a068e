"""The least error that any method could have, and how far each scheme is from it."""
