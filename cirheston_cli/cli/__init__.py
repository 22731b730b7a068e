"""The command line. A command parses, calls one action and prints.

The actions are in `running.py`, `inspecting.py` and `listing.py`, which commands import late.
"""
