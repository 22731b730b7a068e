"""The command line. A command parses, calls one action and prints.

Only `actions` imports the rest of the package, and commands import it late, to keep --help quick.
"""
