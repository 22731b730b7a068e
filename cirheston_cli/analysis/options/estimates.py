"""Gathers what a bias study's run knows of each option, and has its bias estimated on each grid."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cirheston_cli.analysis.flaws import is_flawed
from cirheston_cli.analysis.options import jobs, probe
from cirheston_cli.analysis.options.bias_estimate import EXTRAPOLATED, Bias, Exact, estimate_bias
from cirheston_cli.analysis.options.comparison import Comparison, Entries
from cirheston_cli.analysis.options.extrapolation import extrapolate
from cirheston_cli.analysis.quadrature import record
from cirheston_cli.analysis.quadrature.check import CONTRADICTED, Witness, price_witness
from cirheston_cli.contracts.contract import Contract
from cirheston_cli.contracts.payoff_range import PayoffRange
from cirheston_cli.core.job import Job
from cirheston_cli.core.measures.moments import Estimate
from cirheston_cli.core.measures.prices import OptionPrices
from cirheston_cli.core.parameters import Parameters
from cirheston_cli.store.format_1 import RELEASED
from cirheston_cli.study.plan import MAIN, ModelAndScheme, Run, Sample


class BiasSeries(NamedTuple):
    """One contract under one model and scheme."""

    pair: ModelAndScheme
    contract: Contract
    prices: Estimate  # on the study's grids, and on the next
    biases: list[Bias]  # on the study's grids
    pays: bool  # on any path
    flawed: bool
    has_variance: bool = True  # a finite one

    @property
    def model(self) -> Parameters:
        return self.pair.case.model.parameters

    @property
    def cells(self) -> dict[str, Any]:
        strike = self.contract.strike_at(self.pair.case.model.s0)
        return self.pair.cells | {"payoff": self.contract.payoff.name, "strike": strike}


class _Part(NamedTuple):
    """A part of the run, the place of one member in it, and the biases of its reference's puts."""

    job: Job[OptionPrices]
    sample: Sample
    place: int
    reference_puts: Entries | None


def bias_series(run: Run) -> Iterator[BiasSeries]:
    main, sample = jobs.main_job(run.plan, len(run.samples[MAIN].totals)), run.samples[MAIN]
    looks = jobs.looks_in(run.cached)
    # First looks stand in for the main part's comparisons.
    main_compares = bool(main.measure.compared) and all(look.number > 0 for look in looks)
    for pairs in run.plan.by_model():
        model = pairs[0].case.model
        taken = [look for look in looks if look.model == model.name and look.part in run.samples]
        look_jobs = [look.job(run.plan) for look in taken]
        puts = {
            level: jobs.reference_grid(run.study, model, level).biases(run)
            for level in {job.measure.reference_level for job in [main, *look_jobs]}
        }
        for pair in pairs:
            own = _Part(main, sample, pair.place, puts[main.measure.reference_level])
            comparing = [own] if main_compares else []
            for look, job in zip(taken, look_jobs, strict=True):
                if pair.scheme.name in look.levels:
                    place, level = look.place_of(pair), job.measure.reference_level
                    comparing.append(_Part(job, run.samples[look.part], place, puts[level]))
            yield from _PairEvidence(run, pair, own, comparing).options()


class _PairEvidence:
    def __init__(self, run: Run, pair: ModelAndScheme, main: _Part, comparing: list[_Part]) -> None:
        self._run, self._pair, self._m = run, pair, pair.case.model.parameters
        self._steps = run.plan.grids.steps[:-1]
        self._grids = range(len(self._steps))
        self._keys = [record.key(pair.case.model.name, pair.series, n) for n in self._steps]
        contracts, sums = run.plan.contracts_of(pair.case), main.job.unpack(main.sample.totals)
        self._prices = {
            contract: main.job.measure.prices(sums, run.paths, contract, main.place)
            for contract in contracts
        }
        self._comparisons = {
            contract: [list(_compared(comparing, contract, n)) for n in run.study.level_list]
            for contract in contracts
        }

    def options(self) -> Iterator[BiasSeries]:
        for contract, prices in self._prices.items():
            extent = probe.range_of(self._run.cached, self._pair.case.model, contract)
            if RELEASED in self._run.cached:
                biases = self._extrapolated(prices)
            else:
                biases = [self._bias(contract, extent, grid) for grid in self._grids]
            ladders = [c.ladder for on_grid in self._comparisons[contract] for c, _ in on_grid]
            yield BiasSeries(
                self._pair,
                contract,
                prices,
                biases,
                pays=any(estimate.mean.any() for estimate in [prices, *ladders]),
                flawed=is_flawed(self._run, self._pair, contract.payoff.quantity),
                has_variance=contract.has_moment(self._m, 2 * extent.growth),
            )

    def _bias(self, contract: Contract, extent: PayoffRange, grid: int) -> Bias:
        exact, own_puts = None, None
        if contract.payoff.has_exact_price:
            entry = record.entry(self._run.cached, self._keys[grid], contract)
            if self._is_discredited and not isinstance(entry, str):
                entry = CONTRADICTED
            prices = self._prices[contract]
            telling = extent.telling_paths(prices.mean[grid], prices.stderr[grid], self._run.paths)
            exact = Exact(entry, self._witness(contract, grid), telling)
        if not self._is_discredited:
            own_puts = record.control_entries(self._run.cached, self._keys[grid])
        compared = [
            comparison.sampled(self._m, extent, own_puts, reference_puts)
            for comparison, reference_puts in self._comparisons[contract][grid]
        ]
        return estimate_bias(extent, exact, compared)

    def _witness(self, contract: Contract, grid: int) -> Witness:
        prices = self._prices[contract]
        price, stderr = float(prices.mean[grid]), float(prices.stderr[grid])
        return price_witness(contract, self._m, self._steps[grid], price, stderr, self._run.paths)

    @cached_property
    def _is_discredited(self) -> bool:
        """A quadrature that is wrong about a scheme on one grid may be wrong within the noise on
        the others. A sample that diverged speaks of its own grid only."""
        return any(self._is_contradicted(c, grid) for c in self._prices for grid in self._grids)

    def _is_contradicted(self, contract: Contract, grid: int) -> bool:
        entry = record.entry(self._run.cached, self._keys[grid], contract)
        if not isinstance(entry, str):
            witness = self._witness(contract, grid)
            if math.isfinite(witness.value) and witness.contradicts(*entry):
                return True
        own_puts = record.control_entries(self._run.cached, self._keys[grid])
        return any(
            comparison.contradicts(self._m, own_puts, reference_puts)
            for comparison, reference_puts in self._comparisons[contract][grid]
        )

    def _extrapolated(self, prices: Estimate) -> list[Bias]:
        with np.errstate(all="ignore"):
            weak = extrapolate(np.array(self._steps, float), prices, self._pair.case.model.feller)
        return [
            Bias(bias, stderr, 0.0, EXTRAPOLATED, self._run.paths, weak.note * math.isnan(bias))
            for bias, stderr in zip(weak.bias.tolist(), weak.bias_stderr.tolist(), strict=True)
        ]


def _compared(
    parts: list[_Part], contract: Contract, level: int
) -> Iterator[tuple[Comparison, Entries | None]]:
    for job, sample, place, reference_puts in parts:
        levels = job.series[place].levels or job.measure.grids.levels
        if contract in job.measure.compared and level in levels:
            yield Comparison.read(job, sample, contract, place, level), reference_puts
