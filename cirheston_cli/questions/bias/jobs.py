"""The jobs of a bias study: that of its main sample set, and those of its later sampling rounds.

The rules here decide what the stored sums mean, so they are part of the folder's format.
"""

import math
from typing import Any, NamedTuple, Self

from cirheston_cli.core.job import Job
from cirheston_cli.core.measures.prices import OptionPrices, reference_scheme
from cirheston_cli.core.walk.layout import PATHS_APART, Grids, Series
from cirheston_cli.exact.contract import Contract
from cirheston_cli.questions.bias.quadrature import ControlGrid
from cirheston_cli.questions.bias.samples import Names, Sampling
from cirheston_cli.study.identity import digest
from cirheston_cli.study.model import Model
from cirheston_cli.study.plan import Plan
from cirheston_cli.study.study import Study

# The sampling rounds of a run are cached under this name.
CACHE_NAME = "looks"
# The grids on which advice checks the quadrature are cached under this one.
CHECKED_GRIDS = "checked"

# The reference takes this many steps for each unit of kappa T, within the two limits.
_STEPS_PER_REVERSION = 16
_FEWEST_REFERENCE_STEPS, _MOST_REFERENCE_STEPS = 512, 2**15
# The check of the advised grids numbers its paths from this multiple, beyond the rounds'.
_MULTIPLE_OF_THE_CHECK = 32

# A model's name leads to a scheme's, and that to its levels.
Levels = dict[str, dict[str, list[int]]]


def reference_level(plan: Plan, first_round: bool) -> int:
    """The first round's reference is as fine as the study's own grids, which couples it well."""
    study = plan.study
    reversions = max(case.model.kappa * case.model.T for case in study.cases)
    steps = max(_STEPS_PER_REVERSION * reversions, _FEWEST_REFERENCE_STEPS)
    steps = min(steps, _MOST_REFERENCE_STEPS)
    level = max(math.ceil(math.log2(steps / study.base_steps)), 1)
    return max(level, study.levels[1]) if first_round else level


def reference_steps(plan: Plan, first_round: bool) -> list[int]:
    """For each part of the plan."""
    return [part.study.base_steps << reference_level(part, first_round) for part in plan.parts]


def reference_grid(study: Study, model: Model, steps: int) -> ControlGrid:
    series = Series(model.parameters, reference_scheme(model.parameters, study.needs_exact_v))
    return ControlGrid(model.name, series, steps)


def main_job(plan: Plan) -> Job[OptionPrices]:
    """Prices on every grid, and comparisons with the reference for what depends on the path."""
    return plan.stored_job or plan.over_the_parts(_main_job)


def _main_job(plan: Plan) -> Job[OptionPrices]:
    contracts, compared = plan.sorted_contracts, compared_contracts(plan)
    if not compared:
        return plan.job(OptionPrices(plan.grids, contracts))
    level = reference_level(plan, first_round=True)
    options = {"with_twins": _has_twins(plan.study), "exact_v": plan.study.needs_exact_v}
    return plan.job(OptionPrices(plan.grids, contracts, compared, level, **options))


class SamplingRound(NamedTuple):
    """Comparisons with the reference for some grids of one model, on paths of their own."""

    model: str
    # Each scheme that takes part has its own levels.
    levels: dict[str, list[int]]
    contracts: list[str]
    # The first round has the number 0.
    number: int
    paths: int
    # The reference draws maxima inside the steps, and twins are among the control variates.
    draws_maxima: bool
    has_twins: bool

    @classmethod
    def of(
        cls,
        study: Study,
        model: str,
        levels: dict[str, list[int]],
        contracts: list[str],
        number: int,
        paths: int,
    ) -> Self:
        return cls(model, levels, contracts, number, paths, draws_maxima(study), _has_twins(study))

    def sampling(self, plan: Plan) -> Sampling:
        description = [self.model, self.levels, self.contracts, self.number]
        if self.draws_maxima:
            description.append("maxima")
        if self.has_twins:
            description.append("twins")
        levels = self.levels
        if plan.study.grids:
            # Such a round has one of them, which is a base grid of its own.
            [[number], *_] = levels.values()
            plan, levels = plan.parts[number], {scheme: [0] for scheme in levels}
        pairs, series, grids = _on_levels(plan, {self.model: levels})
        wanted = [one for one in plan.sorted_contracts if one.key in self.contracts]
        # The reference would only add noise to a `simulate`, whose paths it cannot follow.
        are_apart = all(one.scheme.comes_in_blocks for one in series)
        priced = tuple(one for one in wanted if are_apart and one.has_exact_price(series[0].model))
        compared = tuple(one for one in wanted if one not in priced)
        level = reference_level(plan, first_round=self.number == 0)
        options = {"with_twins": self.has_twins, "exact_v": plan.study.needs_exact_v}
        measure = OptionPrices(grids, priced, compared, level, **options)
        job = Job(plan.study.seed, series, measure, first_path=self.number * PATHS_APART)
        return Sampling(f"look-{digest(description)[:12]}", job, pairs)


def check_of_advice(plan: Plan, levels: Levels) -> Sampling:
    """Prices on the advised grids alone, which check the quadrature where it matters most."""
    pairs, series, grids = _on_levels(plan, levels)
    measure = OptionPrices(grids, exact_contracts(plan))
    job = Job(plan.study.seed, series, measure, first_path=_MULTIPLE_OF_THE_CHECK * PATHS_APART)
    return Sampling(f"advised-{digest(levels)[:12]}", job, pairs)


def _on_levels(plan: Plan, levels: Levels) -> tuple[list[Names], tuple[Series, ...], Grids]:
    """The series that have levels, in the order of their names, and the grids of them all."""
    chosen = {}
    for pair in plan.all_pairs:
        if own := levels.get(pair.case.model.name, {}).get(pair.scheme.name):
            chosen[pair.names] = pair.series._replace(levels=tuple(own))
    names = sorted(chosen)
    all_levels = sorted({level for series in chosen.values() for level in series.levels or ()})
    grids = Grids(plan.study.base_steps, tuple(all_levels))
    return names, tuple(chosen[one] for one in names), grids


def rounds_in(cached: dict[str, Any]) -> list[SamplingRound]:
    return [SamplingRound(*stored) for stored in cached.get(CACHE_NAME, [])]


def draws_maxima(study: Study) -> bool:
    return any(contract.has_continuous_maximum for contract in study.contracts)


def _has_twins(study: Study) -> bool:
    return any(contract.twin for contract in study.contracts)


def compared_contracts(plan: Plan) -> tuple[Contract, ...]:
    """Those that are set against the reference."""
    return tuple(one for one in plan.sorted_contracts if one.payoff.path_dependent)


def exact_contracts(plan: Plan) -> tuple[Contract, ...]:
    return tuple(one for one in plan.sorted_contracts if one.payoff.has_exact_price)
