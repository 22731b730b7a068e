"""Tables of biases, weak rates, advice and prices."""

import math

import pandas as pd

from cirheston_cli.notation import figure
from cirheston_cli.output import wording
from cirheston_cli.output.layouts.common import (
    by_scheme,
    notes,
    steps,
    varied_value,
    with_dagger_explained,
)
from cirheston_cli.output.text_formats import Block, Table
from cirheston_cli.output.wording import (
    ABSENT,
    DIGITS_OF_A_PRICE,
    Row,
    fixed,
    groups,
    number,
    split,
    with_stderr,
)
from cirheston_cli.questions.advice.tables import UNDECIDED, UNFINISHED, WITHIN
from cirheston_cli.questions.bias.series import CASE_COLUMNS
from cirheston_cli.runs.timing import TIMED_PATHS

# With more prices than this, their levels are not printed.
_FEW_PRICES = 4
_METHODS = {
    "quadrature": "quadrature computes a bias without sampling, with an error estimate in brackets",
    "reference": "reference is the price less that of a far better scheme on the same paths",
    "sampled": "sampled is the price less the exact price",
    "extrapolated": "extrapolated is the sum of the differences, continued to the limit",
}


def bias_blocks(bias: pd.DataFrame) -> list[Block]:
    blocks: list[Block] = []
    for rows in groups(bias, *CASE_COLUMNS, "scheme"):
        first = rows[0]
        title = f"{first['model']}, {first['scheme']}: {wording.option_name(first)}"
        if not math.isnan(first["exact"]):
            title += f", exact price {figure(first['exact'], 7)}"
        header = ["N", "Price", "Difference to 2N", "Bias", *_yield_heading(rows), "Method"]
        has_rounds = any(row.get("bias_paths", 0) > row.get("paths", 0) for row in rows)
        header += ["Paths of the bias"] if has_rounds else []
        lines = []
        for row in rows:
            price = with_stderr(row["price"], row["price_stderr"], DIGITS_OF_A_PRICE)
            difference = with_stderr(row["difference"], row["difference_stderr"])
            biases = [_bias_cell(row), *_yield_cell(row, rows)]
            paths = [fixed(row["bias_paths"], ",.0f")] if has_rounds else []
            lines.append([steps(row), price, difference, *biases, row["method"], *paths])
        blocks.append(Table(title, header, lines, notes(rows, "N", prefix="N = ")))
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
        blocks.append(by_scheme(title, by_strike, "Strike", strike, _bias_cell))
    return blocks


def sweep_blocks(bias: pd.DataFrame, every_grid: bool) -> list[Block]:
    """Biases by the varied value: on every grid, or on the only one that `bias` has."""

    def line(row: Row) -> str:
        return f"{varied_value(row)}, N = {steps(row)}" if every_grid else varied_value(row)

    blocks: list[Block] = []
    for rows in groups(bias, "base_model", "payoff", "strike"):
        first = rows[0]
        title = (
            f"{first['base_model']}: bias of the {wording.option_name(first)}, by {first['varied']}"
        )
        if not every_grid:
            title += f", at N = {first['N']}"
        blocks.append(by_scheme(title, rows, wording.symbol(first["varied"]), line, _bias_cell))
    return [*blocks, methods_key(bias)]


def _bias_cell(row: Row) -> str:
    return with_stderr(row["bias"], row["bias_stderr"])


def _yield_heading(rows: list[Row]) -> list[str]:
    """A bond's bias is shown as a yield too."""
    return ["Yield, bp"] if any(math.isfinite(row["bias_yield"]) for row in rows) else []


def _yield_cell(row: Row, rows: list[Row]) -> list[str]:
    return [number(row["bias_yield"], 3)] if _yield_heading(rows) else []


def _paths_heading(rows: list[Row]) -> list[str]:
    """A bias by quadrature rests on no paths."""
    return ["Paths"] if any(row["paths"] > 0 for row in rows) else []


def _paths_cell(row: Row, rows: list[Row]) -> list[str]:
    return [fixed(row["paths"], ",.0f")] if _paths_heading(rows) else []


def weak_rate_blocks(rates: pd.DataFrame) -> list[Block]:
    if "varied" in rates:
        tables = map(_weak_sweep, groups(rates, "base_model", "payoff", "strike"))
    else:
        tables = map(_weak_rates, groups(rates, *CASE_COLUMNS))
    return [with_dagger_explained(table, is_weak=True) for table in tables]


def _weak_rates(rows: list[Row]) -> Table:
    title = f"{wording.model_title(rows[0])}: weak rate of the {wording.option_name(rows[0])}"
    header = ["Scheme", "N", "Rate, 95% interval", "Proved", "Fitted to"]
    lines = [
        [row["scheme"], wording.window(row), wording.rate(row), wording.proved(row), row["method"]]
        for row in rows
    ]
    return Table(title, header, lines, notes(rows, "scheme"))


