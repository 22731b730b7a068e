"""Whether a scheme converges to the model's own equation, found without sampling."""
