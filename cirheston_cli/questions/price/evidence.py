"""What the planner of a price is told, and what it may assume where it is told nothing.

Every guess here is hopeful on purpose. A plan that rests on one is tried only if it looks the
cheapest, and trying it replaces the guess with evidence. No price ever rests on a guess.
"""

import math
from collections.abc import Mapping, Sequence, Set
from typing import NamedTuple

from cirheston_cli.questions.bias.evidence import Bias
from cirheston_cli.questions.price.multilevel import (
    CHANGE,
    PILOT_PATHS,
    PRICE,
    Costs,
    LevelEstimate,
    SampleSet,
)

# A bound on a bias adds this many errors of sampling to its estimate.
BOUND_STDERRS = 2

# An estimate that is pure noise seldom passes this many of its standard errors.
_STDERRS_OF_CHANCE = 3
# No scheme's bias falls faster than this, and no change's variance either.
_FASTEST_RATE = 2.0
# Over this many levels past the settled one, a bias has had time to show its own rate.
_LEVELS_TO_SHOW_A_RATE = 4


class KnownBias(NamedTuple):
    """An estimate of one level's bias, and the sample set whose further paths would sharpen it."""

    bias: Bias
    source: SampleSet | None = None
    # Without this, a finer level is no quieter, so it is no way out of a noisy estimate.
    follows_the_tree: bool = True

    @property
    def bound(self) -> float:
        bias = self.bias
        return abs(bias.value) + bias.systematic_error + BOUND_STDERRS * bias.sampling_error

    @property
    def least(self) -> float:
        """The bound that endless paths would leave, at best."""
        bias = self.bias
        hoped_for = bias.noise * (1 if self.follows_the_tree else _STDERRS_OF_CHANCE)
        return max(abs(bias.value) - hoped_for, 0.0) + bias.systematic_error

    def bound_with(self, growth: float) -> float:
        """The bound to hope for, once the source has this multiple of its paths."""
        if growth == 1:
            return self.bound
        error = math.hypot(self.bias.noise / math.sqrt(growth), self.bias.unseen / growth)
        return self.least + (BOUND_STDERRS + 1) * error  # The estimate itself is off by one more.


# While nothing is known, the planner hopes for this.
NO_BIAS = KnownBias(Bias(0.0, 0.0, 0.0, method=""))


class SchemeEvidence(NamedTuple):
    """All that is known of one scheme, for one contract under one model."""

    name: str
    # The price may use these levels.
    levels: range
    # From this level on, the steps are short enough for the bias to follow a power law.
    settled: int
    costs: Costs
    estimates: Mapping[SampleSet, LevelEstimate]
    biases: Mapping[int, Sequence[KnownBias]]
    # On these levels the quadrature has been tried and checked, and the pilots have been drawn.
    piloted: Set[int]
    # A rival would have to be compared with this scheme, which costs about as much as the price.
    is_the_reference: bool = False

    def estimate(self, sample_set: SampleSet) -> LevelEstimate:
        """A sample set that has no paths yet goes by the nearest one of its kind."""
        if sample_set in self.estimates:
            return self.estimates[sample_set]
        alike = {}
        for other, estimate in self.estimates.items():
            if other.kind == sample_set.kind and estimate.is_sound:
                alike[other.level] = estimate
        if not alike:
            return self._first_guess(sample_set)
        nearest = min(alike, key=lambda level: abs(level - sample_set.level))
        variance = alike[nearest].variance
        if sample_set.kind == CHANGE:
            variance *= 2 ** (-_rate_of_variances(alike) * (sample_set.level - nearest))
        return LevelEstimate(0.0, variance, 0, alike[nearest].rare_amount)

    def _first_guess(self, sample_set: SampleSet) -> LevelEstimate:
        if sample_set.kind == PRICE:
            return LevelEstimate(0.0, 0.0, 0)
        # A scheme of strong order 1/2 leaves a change about 1 / N of the price's variance.
        price = self.estimate(SampleSet(PRICE, sample_set.level))
        steps = self.costs.base_steps << sample_set.level
        variance = price.variance / steps if price.is_sound else 0.0
        return LevelEstimate(0.0, variance, 0, price.rare_amount)

    def bias_estimates(self, level: int) -> list[KnownBias]:
        """A level that has none yet goes by its piloted neighbours."""
        if level in self.biases or level in self.piloted:
            return _sound(self.biases.get(level, []))
        seen = {}
        for piloted in sorted(self.piloted):
            if found := self.bias_estimates(piloted):
                seen[piloted] = found[0]
        guesses = []
        # The bias is no smaller than on the next finer level.
        if finer := [other for other in seen if other > level]:
            guesses.append(_moved(seen[finer[0]], level, 1.0))
        # From the next coarser level, it has fallen no faster than it can.
        if coarser := [other for other in seen if other < level]:
            share = 2 ** (-self._rate(seen) * (level - coarser[-1]))
            guesses.append(_moved(seen[coarser[-1]], level, share))
        return [max(guesses, key=lambda guess: guess.least, default=NO_BIAS)]

    def _rate(self, seen: Mapping[int, KnownBias]) -> float:
        """The fastest at which the bias may still fall: twice as fast as it has done so far."""
        first, last = self.settled, max(seen)
        if first not in seen or last - first < _LEVELS_TO_SHOW_A_RATE:
            return _FASTEST_RATE
        if not (seen[first].least > 0 and seen[last].least > 0):
            return _FASTEST_RATE
        measured = (math.log2(seen[first].bound) - math.log2(seen[last].least)) / (last - first)
        return min(max(2 * measured, 0.0), _FASTEST_RATE)


class ContractEvidence(NamedTuple):
    """All that is known of one contract under one model."""

    # The most trusted scheme comes first.
    schemes: Sequence[SchemeEvidence]
    # The root mean square error must come down to this.
    target: float
    # This is the exact price, if there is one.
    exact: float = math.nan
    most_paths: float = math.inf
    most_cost: float = math.inf


def _sound(bias_estimates: Sequence[KnownBias]) -> list[KnownBias]:
    return [known for known in bias_estimates if math.isfinite(known.bound)]


def _moved(known: KnownBias, level: int, share: float) -> KnownBias:
    """The same estimate on another level, where the bias is this share of it."""
    bias = known.bias._replace(
        value=share * (known.least - known.bias.systematic_error),
        systematic_error=share * known.bias.systematic_error,
        noise=known.bias.noise * (math.sqrt(share) if known.follows_the_tree else 1),
    )
    if not known.follows_the_tree and bias.paths:
        # That level starts afresh, and may need far fewer paths than one near its limit has taken.
        times = bias.paths / PILOT_PATHS
        noise, unseen = bias.noise * math.sqrt(times), bias.unseen * times
        bias = bias._replace(paths=PILOT_PATHS, noise=noise, unseen=unseen)
    source = known.source._replace(level=level) if known.source else None
    return known._replace(bias=bias, source=source)


def _rate_of_variances(changes: Mapping[int, LevelEstimate]) -> float:
    """As the finest changes show it, or else that of strong order 1/2."""
    levels = sorted(changes)[-3:]
    coarse, fine = changes[levels[0]].variance, changes[levels[-1]].variance
    if len(levels) == 1 or not (coarse > 0 and fine > 0):
        return 1.0
    rate = (math.log2(coarse) - math.log2(fine)) / (levels[-1] - levels[0])
    return min(max(rate, 0.0), _FASTEST_RATE)
