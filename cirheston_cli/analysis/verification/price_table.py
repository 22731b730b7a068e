"""Reads a table of an engine's European prices."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from cirheston_cli.analysis.strong.foreign_columns import STEP_COUNTS
from cirheston_cli.analysis.verification import limits
from cirheston_cli.contracts import amounts
from cirheston_cli.contracts.contract import Contract
from cirheston_cli.contracts.payoffs import PAYOFFS, European
from cirheston_cli.inputs import csv_file
from cirheston_cli.inputs.names import look_up, normalised_name
from cirheston_cli.inputs.tables import tables_in
from cirheston_cli.problems import InputError, Problem, listed
from cirheston_cli.study import values
from cirheston_cli.study.engine_output import EngineOutput
from cirheston_cli.study.study import Study

_SPELLINGS = {
    "type": "type optiontype option payoff callput putcall cp right kind",
    "strike": "strike k strikeprice",
    "steps": " ".join(STEP_COUNTS),
    "price": "price pv npv value premium mcprice optionprice estimate mean",
    "stderr": "stderr se sem stderror standarderror pricestderr mcstderr mcerror errorestimate",
    "T": "t maturity expiry ttm tenor timetomaturity",
    "engine": "scheme engine method model",
}
_COLUMNS = dict.fromkeys(_SPELLINGS, str) | {"steps": int, "price": float, "stderr": float}
_REQUIRED = ("strike", "steps", "price", "stderr")
_TYPES = {
    spelling: PAYOFFS[f"european-{word}"]
    for word in ("call", "put")
    for spelling in (word, word[0], f"european-{word}")
}
# A table with more decimals than these has no rounding to speak of.
_MOST_DECIMALS = 8


class Quote(NamedTuple):
    contract: Contract
    T: float
    steps: int
    price: float
    stderr: float


def has_prices(header: Sequence[Any]) -> bool:
    return {"strike", "price"} <= set(_roles(header))


def _roles(header: Sequence[Any]) -> list[str | None]:
    """Of several columns that could stand for one thing, that with the most usual name does."""
    names = [normalised_name(name) for name in header]
    chosen = {
        next((one for one in spellings.split() if one in names), None): role
        for role, spellings in _SPELLINGS.items()
    }
    return [chosen.get(name) for name in names]


def read_quotes(given: EngineOutput, study: Study) -> list[Quote]:
    if given.file:
        tables, header = tables_in(given.path, [has_prices])
        table = next(iter(tables.values()), None)
    else:
        table = csv_file.find_table(Path("the table"), given.content, has_prices)
        header = given.content.partition("\n")[0].split(",")
    place, header = (table.place, table.header) if table else (given.name or "the table", header)
    roles = _roles(header)
    if (missing := [name for name in _REQUIRED if name not in roles]) or table is None:
        raise InputError(
            f"{place}: has no column {', '.join(missing)}. It has: {listed(header, 20)}"
        )
    rows = csv_file.typed(table, roles, _COLUMNS)
    if len(rows) > limits.MOST_PRICES:
        raise InputError(f"{place}: has more prices than the limit of {limits.MOST_PRICES:,}")
    if "engine" in rows and len(engines := list(rows["engine"].unique())) > 1:
        raise InputError(f"{place}: has the prices of {listed(engines, 4)}; verify one at a time")
    if "type" not in rows:
        payoffs = [contract.payoff for contract in study.contracts]
        if len(set(payoffs)) != 1 or not isinstance(payoffs[0], European):
            raise InputError(f"{place}: has no column type; give --payoff call or --payoff put")
        rows["type"] = payoffs[0].name
    return _quotes(place, rows, study)


def _quotes(place: str, rows: pd.DataFrame, study: Study) -> list[Quote]:
    [model] = study.models
    parsers: dict[str, Callable[[Any], Any]] = {
        "type": lambda cell: look_up(cell, _TYPES, "type"),
        "strike": amounts.parser("%"),
        "T": values.maturity,
        "steps": values.whole_from(1, limits.MOST_STEPS, limits.STEP_LIMIT),
        "price": values.real_from(0),
        "stderr": values.real_from(0),
    }
    quotes, problems = [], []
    for line, row in rows.to_dict("index").items():
        cells = {"T": model.T}
        for name in [name for name in parsers if name in row]:
            try:
                cells[name] = parsers[name](None if pd.isna(row[name]) else row[name])
            except InputError as error:
                problems.append(Problem(f"{place}, line {line}: {name}: {error}"))
        if len(cells) == len(parsers):
            payoff: Any = cells["type"]
            contract = Contract(payoff, amounts.in_price_units(cells["strike"], model.s0))
            quotes.append(
                Quote(contract, cells["T"], int(cells["steps"]), cells["price"], cells["stderr"])
            )
    if not (problems or any(quote.stderr for quote in quotes)):
        problems.append(Problem(f"{place}: every stderr is zero, which no sample gives"))
    grids = {(quote.steps, quote.T) for quote in quotes}
    if len(grids) > limits.MOST_GRIDS or sum(steps for steps, _ in grids) > limits.STEPS_OF_A_TABLE:
        problems.append(Problem(f"{place}: is past {limits.GRID_LIMIT}; split it by maturity"))
    if problems:
        raise InputError(*problems)
    return quotes


def rounding_of(quotes: Sequence[Quote]) -> float:
    """Half a unit of the last decimal that any price has."""
    for decimals in range(_MOST_DECIMALS):
        if all(
            math.isclose(round(one.price, decimals), one.price, rel_tol=1e-12) for one in quotes
        ):
            return 10.0**-decimals / 2
    return 0.0
