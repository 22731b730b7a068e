"""Calls a `simulate` for fixed blocks of paths, each with a seed of its own.

So a path does not depend on the chunk that asks for it. The sizes and the seeds decide what stored
sums stand for, and so are part of the folder's format.
"""

import hashlib

import numpy as np

from cirheston_cli.core.tile import LANES, Floats
from cirheston_cli.core.walk.layout import Series, StepFailed
from cirheston_cli.core.walk.user_code import simulated

# A block has about this many steps, on no more than so many paths.
_BLOCK_STEPS, _MOST_PATHS = 2**21, 1024
# Seeds run from 1 to this prime. Any generator takes those, and some take 0 for "no seed".
_SEEDS = 2**31 - 1
# The seeds of two blocks in a row are this far apart, since some generators start alike from
# neighbouring seeds.
_STRIDE = 1_327_217_885


def block_paths(steps: int) -> int:
    paths = min(max(_BLOCK_STEPS >> (steps - 1).bit_length(), LANES), _MOST_PATHS)
    # A square array could not be told from its transpose.
    return paths // 2 if paths == steps + 1 else paths


def seed_of(study_seed: int, steps: int, block: int) -> int:
    """Two blocks of one grid have the same seed only if they are a multiple of 2^31 - 1 apart."""
    first = int.from_bytes(hashlib.sha256(f"{study_seed % 2**64} {steps}".encode()).digest())
    return 1 + (first + block * _STRIDE) % _SEEDS


class Blocks:
    """One series on one grid. It keeps its last block, since the next piece may begin in it."""

    def __init__(self, series: Series, steps: int, study_seed: int, needs_v: bool) -> None:
        self._series, self._steps, self._seed, self._needs_v = series, steps, study_seed, needs_v
        self._last: dict[int, tuple[Floats, Floats]] = {}

    def paths(self, wanted: range, times: slice) -> tuple[Floats, Floats]:
        """(v, x) as [path, time]. Where the function gives no v, that is zero."""
        size, parts = block_paths(self._steps), []
        for block in range(wanted.start // size, (wanted.stop - 1) // size + 1):
            if block not in self._last:
                self._last = {block: self._simulated(block, size, times)}
            rows = slice(max(wanted.start - block * size, 0), wanted.stop - block * size)
            parts.append([one[rows] for one in self._last[block]])
        v, x = map(np.concatenate, zip(*parts, strict=True))
        return v, x

    def _simulated(self, block: int, size: int, times: slice) -> tuple[Floats, Floats]:
        v, x = simulated(self._series, self._steps, size, seed_of(self._seed, self._steps, block))
        if v is None and self._needs_v:
            name = self._series.scheme.name
            raise StepFailed(f"the scheme {name} returned s alone, and the payoff needs (s, v)")
        x = x[:, times].copy("K")
        return 0 * x if v is None else v[:, times].copy("K"), x
