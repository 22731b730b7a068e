"""Gathers what a run knows of each contract, model and scheme, and estimates its biases."""

import itertools
import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

from cirheston_cli.analysis.consistency.flaws import flaw_note
from cirheston_cli.analysis.options import jobs, probe
from cirheston_cli.analysis.options.bias_estimate import Bias, Exact, estimate_bias
from cirheston_cli.analysis.options.comparison import Comparison, Controls
from cirheston_cli.analysis.quadrature import record
from cirheston_cli.analysis.quadrature.check import CONTRADICTED, SampledMean, sampled_bias
from cirheston_cli.contracts.contract import Contract
from cirheston_cli.contracts.payoff_range import PayoffRange
from cirheston_cli.core.job import Job
from cirheston_cli.core.measures.moments import Estimate
from cirheston_cli.core.measures.prices import OptionPrices
from cirheston_cli.core.parameters import Parameters
from cirheston_cli.study.model import Model
from cirheston_cli.study.plan import MAIN, ModelAndScheme, Run, Sample


class BiasSeries(NamedTuple):
    """One contract under one model and scheme, on all grids."""

    pair: ModelAndScheme
    contract: Contract
    # There is a price for each of the study's grids and for the next finer one, which has no bias.
    prices: Estimate
    biases: list[Bias]
    # This says whether any path pays anything.
    pays: bool
    # This is the note of a scheme that failed the consistency check, and empty otherwise.
    flaw: str
    has_finite_variance: bool = True

    @property
    def model(self) -> Parameters:
        return self.pair.case.model.parameters

    @property
    def best_price(self) -> float:
        """The exact price, or else that of the finest grid if its sample can be trusted."""
        exact = self.contract.exact_price(self.model)
        if math.isnan(exact) and self.has_finite_variance and not self.flaw:
            return float(self.prices.mean[-1])
        return exact

    @property
    def cells(self) -> dict[str, Any]:
        strike = self.contract.strike_at(self.pair.case.model.s0)
        return self.pair.cells | {"payoff": self.contract.payoff.name, "strike": strike}


class _Source(NamedTuple):
    """A sample set, with the place that one model and scheme have in its job."""

    job: Job[OptionPrices]
    sample: Sample
    place: int
    # These are the biases of each contract's controls under the job's reference.
    reference_controls: dict[Contract, Controls]


def bias_series(run: Run) -> Iterator[BiasSeries]:
    main_sample = run.samples[MAIN]
    main_job = jobs.main_job(run.plan, len(main_sample.totals))
    all_rounds = jobs.rounds_in(run.cached)
    # Rounds of number 0 stand in for the main sample set's comparisons.
    main_compares = bool(main_job.measure.compared) and all(one.number > 0 for one in all_rounds)
    sampled_rounds = [one for one in all_rounds if one.sample_set in run.samples]
    checked = _checked_prices(run)
    for pairs in run.plan.by_model():
        model = pairs[0].case.model
        rounds = [(one, one.job(run.plan)) for one in sampled_rounds if one.model == model.name]
        levels = {job.measure.reference_level for job in [main_job, *(job for _, job in rounds)]}
        controls = {level: _reference_controls(run, model, level) for level in levels}
        for pair in pairs:
            level = main_job.measure.reference_level
            main = _Source(main_job, main_sample, pair.place, controls[level])
            comparing = [main] if main_compares else []
            for one, job in rounds:
                if pair.scheme.name in one.levels:
                    sample, level = run.samples[one.sample_set], job.measure.reference_level
                    comparing.append(_Source(job, sample, one.place_of(pair), controls[level]))
            evidence = _PairEvidence(run, pair, main, comparing, checked.get(pair.names, {}))
            yield from evidence.all_series()


def _reference_controls(run: Run, model: Model, level: int) -> dict[Contract, Controls]:
    grid = jobs.reference_grid(run.study, model, level)
    puts, place = grid.biases(run), grid.place_in(run)
    if puts is None:
        # A quadrature that fails on the puts is not trusted with a twin.
        return dict.fromkeys(run.plan.sorted_contracts, Controls())
    return {
        contract: Controls(puts, record.twin_entry(run.cached, place, contract))
        for contract in run.plan.sorted_contracts
    }


# For a contract and the index of a grid, this is a sampled price less the exact one.
_Checked = dict[tuple[Contract, int], SampledMean]


def _checked_prices(run: Run) -> dict[tuple[str, str], _Checked]:
    """What the check of the advised grids has found, by the names of the model and the scheme."""
    check = jobs.AdviceCheck(run.cached.get(jobs.CHECKED_GRIDS, {}))
    if check.sample_set not in run.samples:
        return {}
    job, (totals, paths) = check.job(run.plan), run.samples[check.sample_set]
    sums, grids = job.unpack(totals), job.measure.grids
    exact = jobs.exact_contracts(run.plan)
    checked: dict[tuple[str, str], _Checked] = {}
    for place, pair in enumerate(check.pairs(run.plan)):
        checked[pair.names] = {}
        for contract, level in itertools.product(exact, check.levels_of(pair)):
            prices, at = job.measure.prices(sums, paths, contract, place), grids.levels.index(level)
            price, stderr = float(prices.mean[at]), float(prices.stderr[at])
            found = sampled_bias(contract, pair.series.model, grids.steps[at], price, stderr, paths)
            checked[pair.names][contract, run.study.level_list.index(level)] = found
    return checked


