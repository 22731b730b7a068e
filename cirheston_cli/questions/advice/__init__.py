"""The cheapest scheme and step count for a tolerance."""
