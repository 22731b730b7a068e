"""A job turns a range of path numbers into sums, and sums of ranges add up."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cirheston_cli.core.jit.compiler import kernel
from cirheston_cli.core.measures.moments import add_moments, moment_count
from cirheston_cli.core.measures.payoffs import OptionPrices
from cirheston_cli.core.measures.strong import StrongErrors
from cirheston_cli.core.tile import LANES, Floats, Integers
from cirheston_cli.core.walk.observers import watch_stride
from cirheston_cli.core.walk.walker import Series, walk

Measure = StrongErrors | OptionPrices

# More series than this are walked in groups, so that their states stay in the cache.
_GROUP = 128


class Sums(NamedTuple):
    """Views into the flat vector of sums, which is what gets added up, sent and stored."""

    moments: Floats  # [figure, series, moment]
    gaps: Floats  # [series, grid, watched time, p, (v, x), (sum, sum of squares)]


@dataclass(frozen=True)
class Job:
    seed: int
    series: tuple[Series, ...]
    measure: Measure

    @property
    def size(self) -> int:
        """The length of the vector of sums."""
        return sum(math.prod(shape) for shape in self._shapes())

    @property
    def steps_per_path(self) -> int:
        return len(self.series) * sum(self.measure.grids.steps)

    @property
    def cost_per_path(self) -> int:
        """In steps, of which a pair of normals costs about six."""
        return self.steps_per_path + 6 * self.measure.grids.steps[-1]

    def default_chunk_size(self) -> int:
        """About half a second of work, and at most a kilobyte of sums a path."""
        paths = max(2**29 / self.cost_per_path, self.size * 8 / 1024)
        return min(max(1 << max(0, math.ceil(math.log2(paths))), LANES), 2**14)

    def unpack(self, flat: Floats) -> Sums:
        moments, gaps = self._shapes()
        split = math.prod(moments)
        return Sums(flat[:split].reshape(moments), flat[split:].reshape(gaps))

    def run(
        self, paths: range, start: Floats | None = None, stop: Integers | None = None
    ) -> Floats:
        """The sums of these paths, added one by one to `start`. Setting stop[0] raises Stopped."""
        flat = np.zeros(self.size) if start is None else start.copy()
        stop = np.zeros(1, dtype=np.int64) if stop is None else stop
        sums, measure = self.unpack(flat), self.measure
        for first in range(0, len(self.series), _GROUP):
            group = slice(first, first + _GROUP)
            series = list(self.series[group])
            batches = walk(
                self.seed, measure.grids, series, measure.observe, paths, sums.gaps[group], stop
            )
            for batch in batches:
                with np.errstate(all="ignore"):  # an overflow is a result, and shows as NaN
                    for figure, sample in enumerate(measure.samples(batch, series)):
                        by_path = np.ascontiguousarray(sample).reshape(-1, *sample.shape[2:])
                        kernel(add_moments)(by_path[: batch.paths], sums.moments[figure, group])
        return flat

    def _shapes(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        measure, steps = self.measure, self.measure.grids.steps
        times = max(math.ceil(n / watch_stride(n)) for n in steps)
        return (
            (len(measure.figures), len(self.series), moment_count(measure.sampled_levels)),
            (len(self.series), len(steps), times, len(measure.observe.max_powers), 2, 2),
        )
