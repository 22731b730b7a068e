"""One scheme as a candidate for a price: what it samples, and the evidence that this gives.

A level's pilot run computes its quadrature, and draws the small samples that check it.
"""

import math
from collections.abc import Iterator

from cirheston_cli.core.measures.prices import reference_scheme
from cirheston_cli.core.parameters import Parameters
from cirheston_cli.exact.contract import Contract
from cirheston_cli.questions.bias import evidence as comparison
from cirheston_cli.questions.bias import jobs, quadrature
from cirheston_cli.questions.bias.evidence import (
    BiasEvidence,
    LevelChange,
    biases_from,
    estimate_bias,
)
from cirheston_cli.questions.bias.quadrature import CHECK_PATHS, ControlGrid, SampledMean
from cirheston_cli.questions.price.evidence import KnownBias, SchemeEvidence
from cirheston_cli.questions.price.multilevel import (
    CHANGE,
    COMPARISON,
    PILOT_PATHS,
    PRICE,
    LevelEstimate,
    SampleSet,
)
from cirheston_cli.questions.price.sample_sets import SampleSets
from cirheston_cli.runs.context import RunContext
from cirheston_cli.study.consistency.flaws import follows_the_tree
from cirheston_cli.study.plan import Run
from cirheston_cli.study.values import MAX_LEVEL

# A bias follows a power law from about this many steps, and this many for each unit of kappa T
# and of sigma T.
_FEWEST_SETTLED_STEPS, _SETTLED_STEPS_PER_UNIT = 16, 4
# A maximum needs more, but not beyond these steps: a variance so near zero hardly moves the price.
_MOST_STEPS_FOR_A_MAXIMUM = 2048
# A finer change overrules a coarser one from this many standard errors. There are many noisy
# pilots, so fewer would often pass by chance, and send the plan to needlessly fine grids.
_OVERRULES = 4

Estimates = dict[SampleSet, LevelEstimate]


