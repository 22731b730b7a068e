"""Finds the models in another program's output.

Whatever looks like a model's number is either used, or named as left out. `sheet` makes mappings
of a table, `blocks` finds the models among mappings and names them, and `account` gathers their
values and accounts for the rest.
"""
