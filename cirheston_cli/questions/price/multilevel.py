"""The arithmetic of a multilevel price (Giles 2008): its sample sets, their costs and paths."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from cirheston_cli.core.costs import END_OF_A_PATH, NORMALS, REFERENCE_STEP
from cirheston_cli.exact.payoff_range import UNSEEN_EVENTS, unseen

# A sample set starts with this many paths, enough for a first idea of its variance.
PILOT_PATHS = 1024

# A sample set of this kind has the payoff on one grid.
PRICE = "price"
# This kind has the payoff less that on the grid before, on the same paths.
CHANGE = "change"
# This kind has the payoff less the reference's, on the same paths.
COMPARISON = "comparison"

# What no path saw may take this share of the squared error of sampling.
_MOST_UNSEEN = 0.5


class SampleSet(NamedTuple):
    """A sample with paths of its own."""

    kind: str
    level: int


class LevelEstimate(NamedTuple):
    """What a sample set's paths gave."""

    mean: float
    # This is the variance of one path, not that of the mean.
    variance: float
    paths: int
    # One more path could lie this far from all of these.
    rare_amount: float = 0.0
    # So many paths, in effect, pay something unusual on its finest grid.
    informative_paths: float = math.inf

    @property
    def is_sound(self) -> bool:
        return math.isfinite(self.mean) and math.isfinite(self.variance)

    @property
    def noise(self) -> float:
        """The standard error, without the allowance for what no path saw."""
        return math.sqrt(self.variance / self.paths)

    @property
    def stderr(self) -> float:
        return self.stderr_with(self.paths)

    def stderr_with(self, paths: float) -> float:
        return math.hypot(math.sqrt(self.variance / paths), unseen(self.rare_amount, paths))


class Costs(NamedTuple):
    """What a path costs, for one scheme under one model."""

    step_cost: int
    base_steps: int
    # The reference of a comparison is at least this fine.
    reference_level: int = 0

    def of_a_path(self, sample_set: SampleSet) -> float:
        step, steps = self.step_cost, self.base_steps << sample_set.level
        if sample_set.kind == COMPARISON:
            reference_steps = self.base_steps << max(sample_set.level, self.reference_level)
            return END_OF_A_PATH + steps * step + reference_steps * (NORMALS + REFERENCE_STEP)
        if sample_set.kind == CHANGE:
            step_and_a_half = step * 1.5  # The grid before has half as many steps.
            return END_OF_A_PATH + steps * (NORMALS + step_and_a_half)
        return END_OF_A_PATH + steps * (NORMALS + step)


def sets_between(first: int, last: int) -> list[SampleSet]:
    """The sample sets whose means add up to the price on the last level."""
    changes = [SampleSet(CHANGE, level) for level in range(first + 1, last + 1)]
    return [SampleSet(PRICE, first), *changes]


def path_counts(
    estimates: Sequence[LevelEstimate], costs: Sequence[float], noise: float
) -> list[float]:
    """The counts that bring the standard error of the sum down to `noise` at the least cost.

    They go with sqrt(variance / cost), as in Giles, but no level gets fewer paths than it has.
    """
    counts = [float(max(estimate.paths, PILOT_PATHS)) for estimate in estimates]
    levels = range(len(estimates))
    if math.hypot(*(estimates[i].stderr_with(counts[i]) for i in levels)) <= noise:
        return counts

    # First, each level gets the paths that keep the error for unseen outcomes within its share.
    with_rare_amounts = sum(estimate.rare_amount > 0 for estimate in estimates)
    for i in levels:
        needed = UNSEEN_EVENTS * estimates[i].rare_amount / noise
        counts[i] = max(counts[i], needed * math.sqrt(with_rare_amounts / _MOST_UNSEEN))

    # From here on, errors are in units of `noise`, so that no square underflows.
    deviations = [math.sqrt(estimate.variance) / noise for estimate in estimates]
    unseen_errors = [unseen(estimates[i].rare_amount, counts[i]) / noise for i in levels]
    # The growing levels share this much of the squared error.
    room = 1 - math.hypot(*unseen_errors) ** 2
    growing = set(levels)
    while growing:
        total = sum(deviations[i] * math.sqrt(costs[i]) for i in growing)
        best = {i: total * deviations[i] / math.sqrt(costs[i]) / room for i in growing}
        have_enough = {i for i in growing if best[i] <= counts[i]}
        if not have_enough:
            return [best.get(i, counts[i]) for i in levels]
        # These keep their paths, and the others share what is left of the room.
        room -= sum(deviations[i] * deviations[i] / counts[i] for i in have_enough)
        room = max(room, math.ulp(1))
        growing -= have_enough
    return counts
