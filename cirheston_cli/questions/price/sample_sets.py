"""The jobs of a price's sample sets, and what their sums mean.

The names and the path numbers here decide what stored sums stand for, so they are part of the
folder's format.
"""

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cirheston_cli.core.job import Job
from cirheston_cli.core.measures.prices import OptionPrices
from cirheston_cli.core.walk.layout import PATHS_APART, Grids
from cirheston_cli.exact.contract import Contract
from cirheston_cli.exact.payoff_range import PayoffRange
from cirheston_cli.questions.bias import jobs, probe
from cirheston_cli.questions.bias.quadrature import Place
from cirheston_cli.questions.bias.samples import PriceSample
from cirheston_cli.questions.price.multilevel import (
    CHANGE,
    COMPARISON,
    Costs,
    LevelEstimate,
    SampleSet,
)
from cirheston_cli.study.identity import digest
from cirheston_cli.study.plan import ModelAndScheme, Plan, Run

# The comparisons number their paths from this multiple on, beyond those of every level.
_FIRST_COMPARISON = 64


@dataclass(frozen=True)
class SampleSets:
    """The sample sets of one contract, model and scheme. All strikes of a payoff share them."""

    plan: Plan
    pair: ModelAndScheme
    contract: Contract

    @cached_property
    def contracts(self) -> tuple[Contract, ...]:
        """The contract at every strike of the study."""
        if self.contract.strike is None:
            return (self.contract,)
        strikes = dict.fromkeys(one.strike for one in self.plan.sorted_contracts if one.strike)
        return tuple(dataclasses.replace(self.contract, strike=strike) for strike in strikes)

    @cached_property
    def costs(self) -> Costs:
        scheme = self.pair.scheme.for_model(self.pair.series.model)
        reference_level = jobs.reference_level(self.plan, first_round=False)
        return Costs(scheme.step_cost, self.plan.study.base_steps, reference_level)

    def name(self, sample_set: SampleSet) -> str:
        """The name under which its sums are stored."""
        description = [*self.pair.names, self.contract.payoff.name, _levels(sample_set)]
        if self.contract.has_continuous_maximum:
            description.append("maxima")
        prefix = COMPARISON if sample_set.kind == COMPARISON else "level"
        return f"{prefix}-{digest(description)[:12]}"

    def place(self, level: int) -> Place:
        """Where the level's quadrature is cached. A call's put has a place of its own."""
        place = Place(*self.pair.names, self.plan.study.base_steps << level)
        if self.contract.payoff.has_exact_price and self.contract not in self.plan.sorted_contracts:
            return place._replace(payoff=self.contract.payoff.name)
        return place

    def job(self, sample_set: SampleSet) -> Job[OptionPrices]:
        study = self.plan.study
        grids = Grids(study.base_steps, _levels(sample_set))
        multiple = sample_set.level + 1
        measure = OptionPrices(grids, self.contracts, continuous=True)
        if sample_set.kind == COMPARISON:
            multiple += _FIRST_COMPARISON
            level = max(sample_set.level, self.costs.reference_level)
            options = {"continuous": True, "exact_v": study.needs_exact_v}
            measure = OptionPrices(grids, (), self.contracts, level, **options)
        return Job(study.seed, (self.pair.series,), measure, first_path=multiple * PATHS_APART)

    def payoff_range(self, run: Run) -> PayoffRange:
        return probe.range_of(run.cached, self.pair.case.model, self.contract)

    def sample(self, run: Run, sample_set: SampleSet) -> PriceSample:
        return PriceSample(self.job(sample_set), run.samples[self.name(sample_set)])

    def estimate(self, run: Run, sample_set: SampleSet) -> LevelEstimate:
        sample = self.sample(run, sample_set)
        paths = sample.paths
        if sample_set.kind == COMPARISON:
            prices = sample.reference_prices(self.contract)
            difference = sample.less_the_reference(self.contract, sample_set.level)
            mean, stderr = float(difference.mean[0]), float(difference.stderr[0])
        else:
            prices = sample.prices(self.contract)
            weights = [-1.0, 1.0] if sample_set.kind == CHANGE else [1.0]
            mean, stderr = prices.combined(np.array(weights))
        payoff_range = self.payoff_range(run)
        informative_paths = payoff_range.informative_paths(
            prices.mean[-1], prices.stderr[-1], paths
        )
        variance, rare_amount = stderr * stderr * paths, payoff_range.rare_amount(informative_paths)
        return LevelEstimate(mean, variance, paths, rare_amount, informative_paths)


def _levels(sample_set: SampleSet) -> tuple[int, ...]:
    kind, level = sample_set
    return (level - 1, level) if kind == CHANGE else (level,)
