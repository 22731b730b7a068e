"""What to run: models and studies, checked and resolved from files and options."""
