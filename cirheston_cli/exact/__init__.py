"""Payoffs, and what is known of them without sampling: under the model, and under a scheme."""
