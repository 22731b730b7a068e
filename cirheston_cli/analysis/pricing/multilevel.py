"""The arithmetic of a multilevel price (Giles 2008): its parts, their costs and their paths.

Costs are counted, never timed, so that the choice is the same on every machine. Their unit is one
Euler step, which takes about a nanosecond.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from cirheston_cli.contracts.payoff_range import UNSEEN_EVENTS, unseen

# A part starts with this many paths, enough for a first idea of its variance.
PILOT_PATHS = 1024

PRICE = "price"  # the payoff on one grid
CHANGE = "change"  # the payoff less that on the grid before, on the same paths
COMPARISON = "comparison"  # the payoff less the reference's, on the same paths

# These are the rough costs of a step's normals, of ending a path, and of the reference's step.
_NORMALS, _PATH, _REFERENCE_STEP = 4, 20, 7
# What no path saw may take this share of the squared error of sampling.
_MOST_UNSEEN = 0.5


class SampleSet(NamedTuple):
    """A sample with paths of its own."""

    kind: str
    level: int


class LevelEstimate(NamedTuple):
    """What a part's paths gave."""

    mean: float
    variance: float  # of one path
    paths: int
    rare_amount: float = 0.0  # how far one more path could lie from all of these

    @property
    def is_sound(self) -> bool:
        return math.isfinite(self.mean) and math.isfinite(self.variance)

    @property
    def stderr(self) -> float:
        return self.stderr_with(self.paths)

    def stderr_with(self, paths: float) -> float:
        return math.hypot(math.sqrt(self.variance / paths), unseen(self.rare_amount, paths))


class Costs(NamedTuple):
    """Of one scheme under one model."""

    step_cost: int
    base_steps: int
    reference_level: int = 0  # the coarsest that a comparison may have

    def of_a_path(self, part: SampleSet) -> float:
        step, steps = self.step_cost, self.base_steps << part.level
        if part.kind == COMPARISON:
            reference_steps = self.base_steps << max(part.level, self.reference_level)
            return _PATH + steps * step + reference_steps * (_NORMALS + _REFERENCE_STEP)
        if part.kind == CHANGE:
            step_and_a_half = step * 1.5  # The grid before has half as many steps.
            return _PATH + steps * (_NORMALS + step_and_a_half)
        return _PATH + steps * (_NORMALS + step)


def sets_between(first: int, last: int) -> list[SampleSet]:
    """Their means add up to the price on the last level."""
    return [
        SampleSet(PRICE, first),
        *(SampleSet(CHANGE, level) for level in range(first + 1, last + 1)),
    ]


def path_counts(
    terms: Sequence[LevelEstimate], costs: Sequence[float], noise: float
) -> list[float]:
    """The counts that bring the standard error of the sum down to `noise` at the least cost.

    They go with sqrt(variance / cost), but no term gets fewer paths than it already has.
    """
    counts = [float(max(term.paths, PILOT_PATHS)) for term in terms]
    if math.hypot(*map(LevelEstimate.stderr_with, terms, counts)) <= noise:
        return counts
    guarded = sum(term.rare_amount > 0 for term in terms)
    for index, term in enumerate(terms):
        needed = UNSEEN_EVENTS * term.rare_amount / noise * math.sqrt(guarded / _MOST_UNSEEN)
        counts[index] = max(counts[index], needed)
    # From here on, errors are in units of `noise`, so that no square underflows.
    deviations = [math.sqrt(term.variance) / noise for term in terms]
    guards = [unseen(term.rare_amount, n) / noise for term, n in zip(terms, counts, strict=True)]
    room = 1 - math.hypot(*guards) ** 2
    growing = set(range(len(terms)))
    while growing:
        total = sum(deviations[i] * math.sqrt(costs[i]) for i in growing)
        best = {i: total * deviations[i] / math.sqrt(costs[i]) / room for i in growing}
        have_enough = {i for i in growing if best[i] <= counts[i]}
        if not have_enough:
            return [best.get(index, count) for index, count in enumerate(counts)]
        # Their surplus leaves more room for the others.
        room -= sum(deviations[i] * deviations[i] / counts[i] for i in have_enough)
        room = max(room, math.ulp(1))
        growing -= have_enough
    return counts
