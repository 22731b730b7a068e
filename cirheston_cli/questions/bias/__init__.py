"""Option prices, their biases and their weak rates."""