class Candidate:
    """The contract and the scheme decide which kind of sample set tells a level's bias.

    - With an exact price, it is the quadrature, checked by the price on that level.
    - The reference scheme has nothing better to be compared with, so it is the changes.
    - For any other scheme, it is a comparison with the reference.
    """

    def __init__(self, sample_sets: SampleSets, piloted: set[int], growth: float) -> None:
        """The payoff grows like the price to the power `growth`."""
        self.sample_sets, self._piloted = sample_sets, piloted
        self._study, self._contract = sample_sets.plan.study, sample_sets.contract
        self._model = sample_sets.pair.case.model
        self._m = m = self._model.parameters

        first, last = self._study.levels
        # No grid may have more than 2^MAX_LEVEL steps.
        last = min(last, MAX_LEVEL + 1 - self._study.base_steps.bit_length())
        if growth > 0:
            # On coarser grids, the scheme's own heavy tails would spoil an unbounded payoff.
            first = min(max(first, self._level_of(quadrature.steps_for_light_tails(m))), last)
        self._levels = range(first, last + 1)
        self._settled = max(self._level_of(_settled_steps(self._contract, m)), first, 1)

        reference = reference_scheme(m, self._study.needs_exact_v)
        if self._contract.has_exact_price(m):
            self._bias_from = PRICE
        elif sample_sets.pair.scheme is reference and self._settled <= last:
            self._bias_from = CHANGE
        else:
            self._bias_from = COMPARISON

    def sample(self, context: RunContext, sample_set: SampleSet, paths: int) -> None:
        context.sample(self.sample_sets.name(sample_set), self.sample_sets.job(sample_set), paths)

    def run_pilot(self, context: RunContext, level: int) -> None:
        contracts, own = self.sample_sets.plan.sorted_contracts, self._grid(level)
        if self._bias_from == PRICE:
            grids = {self.sample_sets.place(level): own}
            contracts = contracts if self._contract in contracts else self.sample_sets.contracts
        else:
            reference = self._reference_grid(level)
            grids = {own.place: own, reference.place: reference}
            context.sample(reference.sample_set, reference.check.job(self._study.seed), CHECK_PATHS)
        wanted = quadrature.Wanted(contracts, by_trapezoids=True)
        tasks = {
            at.key: quadrature.task(one.series, one.steps, wanted) for at, one in grids.items()
        }
        context.remember_each(quadrature.CACHE_NAME, tasks, "grids")
        self.sample(context, SampleSet(PRICE, level), PILOT_PATHS)
        self.sample(context, SampleSet(self._bias_from, level), PILOT_PATHS)
        self._piloted.add(level)

    def evidence(self, run: Run) -> SchemeEvidence:
        estimates: Estimates = {}
        for kind in (PRICE, CHANGE, COMPARISON):
            for level in self._levels:
                one = SampleSet(kind, level)
                if self.sample_sets.name(one) in run.samples:
                    estimates[one] = self.sample_sets.estimate(run, one)
        if self._bias_from == CHANGE:
            biases = {one: list(self._from_changes(run, estimates, one)) for one in self._levels}
        else:
            biases = self._of_the_pilots(run, estimates)
        return SchemeEvidence(
            name=self.sample_sets.pair.scheme.name,
            levels=self._levels,
            settled=self._settled,
            costs=self.sample_sets.costs,
            estimates=estimates,
            biases=biases,
            piloted=frozenset(self._piloted),
            is_the_reference=self._bias_from == CHANGE,
        )

    def _of_the_pilots(self, run: Run, estimates: Estimates) -> dict[int, list[KnownBias]]:
        """The bias of each piloted level, against the exact price or against the reference."""
        evidence, sharpest = {}, _sharpest_prices(estimates)
        payoff_range = self.sample_sets.payoff_range(run)
        for level in sorted(self._piloted):
            source, place = SampleSet(self._bias_from, level), self.sample_sets.place(level)
            found = BiasEvidence(run.cached, place, self._m, self._contract, payoff_range)
            evidence[source] = found
            if source.kind == COMPARISON:
                theirs = self._reference_grid(level).checked_entries(run)
                found.add_comparison(self.sample_sets.sample(run, source), level, 0, theirs)
                continue
            own = estimates[source]
            found.add_price(own.mean, own.noise, own.paths)
            if best := sharpest.get(level):
                found.add_check(best.mean, best.noise, best.paths)
        follows = follows_the_tree(run, self.sample_sets.pair)
        # More paths sharpen only a bias that was sampled.
        return {
            source.level: [KnownBias(bias, source if bias.paths else None, follows)]
            for source, bias in biases_from(evidence).items()
        }

    def _from_changes(self, run: Run, estimates: Estimates, level: int) -> Iterator[KnownBias]:
        """An estimate of the level's bias from each settled change up to it."""
        changes = {}
        for one, estimate in estimates.items():
            if one.kind == CHANGE and one.level >= self._settled:
                changes[one] = LevelChange(one.level - 1, one.level, estimate.mean, estimate.noise)
        rate, european = comparison.slowest_rate(self._contract, self._m), 0.0
        if level in self._piloted:
            deviation = math.sqrt(estimates[SampleSet(PRICE, level)].variance)
            puts = quadrature.of_the_puts(self._grid(level).checked_entries(run))
            european = comparison.scaled_european_bias(deviation, self._m, puts)
        clear = [
            change for change in changes.values() if abs(change.size) > _OVERRULES * change.stderr
        ]
        for one, change in changes.items():
            if one.level <= level:
                used = [change, *(finer for finer in clear if finer.fine > change.fine)]
                noise, error = comparison.reference_error(used, level, rate, european)
                paths, informative = estimates[one].paths, estimates[one].informative_paths
                sampled = SampledMean(
                    0.0, noise, paths, systematic_error=error, informative_paths=informative
                )
                bias = estimate_bias(self.sample_sets.payoff_range(run), None, [sampled])
                yield KnownBias(bias, one)

    def _grid(self, level: int) -> ControlGrid:
        steps = self._study.base_steps << level
        return ControlGrid(self._model.name, self.sample_sets.pair.series, steps)

    def _reference_grid(self, level: int) -> ControlGrid:
        if self._bias_from == COMPARISON:
            level = max(level, self.sample_sets.costs.reference_level)
        return jobs.reference_grid(self._study, self._model, self._study.base_steps << level)

    def _level_of(self, steps: float) -> int:
        """The first level that has so many steps."""
        steps = min(max(steps, self._study.base_steps), 2**MAX_LEVEL)
        return math.ceil(math.log2(steps / self._study.base_steps))


def _settled_steps(contract: Contract, m: Parameters) -> float:
    """From about this many steps, the bias follows a power law."""
    steps = max(_FEWEST_SETTLED_STEPS, _SETTLED_STEPS_PER_UNIT * max(m.kappa, m.sigma) * m.T)
    if contract.has_continuous_maximum and (variance := m.mean_integrated_variance / m.T) > 0:
        # The variance changes by its own size in a time of v / sigma². On longer steps, the
        # maximum's changes can pass through zero, or stay level, while much of its bias remains.
        lifetimes = m.T * m.sigma * m.sigma / variance
        return max(steps, min(_SETTLED_STEPS_PER_UNIT * lifetimes, _MOST_STEPS_FOR_A_MAXIMUM))
    return steps


def _sharpest_prices(estimates: Estimates) -> dict[int, LevelEstimate]:
    """Each level's price from its own sample set, or as the level before plus the change."""
    prices: dict[int, LevelEstimate] = {}
    for level in sorted({sample_set.level for sample_set in estimates}):
        ways = []
        if own := estimates.get(SampleSet(PRICE, level)):
            ways.append(own)
        if level - 1 in prices and (change := estimates.get(SampleSet(CHANGE, level))):
            before = prices[level - 1]
            paths = min(before.paths, change.paths)
            variance = paths * (before.variance / before.paths + change.variance / change.paths)
            ways.append(LevelEstimate(before.mean + change.mean, variance, paths))
        if sound := [way for way in ways if way.is_sound]:
            prices[level] = min(sound, key=lambda way: way.noise)
    return prices
