"""Strong errors between coupled grids, and how often a scheme's state is not positive."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cirheston_cli.core.measures.accumulate import add
from cirheston_cli.core.measures.moments import Estimate, Shapes, Sums, estimate, moment_count
from cirheston_cli.core.schemes.scheme import Scheme
from cirheston_cli.core.tile import NEGATIVE, Floats, V
from cirheston_cli.core.walk import observers
from cirheston_cli.core.walk.layout import Batch, Grids, Observe, Series, Walk

NORMS = ("terminal", "max", "sup")
QUANTITIES = ("v", "x")
NEGATIVITY_SHARES = ("share_of_steps", "share_of_paths")


@dataclass(frozen=True)
class StrongErrors:
    grids: Grids
    norms: tuple[str, ...] = ("terminal",)
    powers: tuple[float, ...] = (1.0,)
    negativity: bool = False
    reference: Scheme | None = None  # what runs on the finest grid, if not each scheme itself

    def walk(self, series: Sequence[Series]) -> Walk:
        observe = Observe(sup="sup" in self.norms, max_powers=self._max_powers)
        walk = Walk(
            self.grids,
            observe,
            tuple(series),
            terminal_powers=self.powers,
            keeps_paths=observe.sup or self.negativity,
        )
        if self.reference is None:
            return walk
        models, levels = dict.fromkeys(each.model for each in series), self.grids.levels
        own = tuple(each._replace(levels=levels[:-1]) for each in series)
        references = tuple(Series(model, self.reference, levels[-1:]) for model in models)
        return replace(walk, series=own, references=references)

    def shapes(self, series: int) -> Shapes:
        steps = self.grids.steps
        times = max(math.ceil(n / observers.watch_stride(n)) for n in steps)
        moments = len(self.figures), series, moment_count(self.sampled_levels)
        gaps = series, len(steps), times, len(self._max_powers), 2, 2
        return moments, gaps, (0, 0, 0), (0, 0, 0)

    def add(self, batch: Batch, walk: Walk, sums: Sums, first_series: int) -> None:
        """The figures after the terminal ones, which the walk has added."""
        own = batch.of(slice(len(walk.series)), list(range(self.sampled_levels)), False)
        for figure, (sample, p) in enumerate(self._further_samples(own), 2 * len(self.powers)):
            add(sample[None], batch.paths, sums.moments, figure, first_series, p)

    @property
    def _max_powers(self) -> tuple[float, ...]:
        return self.powers if "max" in self.norms else ()

    @property
    def figures(self) -> list[object]:
        """The name of each thing sampled on a path, in the order of the sums."""
        norms = ["terminal", "sup"] if "sup" in self.norms else ["terminal"]
        errors = [(norm, q, p) for norm in norms for q in QUANTITIES for p in self.powers]
        return [*errors, *(NEGATIVITY_SHARES if self.negativity else ())]

    @property
    def sampled_levels(self) -> int:
        return len(self.grids.levels) - 1

    def _further_samples(self, own: Batch) -> Iterator[tuple[Floats, float]]:
        """Each with the power that it is raised to."""
        for row in (observers.SUP_V, observers.SUP_X) if "sup" in self.norms else ():
            for p in self.powers:
                yield own.tallies[row], p
        if self.negativity:
            negative = np.where(np.isfinite(own.states[V]), own.states[NEGATIVE], np.nan)
            yield negative / own.steps, 1
            yield np.sign(negative), 1

    def errors(
        self, moments: Floats, gap_sums: Floats, paths: int, norm: str, quantity: str, p: float
    ) -> Estimate:
        """One series' E[|gap|^p]^(1/p) by level, with its covariance by the delta method."""
        figure = ("terminal" if norm == "max" else norm, quantity, p)
        powers = self.sampled(moments, paths, figure)
        if norm == "max":
            sums = gap_sums[:-1, :, self.powers.index(p), QUANTITIES.index(quantity)]
            powers = _largest_over_time(sums, paths, powers)
        with np.errstate(all="ignore"):
            error = powers.mean ** (1 / p)
            slope = np.where(error == 0, 0.0, error / (p * powers.mean))
            return Estimate(error, powers.covariance * np.outer(slope, slope))

    def sampled(self, moments: Floats, paths: int, figure: object) -> Estimate:
        return estimate(moments[self.figures.index(figure)], self.sampled_levels, paths)


def _largest_over_time(sums: Floats, paths: int, terminal: Estimate) -> Estimate:
    """Each level at its worst time, from sums[level, time, (sum, sum of squares)].

    Keeping products for every pair of times would take gigabytes, so the correlation
    between levels is taken from the terminal gaps.
    """
    worst = [estimate(level[np.argmax(level[:, 0])], 1, paths) for level in sums]
    mean = np.array([level.mean[0] for level in worst])
    stderr = np.array([level.stderr[0] for level in worst])
    # Where the worst time is T, the two norms agree to the bit.
    mean = np.where(np.argmax(sums[..., 0], axis=1) == 0, terminal.mean, mean)
    with np.errstate(all="ignore"):
        correlation = np.nan_to_num(terminal.covariance / np.outer(*[terminal.stderr] * 2))
    np.fill_diagonal(correlation, 1)
    return Estimate(mean, correlation * np.outer(stderr, stderr))
