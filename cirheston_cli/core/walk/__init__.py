"""Steps every model and scheme along one Brownian tree, a tile of paths at a time.

Read `layout.py` for what a walk is, `walker.py` for how it is set up, and `loop.py` for the loop.
The loop calls each scheme's `stepper.py`, and `observers.py` for figures of the whole path.
"""
