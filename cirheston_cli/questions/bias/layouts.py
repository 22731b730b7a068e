"""Biases and weak rates as tables, and which of many strikes and grids they show."""

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd

from cirheston_cli.display.text_formats import Block, Number, Table
from cirheston_cli.display.wording import (
    ABSENT,
    DIGITS_OF_A_PRICE,
    Row,
    by_scheme,
    fixed,
    groups,
    model_title,
    number,
    split,
    steps_text,
    supported_digits,
    symbol,
    tabled,
    varied_value,
    with_stderr,
)
from cirheston_cli.notation import figure
from cirheston_cli.questions.bias.series import CASE_COLUMNS
from cirheston_cli.questions.errors.layouts import (
    notes,
    on_the_noise,
    proved_text,
    rate_text,
    table_of_orders,
    window_text,
    with_dagger_explained,
)
from cirheston_cli.questions.errors.power_law import CLEAR
from cirheston_cli.study.study import Study

# With more strikes or varied values than these, the bias is shown across them on one grid only.
_FEW_STRIKES = _FEW_VALUES = 4
# That grid is the nearest to this many steps, a count that pricers use.
_USUAL_STEPS = 64
_METHODS = {
    "quadrature": "quadrature computes a bias without sampling, with an error estimate in brackets",
    "reference": "reference is the price less that of a far better scheme on the same paths",
    "sampled": "sampled is the price less the exact price",
}


def option_name(row: Row) -> str:
    if math.isnan(row["strike"]):
        return str(row["payoff"])
    return f"{row['payoff']} at {figure(row['strike'], 6)}"


def typed_tolerance(row: Row) -> str:
    return str(row["tolerance_given"] or figure(row["tolerance"]))


def from_to(numbers: Iterable[float], digits: int = 3, unit: str = "") -> str:
    ordered = sorted(numbers)
    return " to ".join(dict.fromkeys(figure(ordered[end], digits) + unit for end in (0, -1)))


def of_the_price(errors: Iterable[float], prices: Iterable[float]) -> list[str]:
    """A phrase for the errors as shares of their prices, if any price is known."""
    pairs = zip(errors, prices, strict=True)
    shares = [100 * error / abs(price) for error, price in pairs if abs(price) > 0 and error > 0]
    return [f"{from_to(shares, 2, '%')} of the price"] if shares else []


def central(study: Study, table: pd.DataFrame) -> pd.DataFrame:
    """With many strikes, only the rows of the one nearest to s0."""
    if len(study.strikes) <= _FEW_STRIKES:
        return table
    spots = {case.model.name: case.model.s0 for case in study.cases}
    log_moneyness = np.log(table["strike"] / table["model"].map(spots))
    # A payoff without a strike counts as being at s0.
    distance = pd.Series(np.nan_to_num(np.abs(log_moneyness)), table.index)
    least = distance.groupby([table["model"], table["payoff"]]).transform("min")
    return table[distance == least]


def smile_of(study: Study, bias: pd.DataFrame) -> pd.DataFrame | None:
    """The biases across strikes on one grid, if there are many strikes."""
    rows = bias.dropna(subset="strike")
    return None if len(study.strikes) <= _FEW_STRIKES or rows.empty else on_one_grid(rows)


def on_one_grid(bias: pd.DataFrame) -> pd.DataFrame:
    steps: int = min(bias["N"], key=lambda n: abs(np.log(n / _USUAL_STEPS)))
    return bias[bias["N"] == steps]


def bias_blocks(study: Study, bias: pd.DataFrame) -> list[Block]:
    smile = smile_of(study, bias)
    blocks = [] if smile is None else smile_blocks(smile)
    bias = central(study, bias)
    for rows in groups(bias, *CASE_COLUMNS, "scheme"):
        first = rows[0]
        title = f"{first['model']}, {first['scheme']}: {option_name(first)}"
        if not math.isnan(first["exact"]):
            title += f", exact price {figure(first['exact'], 7)}"
        has_rounds = any(row.get("bias_paths", 0) > row.get("paths", 0) for row in rows)
        lines = [
            {
                "N": steps_text(row),
                "Bias": bias_cell(row),
                "Yield, bp": number(row["bias_yield"], 3),
                "Method": row["method"],
                "Paths of the bias": fixed(row["bias_paths"], ",.0f") if has_rounds else ABSENT,
                "Price": with_stderr(row["price"], row["price_stderr"], DIGITS_OF_A_PRICE),
                "Difference to 2N": with_stderr(row["difference"], row["difference_stderr"]),
            }
            for row in rows
        ]
        said = notes(rows, "N", prefix="N = ")
        blocks.append(tabled(title, lines, said, optional=["Yield, bp", "Paths of the bias"]))
    return [*blocks, methods_key(bias)]


