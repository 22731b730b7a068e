"""The memory layout that the compiled loops share.

Paths are stepped side by side in groups, called tiles, so that the processor can use its vector
instructions. A path's place in its tile is its lane, and that is the last axis of every array.
"""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Integers = NDArray[np.int64]

# With this many paths in a tile, the processor has other square roots to do while it waits for one.
LANES = 64

# A scheme's state has a row for the variance before its fix, the variance after it, the log-price,
# and the number of steps that have landed at or below zero. A state that is a tuple has its first
# item in the row U, and the others in further rows after these four.
U, V, X, NEGATIVE = range(4)
STATE_ROWS = 4

_CACHE_LINE_BYTES, _FLOAT_BYTES = 64, 8


def aligned_zeros(*shape: int) -> Floats:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = int(np.prod(shape))
    padded = np.zeros(size + _CACHE_LINE_BYTES // _FLOAT_BYTES)
    bytes_to_next_line = -padded.ctypes.data % _CACHE_LINE_BYTES
    start = bytes_to_next_line // _FLOAT_BYTES
    return padded[start : start + size].reshape(shape)
