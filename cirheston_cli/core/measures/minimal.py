"""The least error that any method on a grid can have, and each scheme's error beside it.

The paper calls its rates sharp because of lower bounds, in its Sections 1.1 and 1.2, on

    e(N) = the least E[|u(W and B at the N grid points) - Y_T|^p]^(1/p) over all functions u,

where Y is V or X. The best u is the conditional median of Y_T given the grid points for p = 1, and
the conditional mean for p = 2. Copies of a path, which share its grid points and have Brownian
bridges of their own between them, are a sample from that conditional law.

A scheme's true error is its distance from the copies too, unless it uses the Lévy area. The copies
do not share the path's areas, so such a scheme is set against a fine solution of the path itself.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cirheston_cli.core.measures.accumulate import add
from cirheston_cli.core.measures.moments import Estimate, Shapes, Sums, estimate, moment_count
from cirheston_cli.core.measures.strong import QUANTITIES
from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.schemes import SCHEMES
from cirheston_cli.core.schemes.forms import Noise
from cirheston_cli.core.schemes.implicit import needs_half
from cirheston_cli.core.schemes.log_price import paired
from cirheston_cli.core.schemes.scheme import Scheme
from cirheston_cli.core.tile import Floats, V, X
from cirheston_cli.core.walk.layout import Batch, Copies, Grids, Observe, Series, Walk

# The best u is known for these powers only.
POWERS = (1.0, 2.0)
# The variance is nearly deterministic if its noise over [0, T] is below this share of its size.
_LITTLE_NOISE = 0.05
_ROWS = {"v": V, "x": X}


def solver_for(m: Parameters) -> Scheme:
    """QE, whose own step for x divides by sigma, and so gives way to ijk where sigma is tiny."""
    return paired(SCHEMES["QE"], "ijk") if _has_little_noise(m) else SCHEMES["QE"]


def solver_with_area(m: Parameters) -> Scheme:
    """A scheme with the area may pass order 1, so its solver should too, where one is defined."""
    if needs_half(m):
        return solver_for(m)
    return paired(SCHEMES["foster"], "ijk") if _has_little_noise(m) else SCHEMES["foster"]


def _has_little_noise(m: Parameters) -> bool:
    return m.sigma * math.sqrt(m.T) <= _LITTLE_NOISE * math.sqrt(max(m.v0, m.theta))


def low_end(copies: Floats, p: float) -> Floats:
    """The mean of |copy - the centre of all copies|^p, over the first axis.

    In expectation it is below e(N)^p, since that centre is fitted to these very copies.
    """
    centre = np.median(copies, axis=0) if p == 1 else np.mean(copies, axis=0)
    return _mean_distance(copies, centre, p)


def high_end(copies: Floats, p: float) -> Floats:
    """The mean of |copy - the centre of the other copies|^p, over the first axis.

    In expectation it is above e(N)^p, since that centre is only an estimate of the best u.
    """
    count = len(copies)
    if p == 2:
        # A copy is further from the mean of the others than from that of all, by this factor.
        return low_end(copies, p) * (count / (count - 1)) ** 2
    ordered = np.sort(copies, axis=0)
    medians_of_the_others = np.empty_like(ordered)
    middle_ranks = (count - 2) // 2, (count - 1) // 2
    for left_out in range(count):
        # From the copy that is left out on, the others have moved down by one rank.
        below, above = (rank + 1 if rank >= left_out else rank for rank in middle_ranks)
        medians_of_the_others[left_out] = (ordered[below] + ordered[above]) / 2
    return _mean_distance(ordered, medians_of_the_others, p)


def _mean_distance(copies: Floats, approximation: Floats, p: float) -> Floats:
    return np.asarray(np.mean(np.abs(copies - approximation) ** p, axis=0))


@dataclass(frozen=True)
class MinimalErrors:
    grids: Grids
    powers: tuple[float, ...]
    # Each path has this many copies on each grid.
    copies: int
    # The solver takes this many steps for each one of the grid. It is a power of two.
    substeps: int

    @property
    def figures(self) -> list[tuple[str, float]]:
        """Each quantity with each p, in the order of the sums."""
        return list(itertools.product(QUANTITIES, self.powers))

    def walk(self, series: Sequence[Series]) -> Walk:
        models = dict.fromkeys(each.model for each in series)
        solvers = tuple(Series(model, solver_for(model)) for model in models)
        levels, depth = self.grids.levels, self._depth
        copies = Copies(levels, self.copies, (depth - 1, depth), solvers)
        if not any(each.scheme.noise is Noise.AREA for each in series):
            return Walk(self.grids, Observe(), tuple(series), copies=copies)
        fine = self._solver_levels
        grids = Grids(self.grids.base_steps, tuple(sorted({*levels, *fine})))
        own = tuple(each._replace(levels=levels) for each in series)
        references = tuple(Series(model, solver_with_area(model), fine) for model in models)
        return Walk(grids, Observe(), own, references, copies=copies)

    @property
    def _depth(self) -> int:
        return self.substeps.bit_length() - 1

    @property
    def _solver_levels(self) -> tuple[int, ...]:
        return tuple(level + self._depth for level in self.grids.levels)

    def shapes(self, series: int) -> Shapes:
        grids = len(self.grids.levels)
        moments = len(self.figures), series, moment_count(2 * grids)
        comparisons = len(self.figures), series * grids, moment_count(2)
        no_gaps, unused = (series, 0, 0, 0, 2, 2), (0, 0, 0)
        return moments, no_gaps, comparisons, unused

    def add(self, batch: Batch, walk: Walk, sums: Sums, first_series: int) -> None:
        """A path's copies depend on each other, so together they make one sample."""
        assert walk.copies and batch.copies is not None
        models = [solver.model for solver in walk.copies.solvers]
        # Every series keeps its model's bracket, so that the sums have one shape.
        model_of = [models.index(series.model) for series in walk.series]
        own = batch.of(slice(len(walk.series)), walk.grids.indices(self.grids.levels), False)
        with_area = [
            place for place, one in enumerate(walk.series) if one.scheme.noise is Noise.AREA
        ]
        for index, (quantity, p) in enumerate(self.figures):
            row = _ROWS[quantity]
            coarse, fine = batch.copies[:, :, row]
            error = _mean_distance(fine[:, :, model_of], own.states[row], p)
            for place in with_area:
                reference = batch.states[row, :, len(walk.series) + model_of[place]]
                solution = reference[:, walk.grids.indices(self._solver_levels)]
                error[:, place] = np.abs(solution - own.states[row, :, place]) ** p
            low, high = low_end(fine, p)[:, model_of], high_end(fine, p)[:, model_of]
            change = high - high_end(coarse, p)[:, model_of]

            # These two share their moments, since their ratio needs the covariance between them.
            error_and_high = np.concatenate([error, high], axis=2)
            add(error_and_high[None], batch.paths, sums.moments, index, first_series)
            # `add` takes each series on each grid as a series of its own here.
            tiles, series, grids, lanes = low.shape
            pairs = np.stack([low, change], axis=3).reshape(1, tiles, series * grids, 2, lanes)
            add(pairs, batch.paths, sums.comparisons, index, first_series * grids)

    def sampled(self, sums: Sums, paths: int, series: int, quantity: str, p: float) -> "Sampled":
        index, grids = self.figures.index((quantity, p)), len(self.grids.levels)
        error_and_high = estimate(sums.moments[index, series], 2 * grids, paths)
        cells = sums.comparisons[index, series * grids : (series + 1) * grids]
        pairs = [estimate(cell, 2, paths) for cell in cells]
        means, stderrs = np.transpose([(pair.mean, pair.stderr) for pair in pairs], (1, 2, 0))
        low, change = (Estimate(means[at], np.diag(stderrs[at] ** 2)) for at in range(2))
        return Sampled(error_and_high, low, change)


class Sampled(NamedTuple):
    """One series' figures on each grid. All are means of p-th powers."""

    # This has the scheme's error on each grid, and then the bracket's high end on each.
    error_and_high: Estimate
    low: Estimate
    # The high end has grown by this much since the solver took half as many steps.
    solver_change: Estimate
