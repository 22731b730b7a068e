"""A job turns a range of path numbers into sums, and sums of ranges add up."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, Protocol, TypeVar

import numpy as np

from cirheston_cli.core.measures.moments import Shapes, Sums
from cirheston_cli.core.tile import LANES, STATE_ROWS, Floats, Integers
from cirheston_cli.core.walk.layout import Batch, Grids, Series, Walk
from cirheston_cli.core.walk.walker import batches, tally_rows

# Series are walked in groups of at most this many rows a grid, so that they stay in the cache.
_GROUP_ROWS = 1280
_GROUP_SERIES = 128


class Measure(Protocol):
    """What is sampled on each path."""

    @property
    def grids(self) -> Grids: ...

    def walk(self, series: Sequence[Series]) -> Walk: ...

    def shapes(self, series: int) -> Shapes:
        """Of each array of `Sums`."""

    def add(self, batch: Batch, walk: Walk, sums: Sums, first_series: int) -> None: ...


Measured = TypeVar("Measured", bound=Measure, covariant=True)


@dataclass(frozen=True)
class Job(Generic[Measured]):
    seed: int
    series: tuple[Series, ...]
    measure: Measured
    # Jobs that must be independent number their paths from far apart.
    first_path: int = 0

    @property
    def size(self) -> int:
        """The length of the vector of sums."""
        return sum(map(math.prod, self.measure.shapes(len(self.series))))

    @cached_property
    def walks(self) -> dict[int, Walk]:
        """Each group of series, by the index of its first."""
        rows = STATE_ROWS + tally_rows(self.measure.walk(self.series[:1]).observe)
        size = max(1, min(_GROUP_SERIES, _GROUP_ROWS // rows))
        firsts = range(0, len(self.series), size)
        return {first: self.measure.walk(self.series[first : first + size]) for first in firsts}

    @cached_property
    def steps_per_path(self) -> int:
        return sum(walk.steps_per_path for walk in self.walks.values())

    @property
    def cost_per_path(self) -> int:
        """In steps, of which a pair of normals costs about six."""
        return self.steps_per_path + 6 * self.walks[0].grids.steps[-1]

    def default_chunk_size(self, steps: int = 2**29, most: int = 2**14) -> int:
        """By default about half a second of work, and at most a kilobyte of sums a path."""
        paths = max(steps / self.cost_per_path, self.size * 8 / 1024)
        return min(max(1 << max(0, math.ceil(math.log2(paths))), LANES), most)

    def unpack(self, flat: Floats) -> Sums:
        shapes = self.measure.shapes(len(self.series))
        pieces = np.split(flat, np.cumsum([math.prod(shape) for shape in shapes[:-1]]))
        return Sums(*(piece.reshape(shape) for piece, shape in zip(pieces, shapes, strict=True)))

    def run(
        self, paths: range, start: Floats | None = None, stop: Integers | None = None
    ) -> Floats:
        """The sums of these paths, added one by one to `start`. Setting stop[0] raises Stopped."""
        flat = np.zeros(self.size) if start is None else start.copy()
        stop = np.zeros(1, dtype=np.int64) if stop is None else stop
        sums = self.unpack(flat)
        numbers = range(self.first_path + paths.start, self.first_path + paths.stop)
        for first, walk in self.walks.items():
            for batch in batches(self.seed, walk, numbers, sums, first, stop):
                with np.errstate(all="ignore"):  # an overflow is a result, and shows as NaN
                    self.measure.add(batch, walk, sums, first)
        return flat
