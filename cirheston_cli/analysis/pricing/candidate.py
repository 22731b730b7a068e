"""One scheme as a candidate for a price: what a survey of a level computes, and what it shows."""

import math
from collections.abc import Iterator

from cirheston_cli.analysis.options import comparison, jobs
from cirheston_cli.analysis.options.bias_estimate import Exact, Sampled, estimate_bias
from cirheston_cli.analysis.options.comparison import Comparison, Rung
from cirheston_cli.analysis.pricing.evidence import Known, SchemeEvidence
from cirheston_cli.analysis.pricing.multilevel import (
    CHANGE,
    COMPARISON,
    PILOT_PATHS,
    PRICE,
    LevelEstimate,
    SampleSet,
)
from cirheston_cli.analysis.pricing.parts import SampleSets
from cirheston_cli.analysis.quadrature import record
from cirheston_cli.analysis.quadrature.check import (
    CHECK_PATHS,
    CONTRADICTED,
    ControlGrid,
    Witness,
    price_witness,
    steps_for_light_tails,
)
from cirheston_cli.contracts.contract import Contract
from cirheston_cli.core.measures.prices import reference_scheme
from cirheston_cli.core.parameters import Parameters
from cirheston_cli.execution.context import RunContext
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


class Candidate:
    """The evidence for a level's bias is of one kind, by the contract and the scheme.

    - With an exact price, it is the quadrature, checked by the price on that level.
    - The reference scheme has nothing better to be compared with, so it is the changes.
    - For any other scheme, it is a comparison with the reference.
    """

    def __init__(self, parts: SampleSets, surveyed: set[int], growth: float) -> None:
        self.parts, self._surveyed = parts, surveyed
        self._model, self._m = parts.pair.case.model, parts.pair.series.model
        self._study, m = parts.plan.study, self._m
        first, last = self._study.levels
        last = min(last, MAX_LEVEL + 1 - self._study.base_steps.bit_length())
        if growth > 0:
            first = min(max(first, self._level_of(steps_for_light_tails(m))), last)
        self._levels = range(first, last + 1)
        self._settled = max(self._level_of(_settled_steps(parts.contract, m)), first, 1)
        if parts.contract.payoff.has_exact_price:
            self._witness_kind = PRICE
        elif parts.pair.scheme is reference_scheme(m) and self._settled <= last:
            self._witness_kind = CHANGE
        else:
            self._witness_kind = COMPARISON

    def sample(self, context: RunContext, part: SampleSet, paths: int) -> None:
        context.sample(self.parts.name(part), self.parts.job(part), paths)

    def survey(self, context: RunContext, level: int) -> None:
        """Compute a level's quadrature, and draw the samples that check it."""
        own, contracts = self._grid(level), self.parts.plan.sorted_contracts
        if self._witness_kind == PRICE:
            wanted = contracts if self.parts.contract in contracts else self.parts.contracts
            tasks = {self._key(level): record.task(own.series, own.steps, wanted)}
        else:
            guide = self._reference_grid(level)
            tasks = {g.key: record.task(g.series, g.steps, contracts) for g in (own, guide)}
            context.sample(guide.part, guide.check.job(self._study.seed), CHECK_PATHS)
        context.remember_each(record.CACHE_NAME, tasks, "grids")
        for kind in dict.fromkeys([PRICE, self._witness_kind]):
            self.sample(context, SampleSet(kind, level), PILOT_PATHS)
        self._surveyed.add(level)

    def evidence(self, run: Run) -> SchemeEvidence:
        possible = (
            SampleSet(kind, n) for kind in (PRICE, CHANGE, COMPARISON) for n in self._levels
        )
        read = {
            part: self.parts.term_and_telling_paths(run, part)
            for part in possible
            if self.parts.name(part) in run.samples
        }
        terms = {part: term for part, (term, _) in read.items()}
        telling = {part: count for part, (_, count) in read.items()}
        if self._witness_kind == PRICE:
            biases = self._against_the_exact_price(run, terms, telling)
        elif self._witness_kind == CHANGE:
            biases = {n: list(self._from_changes(run, terms, telling, n)) for n in self._levels}
        else:
            biases = self._against_the_reference(run)
        return SchemeEvidence(
            name=self.parts.pair.scheme.name,
            levels=self._levels,
            settled=self._settled,
            costs=self.parts.costs,
            terms=terms,
            biases=biases,
            surveyed=frozenset(self._surveyed),
            is_the_reference=self._witness_kind == CHANGE,
        )

    def _against_the_exact_price(
        self, run: Run, terms: dict[SampleSet, LevelEstimate], telling: dict[SampleSet, float]
    ) -> dict[int, list[Known]]:
        contract, levels = self.parts.contract, sorted(self._surveyed)
        entries = {n: record.entry(run.cached, self._key(n), contract) for n in levels}
        sharpest = _sharpest_prices(terms)
        is_discredited = any(
            self._witness(level, sharpest[level]).contradicts(*entry)
            for level, entry in entries.items()
            if level in sharpest and not isinstance(entry, str)
        )
        biases = {}
        for level, entry in entries.items():
            part = SampleSet(PRICE, level)
            witness = self._witness(level, terms[part])
            exact = Exact(CONTRADICTED if is_discredited else entry, witness, telling[part])
            bias = estimate_bias(self.parts.extent(run), exact, [])
            biases[level] = [Known(bias, part if bias.paths else None)]
        return biases

    def _from_changes(
        self,
        run: Run,
        terms: dict[SampleSet, LevelEstimate],
        telling: dict[SampleSet, float],
        level: int,
    ) -> Iterator[Known]:
        """An estimate from each settled change up to the level."""
        changes = [p for p in terms if p.kind == CHANGE and p.level >= self._settled]
        rungs = [Rung(p.level - 1, p.level, terms[p].mean, _noise(terms[p])) for p in changes]
        rate, european = comparison.slowest_rate(self.parts.contract, self._m), 0.0
        if level in self._surveyed:
            deviation = math.sqrt(terms[SampleSet(PRICE, level)].variance)
            puts = self._grid(level).biases(run)
            european = comparison.scaled_european_bias(deviation, self._m, puts)
        for index, part in enumerate(changes):
            if part.level <= level:
                finer = [r for r in rungs[index + 1 :] if abs(r.change) > _OVERRULES * r.stderr]
                used = [rungs[index], *finer]
                noise, systematic_error = comparison.reference_error(used, level, rate, european)
                sampled = Sampled(0.0, noise, systematic_error, terms[part].paths, telling[part])
                yield Known(estimate_bias(self.parts.extent(run), None, [sampled]), part)

    def _against_the_reference(self, run: Run) -> dict[int, list[Known]]:
        compared, extent = {}, self.parts.extent(run)
        for level in sorted(self._surveyed):
            part = SampleSet(COMPARISON, level)
            job, sample = self.parts.job(part), run.samples[self.parts.name(part)]
            own = record.control_entries(run.cached, self._key(level))
            found = Comparison.read(job, sample, self.parts.contract, 0, level)
            compared[part] = found, own, self._reference_grid(level).biases(run)
        is_discredited = any(c.contradicts(self._m, *puts) for c, *puts in compared.values())
        biases = {}
        for part, (found, own, reference) in compared.items():
            sampled = found.sampled(self._m, extent, None if is_discredited else own, reference)
            biases[part.level] = [Known(estimate_bias(extent, None, [sampled]), part)]
        return biases

    def _witness(self, level: int, price: LevelEstimate) -> Witness:
        figures = price.mean, _noise(price), price.paths
        return price_witness(self.parts.contract, self._m, self._grid(level).steps, *figures)

    def _grid(self, level: int) -> ControlGrid:
        steps = self._study.base_steps << level
        return ControlGrid(self._model.name, self.parts.pair.series, steps)

    def _reference_grid(self, level: int) -> ControlGrid:
        if self._witness_kind == COMPARISON:
            level = max(level, self.parts.costs.reference_level)
        return jobs.reference_grid(self._study, self._model, level)

    def _key(self, level: int) -> str:
        """A grid's record holds the study's own contracts, so a call's put may need its own."""
        key, contract = self._grid(level).key, self.parts.contract
        if self._witness_kind == PRICE and contract not in self.parts.plan.sorted_contracts:
            return f"{key} {contract.payoff.name}"
        return key

    def _level_of(self, steps: float) -> int:
        """The first level that has so many steps."""
        steps = min(max(steps, self._study.base_steps), 2**MAX_LEVEL)
        return math.ceil(math.log2(steps / self._study.base_steps))