class _PairEvidence:
    """All that a run has for one model and scheme."""

    def __init__(
        self,
        run: Run,
        pair: ModelAndScheme,
        main: _Source,
        comparing: list[_Source],
        checked: _Checked,
    ) -> None:
        self._run, self._pair, self._m = run, pair, pair.case.model.parameters
        self._steps = run.plan.grids.steps[:-1]
        self._grids = range(len(self._steps))
        self._checked = checked
        places = [record.key(pair.case.model.name, pair.series, n) for n in self._steps]
        self._keys = [
            record.known_place(run.cached, p, run.study.allowed_error) or p for p in places
        ]
        sums = main.job.unpack(main.sample.totals)
        self._prices: dict[Contract, Estimate] = {}
        self._comparisons: dict[Contract, list[list[tuple[Comparison, Controls]]]] = {}
        for contract in run.plan.contracts_of(pair.case):
            self._prices[contract] = main.job.measure.prices(sums, run.paths, contract, main.place)
            self._comparisons[contract] = [
                list(_compared(comparing, contract, level)) for level in run.study.level_list
            ]

    def all_series(self) -> Iterator[BiasSeries]:
        cached, model = self._run.cached, self._pair.case.model
        for contract, prices in self._prices.items():
            payoff_range = probe.range_of(cached, model, contract)
            all_prices = [prices]
            for on_grid in self._comparisons[contract]:
                all_prices += [comparison.reference_prices for comparison, _ in on_grid]
            yield BiasSeries(
                self._pair,
                contract,
                prices,
                biases=[self._bias(contract, payoff_range, grid) for grid in self._grids],
                pays=any(estimate.mean.any() for estimate in all_prices),
                flaw=flaw_note(self._run, self._pair, contract.payoff.quantity),
                has_finite_variance=probe.finite_order(cached, model, contract) >= 2,
            )

    def _bias(self, contract: Contract, payoff_range: PayoffRange, grid: int) -> Bias:
        exact, comparisons = None, self._comparisons[contract][grid]
        if contract.payoff.has_exact_price:
            entry = record.entry(self._run.cached, self._keys[grid], contract)
            if self._distrusts_quadrature and not isinstance(entry, str):
                entry = CONTRADICTED
            price, stderr = self._prices[contract].mean[grid], self._prices[contract].stderr[grid]
            informative_paths = payoff_range.informative_paths(price, stderr, self._run.paths)
            is_compared = contract.payoff.path_dependent and bool(comparisons)
            exact = Exact(entry, self._sampled_bias(contract, grid), informative_paths, is_compared)
        own = Controls() if self._distrusts_quadrature else self._controls(contract, grid)
        compared = [
            comparison.sampled(self._m, payoff_range, own, reference)
            for comparison, reference in comparisons
        ]
        return estimate_bias(payoff_range, exact, compared)

    def _controls(self, contract: Contract, grid: int) -> Controls:
        cached, place = self._run.cached, self._keys[grid]
        puts = record.control_entries(cached, place)
        return Controls(puts, record.twin_entry(cached, place, contract))

    def _sampled_bias(self, contract: Contract, grid: int) -> SampledMean:
        prices = self._prices[contract]
        price, stderr = float(prices.mean[grid]), float(prices.stderr[grid])
        return sampled_bias(contract, self._m, self._steps[grid], price, stderr, self._run.paths)

    @cached_property
    def _distrusts_quadrature(self) -> bool:
        """Once clearly wrong about this scheme, it may be wrong within the noise elsewhere."""
        return any(
            self._is_contradicted(contract, grid)
            for contract in self._prices
            for grid in self._grids
        )

    def _is_contradicted(self, contract: Contract, grid: int) -> bool:
        entry = record.entry(self._run.cached, self._keys[grid], contract)
        if not isinstance(entry, str):
            samples = [self._sampled_bias(contract, grid)]
            if (contract, grid) in self._checked:
                samples.append(self._checked[contract, grid])
            # A sample that diverged speaks of its own grid only, so it does not count here.
            if any(math.isfinite(one.value) and one.contradicts(*entry) for one in samples):
                return True
        return any(
            comparison.contradicts(self._m, self._controls(contract, grid), reference)
            for comparison, reference in self._comparisons[contract][grid]
        )


def _compared(
    sources: list[_Source], contract: Contract, level: int
) -> Iterator[tuple[Comparison, Controls]]:
    """The comparisons of those sample sets that have this contract on this level."""
    for job, sample, place, reference_controls in sources:
        levels = job.series[place].levels or job.measure.grids.levels
        if contract in job.measure.compared and level in levels:
            yield Comparison.read(job, sample, contract, place, level), reference_controls[contract]
