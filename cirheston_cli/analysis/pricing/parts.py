"""The jobs of a price's parts, and what their sums mean.

The names and the path numbers here decide what stored sums stand for, so they are part of the
folder's format.
"""

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cirheston_cli.analysis.options import jobs, probe
from cirheston_cli.analysis.pricing.multilevel import (
    CHANGE,
    COMPARISON,
    Costs,
    LevelEstimate,
    SampleSet,
)
from cirheston_cli.contracts.contract import Contract
from cirheston_cli.contracts.payoff_range import PayoffRange
from cirheston_cli.core.job import Job
from cirheston_cli.core.measures.prices import OptionPrices
from cirheston_cli.core.walk.layout import Grids
from cirheston_cli.store.identity import digest
from cirheston_cli.study.plan import ModelAndScheme, Plan, Run

# Each part numbers its paths from a multiple of this, so that no two parts of a price share one.
_PATHS_APART = 2**40
# The comparisons take the multiples from this one on, beyond those of every level.
_FIRST_COMPARISON = 64


@dataclass(frozen=True)
class SampleSets:
    """Of one contract under one model and scheme. All strikes of a payoff share them."""

    plan: Plan
    pair: ModelAndScheme
    contract: Contract
    # Format 2 shifted a lookback's maximum, and kept those sums under other names.
    shifts_maxima: bool = False

    @cached_property
    def contracts(self) -> tuple[Contract, ...]:
        """The contract at every strike of the study."""
        if self.contract.strike is None:
            return (self.contract,)
        strikes = dict.fromkeys(c.strike for c in self.plan.sorted_contracts if c.strike)
        return tuple(dataclasses.replace(self.contract, strike=strike) for strike in strikes)

    @cached_property
    def costs(self) -> Costs:
        scheme = self.pair.scheme.for_model(self.pair.series.model)
        reference_level = jobs.reference_level(self.plan, first_look=False)
        return Costs(scheme.step_cost, self.plan.study.base_steps, reference_level)

    def name(self, part: SampleSet) -> str:
        spec: list[object] = [*self.pair.cells.values(), self.contract.payoff.name, _levels(part)]
        if self.contract.has_continuous_maximum and not self.shifts_maxima:
            spec.append("maxima")
        return f"{COMPARISON if part.kind == COMPARISON else 'level'}-{digest(spec)[:12]}"

    def job(self, part: SampleSet) -> Job[OptionPrices]:
        study = self.plan.study
        grids, place = Grids(study.base_steps, _levels(part)), part.level + 1
        measure = OptionPrices(grids, self.contracts, continuous=True)
        if part.kind == COMPARISON:
            reference_level = max(part.level, self.costs.reference_level)
            measure = OptionPrices(grids, (), self.contracts, reference_level, continuous=True)
            place += _FIRST_COMPARISON
        return Job(study.seed, (self.pair.series,), measure, place * _PATHS_APART)

    def extent(self, run: Run) -> PayoffRange:
        return probe.range_of(run.cached, self.pair.case.model, self.contract)

    def term(self, run: Run, part: SampleSet) -> LevelEstimate:
        return self.term_and_telling_paths(run, part)[0]

    def term_and_telling_paths(self, run: Run, part: SampleSet) -> tuple[LevelEstimate, float]:
        """The paths that tell are counted on the part's finest grid."""
        job, (totals, paths) = self.job(part), run.samples[self.name(part)]
        sums = job.unpack(totals)
        if part.kind == COMPARISON:
            prices = job.measure.reference(sums, paths, self.contract, 0)
            difference = job.measure.comparison(sums, paths, self.contract, 0, part.level)
            mean, stderr = float(difference.mean[0]), float(difference.stderr[0])
        else:
            prices = job.measure.prices(sums, paths, self.contract, 0)
            mean, stderr = prices.combined(np.array([-1.0, 1.0] if part.kind == CHANGE else [1.0]))
        extent = self.extent(run)
        telling = extent.telling_paths(prices.mean[-1], prices.stderr[-1], paths)
        return LevelEstimate(
            mean, stderr * stderr * paths, paths, extent.rare_amount(telling)
        ), telling


def _levels(part: SampleSet) -> tuple[int, ...]:
    return (part.level - 1, part.level) if part.kind == CHANGE else (part.level,)
