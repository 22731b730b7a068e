"""Option biases, their rates, and advice on step counts."""
