"""What a run keeps of each price, and the tables that are made from it."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from cirheston_cli.analysis.pricing.multilevel import SampleSet, sets_between
from cirheston_cli.analysis.pricing.parts import SampleSets
from cirheston_cli.contracts import parity
from cirheston_cli.contracts.contract import Contract
from cirheston_cli.contracts.payoff_range import FEW_PATHS
from cirheston_cli.study.plan import ModelAndScheme, Run

CACHE_NAME = "prices"
COLUMNS = ["model", "scheme", "payoff", "strike", "price", "rmse", "stderr", "bias", "finest_N"]
COLUMNS += ["steps", "note", "target_rmse", "coarsest_N", "method", "exact", "fixings"]


class Choice(NamedTuple):
    """What was decided for one contract under one model. The defaults are those of format 2."""

    model: str
    contract: str
    target: float
    scheme: str
    first: int
    last: int
    bias: float
    method: str
    other_steps: int  # of the parts that only informed the choice
    note: str
    shifts_maxima: bool = True
    forward: float | None = None  # its value, if the contract was sampled without it


def price_tables(run: Run) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row for each price, and a row for each of its levels."""
    prices, levels = [], []
    for choice, pair, contract in _choices(run):
        sampled = contract if choice.forward is None else parity.without_forward(contract)
        parts = SampleSets(run.plan, pair, sampled, choice.shifts_maxima)
        used, m = sets_between(choice.first, choice.last), pair.series.model
        if not all(parts.name(part) in run.samples for part in used):
            continue
        cells: dict[str, Any] = pair.cells | {
            "payoff": contract.payoff.name,
            "strike": contract.strike_at(m.s0),
        }
        rows = [cells | _level_row(run, parts, part) for part in used]
        rows[0]["mean"] += choice.forward or 0.0
        stderr = math.hypot(*(row["stderr"] for row in rows))
        figures = {
            "price": sum(row["mean"] for row in rows),
            "rmse": math.hypot(stderr, choice.bias),
            "stderr": stderr,
            "bias": choice.bias,
            "finest_N": rows[-1]["N"],
            "steps": choice.other_steps + sum(row["steps"] for row in rows),
            "note": "; ".join(_notes(run, parts, choice)),
            "target_rmse": choice.target,
            "coarsest_N": rows[0]["N"],
            "method": choice.method,
            "exact": contract.exact_price(m),
            "fixings": contract.fixings or math.nan,
        }
        prices.append(cells | figures)
        levels += rows
    return pd.DataFrame(prices, columns=COLUMNS), pd.DataFrame(levels)


def _choices(run: Run) -> Iterator[tuple[Choice, ModelAndScheme, Contract]]:
    pairs = {tuple(pair.cells.values()): pair for pair in run.plan.pairs}
    contracts = {contract.key: contract for contract in run.study.contracts}
    for choice in (Choice(*stored) for stored in run.cached.get(CACHE_NAME, [])):
        if pair := pairs.get((choice.model, choice.scheme)):
            yield choice, pair, contracts[choice.contract]


def _level_row(run: Run, parts: SampleSets, part: SampleSet) -> dict[str, Any]:
    term, steps = parts.term(run, part), parts.job(part).measure.grids.steps
    return {
        "N": steps[-1],
        "paths": term.paths,
        "mean": term.mean,
        "stderr": term.stderr,
        "variance": term.variance,
        "steps": term.paths * sum(steps),
        "cost": term.paths * parts.costs.of_a_path(part),
    }


def _notes(run: Run, parts: SampleSets, choice: Choice) -> Iterator[str]:
    if choice.note:
        yield choice.note
    if choice.forward is not None:
        yield "the price has heavy tails, so the forward was taken out and valued exactly"
    term, telling = parts.term_and_telling_paths(run, sets_between(choice.first, choice.last)[0])
    if telling < FEW_PATHS and term.rare_amount > 0 and not choice.note:
        note = "few paths pay anything unusual, so the error allows for what none saw"
        if parts.contract.strike is not None:
            note += f"; check the strike against s0 = {parts.pair.series.model.s0:g}"
        yield note
