"""From sums to tables, and from tables to rates, biases and advice."""
