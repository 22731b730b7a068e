"""What is measured on a walk, and the sums that are kept of it."""