def _settled_steps(contract: Contract, m: Parameters) -> float:
    steps = max(_FEWEST_SETTLED_STEPS, _SETTLED_STEPS_PER_UNIT * max(m.kappa, m.sigma) * m.T)
    if contract.has_continuous_maximum and (variance := m.mean_integrated_variance / m.T) > 0:
        # The variance changes by its own size in a time of v / sigma². On longer steps, the
        # maximum's changes can pass through zero, or stay level, while much of its bias remains.
        lifetimes = m.T * m.sigma * m.sigma / variance
        return max(steps, min(_SETTLED_STEPS_PER_UNIT * lifetimes, _MOST_STEPS_FOR_A_MAXIMUM))
    return steps


def _noise(term: LevelEstimate) -> float:
    return math.sqrt(term.variance / term.paths)


def _sharpest_prices(terms: dict[SampleSet, LevelEstimate]) -> dict[int, LevelEstimate]:
    """Each level's price from its own part, or as the level before plus the change."""
    prices: dict[int, LevelEstimate] = {}
    for level in sorted({part.level for part in terms}):
        ways = [terms[SampleSet(PRICE, level)]] if SampleSet(PRICE, level) in terms else []
        if level - 1 in prices and (change := terms.get(SampleSet(CHANGE, level))):
            before = prices[level - 1]
            paths = min(before.paths, change.paths)
            variance = paths * (before.variance / before.paths + change.variance / change.paths)
            ways.append(LevelEstimate(before.mean + change.mean, variance, paths))
        if sound := [way for way in ways if way.is_sound]:
            prices[level] = min(sound, key=_noise)
    return prices
