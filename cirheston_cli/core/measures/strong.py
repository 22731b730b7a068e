"""Strong errors between coupled grids, and how often a scheme's state is not positive."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cirheston_cli.core.measures.moments import Estimate, estimate
from cirheston_cli.core.tile import NEGATIVE, Floats, V, X
from cirheston_cli.core.walk import observers
from cirheston_cli.core.walk.walker import Batch, Grids, Observe, Series

NORMS = ("terminal", "max", "sup")
QUANTITIES = ("v", "x")
NEGATIVITY_SHARES = ("share_of_steps", "share_of_paths")


@dataclass(frozen=True)
class StrongErrors:
    grids: Grids
    norms: tuple[str, ...] = ("terminal",)
    powers: tuple[float, ...] = (1.0,)
    negativity: bool = False

    @property
    def observe(self) -> Observe:
        max_powers = self.powers if "max" in self.norms else ()
        return Observe(sup="sup" in self.norms, max_powers=max_powers)

    @property
    def figures(self) -> list[object]:
        """The name of each thing sampled on a path, in the order of `samples`."""
        norms = ["terminal", "sup"] if "sup" in self.norms else ["terminal"]
        errors = [(norm, q, p) for norm in norms for q in QUANTITIES for p in self.powers]
        return [*errors, *(NEGATIVITY_SHARES if self.negativity else ())]

    @property
    def sampled_levels(self) -> int:
        return len(self.grids.levels) - 1

    def samples(self, batch: Batch, series: list[Series]) -> Iterator[Floats]:
        ends = batch.states[V], batch.states[X]
        gaps = [np.abs(end[..., :-1] - end[..., self.grids.partners]) for end in ends]
        if "sup" in self.norms:
            gaps += [batch.tallies[row, ..., :-1] for row in (observers.SUP_V, observers.SUP_X)]
        for gap in gaps:
            for p in self.powers:
                yield gap if p == 1 else gap**p
        if self.negativity:
            count = np.where(np.isfinite(batch.states[V]), batch.states[NEGATIVE], np.nan)[..., :-1]
            yield count / self.grids.steps[:-1]
            yield np.sign(count)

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
    with np.errstate(all="ignore"):
        correlation = np.nan_to_num(terminal.covariance / np.outer(*[terminal.stderr] * 2))
    np.fill_diagonal(correlation, 1)
    return Estimate(mean, correlation * np.outer(stderr, stderr))
