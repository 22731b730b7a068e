"""Each option's bias on each grid, by the best method that can be trusted there."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cirheston_cli.analysis.flaws import is_flawed
from cirheston_cli.analysis.options import comparison, jobs
from cirheston_cli.analysis.options.comparison import Sampled
from cirheston_cli.analysis.options.weak_error import weak_error
from cirheston_cli.analysis.quadrature import record
from cirheston_cli.contracts.contract import Contract
from cirheston_cli.contracts.exact_law import second_moment_explodes_at
from cirheston_cli.core.job import Job
from cirheston_cli.core.measures.moments import Estimate
from cirheston_cli.core.measures.prices import OptionPrices, reference_scheme
from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.walk.layout import Series
from cirheston_cli.store.format_1 import RELEASED
from cirheston_cli.study.plan import Member
from cirheston_cli.study.run import MAIN, Run, Sample

QUADRATURE, SAMPLED, REFERENCE, EXTRAPOLATED = "quadrature", "sampled", "reference", "extrapolated"
CONTRADICTED = "the sampled price contradicts it"

# A run checks thousands of values against its sample, so chance must almost never fail one.
_CHECK_STDERRS, _RARE_PATHS = 5, 15
# Effective sample sizes: below the first no standard error holds, and below the second a call's.
_FEW_PAY, _ENOUGH_FOR_A_CALL = 30, 500


class Bias(NamedTuple):
    value: float
    noise: float  # the standard error of sampling
    allowance: float  # the error estimate of the rest
    method: str
    paths: int = 0
    note: str = ""

    @property
    def stderr(self) -> float:
        return math.hypot(self.noise, self.allowance)


class Option(NamedTuple):
    """One contract under one model and scheme."""

    member: Member
    contract: Contract
    prices: Estimate  # on the study's grids, and on the next
    biases: list[Bias]  # on the study's grids
    pays: bool  # on any path
    flawed: bool

    @property
    def model(self) -> Parameters:
        return self.member.case.model.parameters

    @property
    def cells(self) -> dict[str, Any]:
        strike = self.contract.strike_at(self.member.case.model.s0)
        return self.member.cells | {"payoff": self.contract.payoff.name, "strike": strike}


class _Compared(NamedTuple):
    """A part that sets one member against the reference."""

    job: Job[OptionPrices]
    sample: Sample
    place: int


def options_of(run: Run) -> Iterator[Option]:
    main, sample = jobs.main_job(run.plan, len(run.samples[MAIN].totals)), run.samples[MAIN]
    looks: dict[str, list[tuple[jobs.Look, Job[OptionPrices]]]] = {}
    for look in jobs.looks_in(run.facts):
        if look.part in run.samples:
            looks.setdefault(look.model, []).append((look, look.job(run.plan)))
    for member in run.plan.members:
        parts = [_Compared(main, sample, member.place)] + [
            _Compared(job, run.samples[look.part], look.place_of(member))
            for look, job in looks.get(member.case.model.name, [])
            if member.scheme.name in look.levels
        ]
        yield from _Estimator(run, member, parts).options()


def reference_key(model: str, m: Parameters, steps: int) -> str:
    return record.key(model, Series(m, reference_scheme(m)), steps)


class _Estimator:
    def __init__(self, run: Run, member: Member, parts: list[_Compared]) -> None:
        self._run, self._member, self._parts = run, member, parts
        self._name, self._m = member.case.model.name, member.case.model.parameters
        self._steps, (main, sample, place) = run.plan.grids.steps[:-1], parts[0]
        self._keys = [record.key(self._name, member.series, steps) for steps in self._steps]
        sums = main.unpack(sample.totals)
        self._prices = {
            contract: main.measure.prices(sums, sample.paths, contract, place)
            for contract in run.plan.contracts_of(member.case)
        }

    def options(self) -> Iterator[Option]:
        for contract, prices in self._prices.items():
            ladders = list(self._ladders(contract))
            pays = bool(prices.mean.any()) or any(ladder.mean.any() for _, ladder, _ in ladders)
            if RELEASED in self._run.facts:
                biases = self._extrapolated(prices)
            else:
                biases = [self._bias(contract, grid, ladders) for grid in range(len(self._steps))]
            flawed = is_flawed(self._run, self._member, contract.payoff.quantity)
            yield Option(self._member, contract, prices, biases, pays, flawed)

    def _bias(
        self, contract: Contract, grid: int, ladders: list[tuple[_Compared, Estimate, float]]
    ) -> Bias:
        samples, method, note = [], REFERENCE, ""
        prices, paths = self._prices[contract], self._run.paths
        if not contract.payoff.path_dependent:
            entry = record.entry(self._run.facts, self._keys[grid], contract)
            if not isinstance(entry, str) and grid not in self._contradicted:
                return Bias(entry[0], 0.0, entry[1], QUADRATURE)
            method = SAMPLED
            note = f"no quadrature, since {entry if isinstance(entry, str) else CONTRADICTED}"
            note += "; a call's sample may miss its tail" * self._may_miss_its_tail(contract, grid)
            error = prices.mean[grid] - contract.exact_price(self._m)
            noise = math.hypot(prices.stderr[grid], self._rarity(contract, prices, grid, paths))
            samples.append(Sampled(error, noise, 0.0, paths))
        samples += self._comparisons(contract, grid, ladders)
        if not samples:
            return Bias(math.nan, math.nan, math.nan, method, note="the run is unfinished")
        *estimate, paths = comparison.pooled(samples)
        return Bias(estimate[0], estimate[1], estimate[2], method, int(paths), note)

    def _ladders(self, contract: Contract) -> Iterator[tuple[_Compared, Estimate, float]]:
        """Each part that compares the contract, with the reference's prices and its allowance."""
        superseded = any(look.number == 0 for look in jobs.looks_in(self._run.facts))
        for part in self._parts[1:] if superseded else self._parts:
            job, (totals, paths), place = part
            if contract in job.measure.compared:
                ladder = job.measure.reference(job.unpack(totals), paths, contract, place)
                levels, european = job.measure.reference_levels, self._reference_controls(job)
                yield (
                    part,
                    ladder,
                    comparison.reference_allowance(ladder, levels, paths, self._m, european),
                )

    def _comparisons(
        self, contract: Contract, grid: int, ladders: list[tuple[_Compared, Estimate, float]]
    ) -> Iterator[Sampled]:
        level, own = self._run.study.level_list[grid], None
        if grid not in self._contradicted:
            own = record.control_entries(self._run.facts, self._keys[grid])
        for (job, (totals, paths), place), ladder, allowance in ladders:
            if level in (job.series[place].levels or job.measure.grids.levels):
                difference = job.measure.comparison(
                    job.unpack(totals), paths, contract, place, level
                )
                found = comparison.against_reference(
                    difference, paths, own, self._reference_controls(job)
                )
                yield found._replace(
                    noise=math.hypot(found.noise, self._rarity(contract, ladder, -1, paths)),
                    allowance=math.hypot(found.allowance, allowance),
                )

    def _reference_controls(self, job: Job[OptionPrices]) -> list[list[float]] | None:
        steps = self._run.study.base_steps << job.measure.reference_level
        return record.control_entries(self._run.facts, reference_key(self._name, self._m, steps))

    def _rarity(self, contract: Contract, prices: Estimate, grid: int, paths: int) -> float:
        """Where few paths pay, one more that did would outweigh the standard error."""
        if not _effective_paths(prices, grid, paths) < _FEW_PAY or contract.payoff.may_be_negative:
            return 0.0
        return contract.payoff.large_amount(self._m, contract.strike_at(self._m.s0)) / paths

    @cached_property
    def _contradicted(self) -> set[int]:
        """The grids on which some sampled price is too far from the quadrature's."""
        grids, paths = set(), self._run.paths
        for contract, prices in self._prices.items():
            payoff, strike = contract.payoff, contract.strike_at(self._m.s0)
            for grid, key in enumerate(self._keys):
                if isinstance(entry := record.entry(self._run.facts, key, contract), str):
                    continue
                excess = prices.mean[grid] - contract.exact_price(self._m) - entry[0]
                allowed = _CHECK_STDERRS * np.nan_to_num(prices.stderr[grid]) + entry[1]
                allowed += _RARE_PATHS * payoff.large_amount(self._m, strike) / paths
                may_fall_short = self._may_miss_its_tail(contract, grid)
                if not (excess <= allowed and (excess >= -allowed or may_fall_short)):
                    grids.add(grid)
        return grids

    def _may_miss_its_tail(self, contract: Contract, grid: int) -> bool:
        """A sample of a heavy-tailed call falls short of its mean as a rule, and does not show it.
        Long steps give a scheme such tails even where the model has none."""
        m, h = self._m, self._m.T / self._steps[grid]
        enough = (
            _effective_paths(self._prices[contract], grid, self._run.paths) >= _ENOUGH_FOR_A_CALL
        )
        light = second_moment_explodes_at(m) > m.T and max(m.kappa, 2 * m.sigma) * h <= 1
        return contract.payoff.is_unbounded and not (enough and light)

    def _extrapolated(self, prices: Estimate) -> list[Bias]:
        with np.errstate(all="ignore"):
            weak = weak_error(np.array(self._steps, float), prices, self._member.case.model.feller)
        return [
            Bias(bias, stderr, 0.0, EXTRAPOLATED, self._run.paths, weak.note * math.isnan(bias))
            for bias, stderr in zip(weak.bias.tolist(), weak.bias_stderr.tolist(), strict=True)
        ]


def _effective_paths(prices: Estimate, grid: int, paths: int) -> float:
    """(sum of y)² / sum of y²."""
    mean, stderr = float(prices.mean[grid]), float(prices.stderr[grid])
    return 1 / ((stderr / mean) * (stderr / mean) + 1 / paths) if mean else 0.0
