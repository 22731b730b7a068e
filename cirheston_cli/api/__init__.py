"""The functions for use from Python, which `cirheston_cli` itself offers."""
