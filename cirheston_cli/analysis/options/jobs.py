"""The jobs of a bias study: its main part, and the later looks at chosen cells.

The rules here decide what the stored sums mean, so they are part of the folder's format.
"""

import math
from typing import Any, NamedTuple

from cirheston_cli.analysis.quadrature.check import ControlGrid
from cirheston_cli.core.job import Job
from cirheston_cli.core.measures.prices import OptionPrices, reference_scheme
from cirheston_cli.core.walk.layout import Grids, Series
from cirheston_cli.store.identity import digest
from cirheston_cli.study.model import Model
from cirheston_cli.study.plan import ModelAndScheme, Plan
from cirheston_cli.study.study import Study

LOOKS = "looks"

_FEWEST_REFERENCE_STEPS, _MOST_REFERENCE_STEPS = 512, 2**15
_STEPS_PER_REVERSION = 16


def reference_level(plan: Plan, first_look: bool) -> int:
    """The first look's reference is as fine as the study's own grids, which couples it well."""
    study = plan.study
    reversions = max(case.model.kappa * case.model.T for case in study.cases)
    steps = min(
        max(_STEPS_PER_REVERSION * reversions, _FEWEST_REFERENCE_STEPS), _MOST_REFERENCE_STEPS
    )
    level = max(math.ceil(math.log2(steps / study.base_steps)), 1)
    return max(level, study.levels[1]) if first_look else level


def reference_grid(study: Study, model: Model, level: int) -> ControlGrid:
    series = Series(model.parameters, reference_scheme(model.parameters))
    return ControlGrid(model.name, series, study.base_steps << level)


def main_job(plan: Plan, stored_size: int | None = None) -> Job[OptionPrices]:
    """Prices on every grid, and comparisons with the reference where there is no exact price.

    Sums that were begun in format 1 hold no comparisons, as their length shows, and go on so.
    """
    contracts = plan.sorted_contracts
    prices_alone = plan.job(OptionPrices(plan.grids, contracts))
    compared = tuple(contract for contract in contracts if not contract.payoff.has_exact_price)
    if not compared or stored_size == prices_alone.size:
        return prices_alone
    return plan.job(OptionPrices(plan.grids, contracts, compared, reference_level(plan, True)))


class SamplingRound(NamedTuple):
    """Comparisons with the reference for some cells of one model, on paths of their own."""

    model: str
    levels: dict[str, list[int]]  # by scheme
    contracts: list[str]
    number: int  # 0 is the first look
    paths: int
    # Whether its reference draws maxima inside the steps. In format 2 it shifted the grid's
    # maximum instead, and sums of the two kinds must never be added.
    draws_maxima: bool = False

    @property
    def part(self) -> str:
        spec = [self.model, self.levels, self.contracts, self.number]
        if self.draws_maxima:
            spec.append("maxima")
        return f"look-{digest(spec)[:12]}"

    def job(self, plan: Plan) -> Job[OptionPrices]:
        study = plan.study
        [model] = (case.model.parameters for case in study.cases if case.model.name == self.model)
        schemes = {scheme.name: scheme for scheme in study.schemes}
        series = tuple(
            Series(model, schemes[s], tuple(self.levels[s])) for s in sorted(self.levels)
        )
        grids = Grids(study.base_steps, tuple(sorted(set().union(*self.levels.values()))))
        compared = tuple(c for c in plan.sorted_contracts if c.key in self.contracts)
        measure = OptionPrices(grids, (), compared, reference_level(plan, self.number == 0))
        return Job(study.seed, series, measure, first_path=self.number << 40)

    def place_of(self, pair: ModelAndScheme) -> int:
        return sorted(self.levels).index(pair.scheme.name)


def looks_in(cached: dict[str, Any]) -> list[SamplingRound]:
    return [SamplingRound(*look) for look in cached.get(LOOKS, [])]


def draws_maxima(study: Study) -> bool:
    return any(contract.has_continuous_maximum for contract in study.contracts)


def first_looks(plan: Plan) -> list[SamplingRound]:
    """They stand in for the comparisons of a main part that was begun in an earlier format."""
    study = plan.study
    contracts = [c.key for c in plan.sorted_contracts if not c.payoff.has_exact_price]
    return [
        SamplingRound(
            pairs[0].case.model.name,
            {pair.scheme.name: study.level_list for pair in pairs},
            contracts,
            0,
            study.paths,
            draws_maxima(study),
        )
        for pairs in plan.by_model()
        if contracts
    ]
