"""What a run keeps of each price, and the tables that are made from it."""

import math
from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import pandas as pd

from cirheston_cli.exact import parity
from cirheston_cli.exact.contract import Contract
from cirheston_cli.exact.payoff_range import FEW_PATHS
from cirheston_cli.questions.bias import quadrature
from cirheston_cli.questions.price.multilevel import PRICE, SampleSet, sets_between
from cirheston_cli.questions.price.sample_sets import SampleSets
from cirheston_cli.remarks import General, Remark
from cirheston_cli.study.model import Model
from cirheston_cli.study.plan import ModelAndScheme, Run

CACHE_NAME = "prices"
# This cached result has the model, the contract and the reason of each request that got no price.
REFUSALS = "refusals"
COLUMNS = [
    *("model", "scheme", "payoff", "strike", "price", "rmse", "stderr", "bias", "finest_N"),
    *("steps", "remarks", "target_rmse", "coarsest_N", "method", "exact", "fixings"),
]
_LEVEL_COLUMNS = [*COLUMNS[:4], "N", "paths", "mean", "stderr", "variance", "steps", "cost"]


class Choice(NamedTuple):
    """What was decided for one contract under one model."""

    model: str
    contract: str
    target: float
    scheme: str
    first: int
    last: int
    bias: float
    method: str
    # These steps were taken by sample sets that only informed the choice.
    other_steps: int
    has_heavy_tails: bool
    # If the contract was sampled without the forward, this is the forward's value.
    forward: float | None


def price_tables(run: Run) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row for each price, and a row for each of its levels."""
    pairs = {pair.names: pair for pair in run.plan.pairs}
    contracts = {contract.key: contract for contract in run.study.contracts}
    prices, levels = {}, []
    for stored in run.cached.get(CACHE_NAME, []):
        choice = Choice(**stored)
        # The user may have narrowed the results to other models or schemes.
        if pair := pairs.get((choice.model, choice.scheme)):
            price_row, level_rows = _rows(run, choice, pair, contracts[choice.contract])
            prices[choice.model, choice.contract] = price_row
            levels += level_rows
    models = {pair.case.model.name: pair.case.model for pair in run.plan.pairs}
    for model, key, reason in run.cached.get(REFUSALS, []):
        if model in models:
            prices[model, key] = _refused_row(run, models[model], contracts[key], reason)
    rows = [prices[case] for case in product(models, contracts) if case in prices]
    return pd.DataFrame(rows, columns=COLUMNS), pd.DataFrame(levels, columns=_LEVEL_COLUMNS)


def _refused_row(run: Run, model: Model, contract: Contract, reason: str) -> dict[str, Any]:
    m = model.parameters
    return {
        "model": model.name,
        "scheme": "",
        "payoff": contract.payoff.name,
        "strike": contract.strike_at(m.s0),
        "remarks": (f"no price. {reason.removesuffix('.')}",),
        "target_rmse": contract.in_price_units(run.study.allowed_error or math.nan, m),
        "method": "",
        "exact": contract.exact_price(m),
        "fixings": contract.fixings or math.nan,
    }


def _rows(
    run: Run, choice: Choice, pair: ModelAndScheme, contract: Contract
) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    m = pair.series.model
    sampled = contract if choice.forward is None else parity.without_forward(contract)
    sample_sets = SampleSets(run.plan, pair, sampled)
    summed = sets_between(choice.first, choice.last)
    cells: dict[str, Any] = {"payoff": contract.payoff.name, "strike": contract.strike_at(m.s0)}
    cells = pair.cells | cells
    request = {
        "target_rmse": choice.target,
        "method": choice.method,
        "exact": contract.exact_price(m),
        "fixings": contract.fixings or math.nan,
    }
    if not all(sample_sets.name(sample_set) in run.samples for sample_set in summed):
        why = "the run is unfinished, and one of its levels is missing"
        return cells | request | {"remarks": (why,)}, []

    levels = [cells | _level_row(run, sample_sets, sample_set) for sample_set in summed]
    levels[0]["mean"] += choice.forward or 0.0
    stderr = math.hypot(*(level["stderr"] for level in levels))
    figures = {
        "price": sum(level["mean"] for level in levels),
        "rmse": math.hypot(stderr, choice.bias),
        "stderr": stderr,
        "bias": choice.bias,
        "coarsest_N": levels[0]["N"],
        "finest_N": levels[-1]["N"],
        "steps": choice.other_steps + sum(level["steps"] for level in levels),
        "remarks": tuple(_remarks(run, sample_sets, choice)),
    }
    return cells | request | figures, levels


def _level_row(run: Run, sample_sets: SampleSets, sample_set: SampleSet) -> dict[str, Any]:
    estimate, steps = (
        sample_sets.estimate(run, sample_set),
        sample_sets.job(sample_set).measure.grids.steps,
    )
    return {
        "N": steps[-1],
        "paths": estimate.paths,
        "mean": estimate.mean,
        "stderr": estimate.stderr,
        "variance": estimate.variance,
        "steps": estimate.paths * sum(steps),
        "cost": estimate.paths * sample_sets.costs.of_a_path(sample_set),
    }


def _remarks(run: Run, sample_sets: SampleSets, choice: Choice) -> Iterator[Remark | str]:
    if not run.is_whole:
        yield General.UNFINISHED()
    if choice.has_heavy_tails:
        yield ("its tails are heavy, so the error is uncertain")
    if choice.forward is not None:
        yield ("the price has heavy tails, so the forward was taken out and valued exactly")
    objection = quadrature.objection(run.cached, sample_sets.place(choice.last))
    if objection and sample_sets.contract.payoff.has_exact_price:
        yield f"the bias is sampled, with no quadrature, since {objection}"
    first = SampleSet(PRICE, choice.first)
    estimate = sample_sets.estimate(run, first)
    has_few = estimate.informative_paths < FEW_PATHS and estimate.rare_amount > 0
    if has_few and not choice.has_heavy_tails:
        yield ("few paths pay anything unusual, so the error allows for what none saw")
        if sample_sets.contract.strike is not None:
            yield f"check the strike against s0 = {sample_sets.pair.series.model.s0:g}"
