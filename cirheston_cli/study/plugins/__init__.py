"""A user's own schemes and payoffs: how they are loaded, and known again."""
