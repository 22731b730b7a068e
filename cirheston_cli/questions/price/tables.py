"""What a run keeps of each price, and the tables that are made from it."""

import math
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import pandas as pd

from cirheston_cli.display.wording import Row
from cirheston_cli.exact import parity
from cirheston_cli.exact.contract import Contract
from cirheston_cli.exact.payoff_range import FEW_PATHS
from cirheston_cli.questions.bias import quadrature
from cirheston_cli.questions.price.multilevel import PRICE, SampleSet, sets_between
from cirheston_cli.questions.price.sample_sets import SampleSets
from cirheston_cli.remarks import General, Remark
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
    choices = {(one["model"], one["contract"]): one for one in run.cached.get(CACHE_NAME, [])}
    refusals = {(model, key): reason for model, key, reason in run.cached.get(REFUSALS, [])}
    prices, levels = [], []
    for pairs, contract in product(run.plan.by_model(), run.study.contracts):
        m, case = pairs[0].series.model, (pairs[0].case.model.name, contract.key)
        request = {
            "model": case[0],
            "payoff": contract.payoff.name,
            "strike": contract.strike_at(m.s0),
            "target_rmse": contract.in_price_units(run.study.allowed_error or math.nan, m),
            "exact": contract.exact_price(m),
            "fixings": contract.fixings or math.nan,
        }
        if case in refusals:
            why = f"no price. {refusals[case].removesuffix('.')}"
            prices.append(request | {"scheme": "", "method": "", "remarks": (why,)})
            continue
        # The user may have narrowed the results to other schemes.
        for pair in pairs if case in choices else ():
            if (choice := Choice(**choices[case])).scheme == pair.scheme.name:
                request |= {"scheme": choice.scheme, "target_rmse": choice.target}
                figures, own_levels = _figures(run, choice, pair, contract)
                prices.append(request | figures | {"method": choice.method})
                levels += [request | level for level in own_levels]
    return pd.DataFrame(prices, columns=COLUMNS), pd.DataFrame(levels, columns=_LEVEL_COLUMNS)


def _figures(
    run: Run, choice: Choice, pair: ModelAndScheme, contract: Contract
) -> tuple[Row, list[Row]]:
    """Those of a price, and those of each of its levels."""
    sampled = contract if choice.forward is None else parity.without_forward(contract)
    sample_sets = SampleSets(run.plan, pair, sampled)
    summed = sets_between(choice.first, choice.last)
    if not all(sample_sets.name(sample_set) in run.samples for sample_set in summed):
        return {"remarks": ("the run is unfinished, and one of its levels is missing",)}, []

    levels = [_level_row(run, sample_sets, sample_set) for sample_set in summed]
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
    return figures, levels


def _level_row(run: Run, sample_sets: SampleSets, sample_set: SampleSet) -> Row:
    estimate = sample_sets.estimate(run, sample_set)
    steps = sample_sets.job(sample_set).measure.grids.steps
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
        yield "its tails are heavy, so the error is uncertain"
    if choice.forward is not None:
        yield "the price has heavy tails, so the forward was taken out and valued exactly"
    objection = quadrature.objection(run.cached, sample_sets.place(choice.last))
    if objection and sample_sets.contract.payoff.has_exact_price:
        yield f"the bias is sampled, with no quadrature, since {objection}"
    first = SampleSet(PRICE, choice.first)
    estimate = sample_sets.estimate(run, first)
    has_few = estimate.informative_paths < FEW_PATHS and estimate.rare_amount > 0
    if has_few and not choice.has_heavy_tails:
        yield "few paths pay anything unusual, so the error allows for what none saw"
        if sample_sets.contract.strike is not None:
            yield f"check the strike against s0 = {sample_sets.pair.series.model.s0:g}"