def _weak_sweep(rows: list[Row]) -> Table:
    title = f"{rows[0]['base_model']}: weak rate of the {wording.option_name(rows[0])}"
    table = by_scheme(title, rows, wording.symbol(rows[0]["varied"]), varied_value, wording.rate)
    return table._replace(notes=notes(rows, "model", "scheme"))


def price_blocks(prices: pd.DataFrame, levels: pd.DataFrame) -> list[Block]:
    """The levels of each price, if there are few, and then the prices."""
    blocks: list[Block] = level_blocks(levels) if len(prices) <= _FEW_PRICES else []
    for rows in groups(prices, "payoff"):
        has_strikes = any(math.isfinite(row["strike"]) for row in rows)
        lines = [
            [
                row["model"],
                *([number(row["strike"], 10)] if has_strikes else []),
                with_stderr(row["price"], row["rmse"], DIGITS_OF_A_PRICE),
                *(number(row[key], 2) for key in ("stderr", "bias")),
                row["scheme"] or ABSENT,
                fixed(row["finest_N"], ".0f"),
            ]
            for row in rows
        ]
        header = ["Model", "Strike"] if has_strikes else ["Model"]
        header += ["Price (rmse)", "Stderr", "Bias", "Scheme", "Finest N"]
        blocks.append(
            Table(f"Price of the {rows[0]['payoff']}", header, lines, notes(rows, "model"))
        )
    return blocks


def level_blocks(levels: pd.DataFrame) -> list[Block]:
    blocks: list[Block] = []
    for rows in groups(levels, *CASE_COLUMNS):
        total = sum(row["cost"] for row in rows)
        lines = [
            [
                steps(row),
                fixed(row["paths"], ",.0f"),
                with_stderr(row["mean"], row["stderr"], DIGITS_OF_A_PRICE),
                number(row["variance"], 3),
                number(row["steps"], 3),
                fixed(100 * row["cost"] / total, ".0f"),
            ]
            for row in rows
        ]
        first = rows[0]
        title = f"{first['model']}, {first['scheme']}: levels of the {wording.option_name(first)}"
        header = ["N", "Paths", "Mean (stderr)", "Variance", "Steps", "Cost, %"]
        key = []
        if len(rows) > 1:
            key.append("The first mean is a price, and each other one the change from N/2.")
        blocks.append(Table(title, header, lines, key))
    return blocks


def case_blocks(advice: pd.DataFrame) -> list[Block]:
    """A table of advice for each model, payoff and strike."""
    blocks: list[Block] = []
    for rows in groups(advice, *CASE_COLUMNS):
        lines = []
        for row in rows:
            N = steps(row) if row["status"] == WITHIN else ABSENT
            seconds = number(row["seconds"], 2)
            bias = _bias_cell(row)
            if row["bias_N"] > 0 and row["bias_N"] != row["N"]:
                bias += f" at N = {row['bias_N']:.0f}"
            biases = [bias, *_yield_cell(row, rows), *_paths_cell(row, rows)]
            lines.append([row["scheme"], row["status"], N, *biases, seconds])
        header = ["Scheme", "Status", "N", "Bias (stderr)", *_yield_heading(rows)]
        header += _paths_heading(rows)
        header.append(f"Seconds, {TIMED_PATHS:,} paths")
        title = f"{rows[0]['model']}: {wording.option_name(rows[0])}"
        if rows[0]["tolerance"] > 0:
            title += f", bias within {wording.tolerance(rows[0])} with 95% confidence"
        blocks.append(Table(title, header, lines, notes(rows, "scheme")))
    return blocks


def book_table(advice: pd.DataFrame) -> Table:
    """A line for each model, with the N that all its contracts need."""

    def worst(rows: list[Row]) -> Row:
        judged = [row for row in rows if row["method"]] or rows
        return max(judged, key=lambda row: (row["status"] != WITHIN, row["N"]))

    def line(row: Row) -> str:
        if advice["T"].nunique() > 1:
            return f"{row['model']}, T = {figure(row['T'])}"
        return str(row["model"])

    def cell(row: Row) -> str:
        if row["status"] == WITHIN:
            return steps(row)
        return "?" if row["status"] in (UNDECIDED, UNFINISHED) else ABSENT

    rows = [worst(same) for same in split(advice.to_dict("records"), "model", "scheme")]
    table = by_scheme("Steps N that each model needs", rows, "Model", line, cell)
    return table._replace(
        notes=["? is undecided, and - is not reached or not usable. See advice.csv."]
    )


def overall_block(overall: pd.DataFrame, by_the_year: bool) -> Table:
    """Models of several maturities share a count of steps a year, and no N."""
    column, heading = ("steps_per_year", "Steps a year") if by_the_year else ("N", "N")
    rows = [
        [
            row["scheme"],
            number(row[column], 7) if row["status"] == WITHIN else row["status"],
            number(row["seconds"], 2),
            f"{row['model']}, {wording.option_name(row)}",
        ]
        for row in overall.to_dict("records")
    ]
    title = f"For {wording.all_cases(overall['cases'].iloc[0])}"
    return Table(title, ["Scheme", heading, "Seconds", "The case that binds"], rows)
