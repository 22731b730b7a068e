"""What work costs, in Euler steps, each of which takes about a nanosecond.

Chunks and the plans of prices go by these counts and never by a clock, so that they are the same on
every machine. Each scheme declares the cost of its own step.
"""

# These are the costs of a step's pair of normals, and of ending a path.
NORMALS, END_OF_A_PATH = 4, 20
# These are the costs of a step of the reference scheme, and of one that a `solve` takes in NumPy.
REFERENCE_STEP, SOLVED_STEP = 7, 16
# A `simulate` draws its normals too.
SIMULATED_STEP = 40