def methods_key(table: pd.DataFrame) -> str:
    key = "Standard errors are in brackets."
    if used := [text for method, text in _METHODS.items() if method in set(table["method"])]:
        key += f" Methods: {'; '.join(used)}."
    return key


def smile_blocks(smile: pd.DataFrame) -> list[Block]:
    """`smile` has many strikes, on one grid."""

    def strike(row: Row) -> str:
        return number(row["strike"], 10)

    blocks: list[Block] = []
    for rows in groups(smile, "model", "payoff"):
        first = rows[0]
        title = f"{first['model']}: bias of the {first['payoff']} at N = {first['N']}, by strike"
        by_strike = sorted(rows, key=lambda row: row["strike"])
        blocks.append(by_scheme(title, by_strike, "Strike", strike, bias_cell))
    return blocks


def sweep_blocks(bias: pd.DataFrame) -> list[Block]:
    """Biases by the varied value: on every grid, or on one if there are many values."""
    every_grid = bias["value"].nunique() <= _FEW_VALUES
    bias = bias if every_grid else on_one_grid(bias)

    def line(row: Row) -> str:
        return f"{varied_value(row)}, N = {steps_text(row)}" if every_grid else varied_value(row)

    blocks: list[Block] = []
    for rows in groups(bias, "base_model", "payoff", "strike"):
        first = rows[0]
        title = f"{first['base_model']}: bias of the {option_name(first)}, by {first['varied']}"
        if not every_grid:
            title += f", at N = {first['N']}"
        blocks.append(by_scheme(title, rows, symbol(first["varied"]), line, bias_cell))
    return [*blocks, methods_key(bias)]


def bias_cell(row: Row) -> str:
    return with_stderr(row["bias"], row["bias_stderr"])


def weak_rate_blocks(rates: pd.DataFrame) -> list[Block]:
    if "varied" in rates:
        tables = map(_weak_sweep, groups(rates, "base_model", "payoff", "strike"))
    else:
        tables = map(_weak_rates, groups(rates, *CASE_COLUMNS))
    return [with_dagger_explained(table, is_weak=True) for table in tables]


def _weak_rates(rows: list[Row]) -> Table:
    title = f"{model_title(rows[0])}: weak rate of the {option_name(rows[0])}"
    header = ["Scheme", "N", "Rate, 95% interval", "Proved", "Fitted to"]
    lines = [
        [row["scheme"], window_text(row), rate_text(row), proved_text(row), row["method"]]
        for row in rows
    ]
    return Table(title, header, lines, notes(rows, "scheme"))


def _weak_sweep(rows: list[Row]) -> Table:
    title = f"{rows[0]['base_model']}: weak rate of the {option_name(rows[0])}"
    table = by_scheme(title, rows, symbol(rows[0]["varied"]), varied_value, rate_text)
    return table._replace(notes=notes(rows, "model", "scheme"))


def order_blocks(bias: pd.DataFrame) -> list[Block]:
    def is_clear(row: Row) -> bool:
        return not abs(row["bias"]) <= CLEAR * row["bias_stderr"]

    def cell(row: Row) -> str:
        bias = supported_digits(row["bias"], row["bias_stderr"])
        return bias if is_clear(row) else Number(f"({bias})")

    blocks: list[Block] = []
    for rows in groups(bias, *CASE_COLUMNS):
        option = option_name(rows[0])
        title = f"{rows[0]['model']}: bias of the {option}, and its observed order"
        table = table_of_orders(title, list(split(rows, "scheme")), cell)
        said = on_the_noise(list(filter(is_clear, rows)), "bias", "bias_stderr")
        if not all(map(is_clear, rows)):
            said.append(f"A bias in brackets is within {CLEAR} standard errors of zero.")
        blocks.append(table._replace(notes=[*said, *table.notes]))
    return blocks
