"""Finds the models in another program's output.

Whatever looks like a model's number is either used, or named as left out. `blocks` finds the
models, `labels` names them, and `reading` gathers each one's values and accounts for the rest.
"""
