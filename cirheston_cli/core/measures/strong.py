"""Strong errors between coupled grids, and how often a scheme's state is not positive.

With the gap at time t between a grid and its finer partner, for v or for x, the norms are

    terminal    E[|gap(T)|^p]^(1/p)              for p = 1, the err(N) of the paper's Section 5
    max         max over t of E[|gap(t)|^p]^(1/p)     the norm of its Theorem 1.1
    sup         E[max over t of |gap(t)|^p]^(1/p)
"""

import itertools
import math
from collections.abc import Sequence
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
    # If this is set, it runs on the finest grid in place of each scheme itself.
    reference: Scheme | None = None

    @property
    def figures(self) -> list[object]:
        """The name of each thing that is sampled on a path, in the order of the sums."""
        norms = ["terminal", "sup"] if "sup" in self.norms else ["terminal"]
        figures: list[object] = list(itertools.product(norms, QUANTITIES, self.powers))
        if self.negativity:
            figures += NEGATIVITY_SHARES
        return figures

    @property
    def sampled_levels(self) -> int:
        """The finest grid has no error of its own. It is only there to be compared with."""
        return len(self.grids.levels) - 1

    @property
    def _max_powers(self) -> tuple[float, ...]:
        return self.powers if "max" in self.norms else ()

    def walk(self, series: Sequence[Series]) -> Walk:
        observe = Observe(
            sup="sup" in self.norms,
            max_powers=self._max_powers,
            solved_negativity=self.negativity
            and not all(each.scheme.is_compiled for each in series),
        )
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
        watched_times = max(math.ceil(n / observers.watch_stride(n)) for n in steps)
        moments = len(self.figures), series, moment_count(self.sampled_levels)
        gaps = series, len(steps), watched_times, len(self._max_powers), 2, 2
        unused = 0, 0, 0
        return moments, gaps, unused, unused

    def add(self, batch: Batch, walk: Walk, sums: Sums, first_series: int) -> None:
        """Add the sup norm and the negativity. The walk has added the other norms on its way."""
        own = batch.of(slice(len(walk.series)), list(range(self.sampled_levels)), continuous=False)

        def add_to(figure: object, sample: Floats, p: float = 1) -> None:
            index = self.figures.index(figure)
            add(sample[None], batch.paths, sums.moments, index, first_series, p)

        if "sup" in self.norms:
            for p in self.powers:
                add_to(("sup", "v", p), own.tallies[observers.SUP_V], p)
                add_to(("sup", "x", p), own.tallies[observers.SUP_X], p)
        if self.negativity:
            negative_steps = np.where(np.isfinite(own.states[V]), own.states[NEGATIVE], np.nan)
            add_to("share_of_steps", negative_steps / own.steps)
            add_to("share_of_paths", np.sign(negative_steps))

    def sampled(self, sums: Sums, paths: int, series: int, figure: object) -> Estimate:
        """The mean of one of the figures, for one series on each level."""
        moments = sums.moments[self.figures.index(figure), series]
        return estimate(moments, self.sampled_levels, paths)

    def errors(
        self, sums: Sums, paths: int, series: int, norm: str, quantity: str, p: float
    ) -> Estimate:
        """One series' error on each level, with the covariance between the levels."""
        if norm == "max":
            terminal = self.sampled(sums, paths, series, ("terminal", quantity, p))
            gaps = sums.gaps[series, :-1, :, self.powers.index(p), QUANTITIES.index(quantity)]
            moment = _largest_over_time(gaps, paths, terminal)
        else:
            moment = self.sampled(sums, paths, series, (norm, quantity, p))
        return moment.root(p)


def _largest_over_time(gaps: Floats, paths: int, terminal: Estimate) -> Estimate:
    """Each level at its worst time, from gaps[level, time back from T, (sum, sum of squares)].

    Keeping products for every pair of times would take gigabytes, so the correlation
    between levels is taken from the terminal gaps.
    """
    worst_times = np.argmax(gaps[..., 0], axis=1)
    worst = [estimate(gaps[level, time], 1, paths) for level, time in enumerate(worst_times)]
    mean = np.array([level.mean[0] for level in worst])
    stderr = np.array([level.stderr[0] for level in worst])
    # Where the worst time is T, the two norms must agree to the bit.
    mean = np.where(worst_times == 0, terminal.mean, mean)
    with np.errstate(all="ignore"):
        scale = np.outer(terminal.stderr, terminal.stderr)
        correlation = np.nan_to_num(terminal.covariance / scale)
    np.fill_diagonal(correlation, 1)
    return Estimate(mean, correlation * np.outer(stderr, stderr))
