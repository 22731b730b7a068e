"""The memory layout that the compiled loops share. Its last axis is always the tile's paths."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

# Paths in a tile: enough independent square roots to hide the latency of one.
LANES = 64

# Rows of a scheme's state: the variance before its fix and after, the log-price,
# and how many steps have landed at or below zero.
U, V, X, NEGATIVE = range(4)
STATE_ROWS = 4


def aligned_zeros(*shape: int) -> Floats:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = int(np.prod(shape))
    padded = np.zeros(size + 8)
    start = -padded.ctypes.data % 64 // 8
    return padded[start : start + size].reshape(shape)
