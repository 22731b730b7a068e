"""Tables of prices, biases and weak rates."""

import math

import pandas as pd

from cirheston_cli.analysis.options.bias import CASE_COLUMNS
from cirheston_cli.output import wording
from cirheston_cli.output.layouts.parts import by_scheme, notes, steps
from cirheston_cli.output.text_formats import Block, Table
from cirheston_cli.output.wording import Row, groups, number, split, with_stderr

_METHODS = {
    "quadrature": "quadrature computes a bias without sampling, with an error estimate in brackets",
    "reference": "reference is the price less that of a far better scheme on the same paths",
    "sampled": "sampled is the price less the exact price",
    "extrapolated": "extrapolated is the sum of the differences, continued to the limit",
}


def bias_blocks(bias: pd.DataFrame) -> list[Block]:
    figures = ("price", "difference", "bias")
    blocks: list[Block] = []
    for rows in groups(bias, *CASE_COLUMNS, "scheme"):
        first = rows[0]
        title = f"{first['model']}, {first['scheme']}: {wording.option_name(first)}"
        title += "" if math.isnan(first["exact"]) else f", exact price {first['exact']:.6f}"
        cells = [
            [steps(row), *(with_stderr(row[f], row[f"{f}_stderr"]) for f in figures), row["method"]]
            for row in rows
        ]
        header = ["N", "Price", "Difference to 2N", "Bias", "Method"]
        blocks.append(Table(title, header, cells, notes(rows, "N", prefix="N = ")))
    return [*blocks, methods_key(bias)]


def methods_key(table: pd.DataFrame) -> str:
    used = "; ".join(text for method, text in _METHODS.items() if method in set(table["method"]))
    return "Standard errors are in brackets." + f" Methods: {used}." * bool(used)


def smile_blocks(smile: pd.DataFrame) -> list[Block]:
    """`smile` has many strikes, on one grid."""
    return [
        by_scheme(
            f"{rows[0]['model']}: bias of the {rows[0]['payoff']} at N = {rows[0]['N']}, by strike",
            sorted(rows, key=lambda row: row["strike"]),
            "Strike",
            lambda row: number(row["strike"], ".10g"),
            _bias_cell,
        )
        for rows in groups(smile, "model", "payoff")
    ]


def sweep_blocks(bias: pd.DataFrame, every_grid: bool) -> list[Block]:
    """Biases by the varied value: on every grid, or on the only one that `bias` has."""

    def line(row: Row) -> str:
        value = number(row["value"], ".10g")
        return f"{value}, N = {steps(row)}" if every_grid else value

    blocks: list[Block] = []
    for rows in groups(bias, "base_model", *CASE_COLUMNS[1:]):
        title = f"{rows[0]['base_model']}: bias of the {wording.option_name(rows[0])}"
        title += f", by {rows[0]['varied']}" + ("" if every_grid else f", at N = {rows[0]['N']}")
        blocks.append(by_scheme(title, rows, rows[0]["varied"], line, _bias_cell))
    return [*blocks, methods_key(bias)]


def _bias_cell(row: Row) -> str:
    return with_stderr(row["bias"], row["bias_stderr"])


def weak_rate_blocks(rates: pd.DataFrame) -> list[Block]:
    if "varied" in rates:
        return [_weak_sweep(rows) for rows in groups(rates, "base_model", *CASE_COLUMNS[1:])]
    return [
        Table(
            f"{wording.model_title(rows[0])}: weak rate of the {wording.option_name(rows[0])}",
            ["Scheme", "N", "Rate, 95% interval", "Proved", "Fitted to"],
            [
                [r["scheme"], wording.window(r), wording.rate(r, 3), wording.proved(r), r["method"]]
                for r in rows
            ],
            notes(rows, "scheme"),
        )
        for rows in groups(rates, *CASE_COLUMNS)
    ]


def _weak_sweep(rows: list[Row]) -> Table:
    title = f"{rows[0]['base_model']}: weak rate of the {wording.option_name(rows[0])}"
    table = by_scheme(
        title,
        rows,
        rows[0]["varied"],
        lambda r: number(r["value"], ".10g"),
        lambda r: wording.rate(r, 3),
    )
    return table._replace(notes=notes(rows, "model", "scheme"))


def price_blocks(prices: pd.DataFrame, levels: pd.DataFrame) -> list[Block]:
    """The levels of each price, if there are few, and then the prices."""
    blocks: list[Block] = level_blocks(levels) if len(prices) <= 4 else []
    for rows in groups(prices, "payoff"):
        lines = [
            [
                row["model"],
                number(row["strike"], ".10g"),
                with_stderr(row["price"], row["rmse"]),
                *(number(row[key], ".2g") for key in ("stderr", "bias")),
                row["scheme"],
                number(row["finest_N"], ".0f"),
            ]
            for row in rows
        ]
        header = ["Model", "Strike", "Price (rmse)", "Stderr", "Bias", "Scheme", "Finest N"]
        blocks.append(
            Table(f"Price of the {rows[0]['payoff']}", header, lines, notes(rows, "model"))
        )
    return blocks


def level_blocks(levels: pd.DataFrame) -> list[Block]:
    blocks: list[Block] = []
    for rows in split(levels.to_dict("records"), *CASE_COLUMNS):
        total = sum(row["cost"] for row in rows)
        lines = [
            [
                steps(row),
                number(row["paths"], ",.0f"),
                with_stderr(row["mean"], row["stderr"]),
                number(row["variance"], ".3g"),
                number(row["steps"], ".2e"),
                number(100 * row["cost"] / total, ".0f"),
            ]
            for row in rows
        ]
        first = rows[0]
        title = f"{first['model']}, {first['scheme']}: levels of the {wording.option_name(first)}"
        header = ["N", "Paths", "Mean (stderr)", "Variance", "Steps", "Cost, %"]
        key = ["The first mean is a price, and each other one the change from N/2."] * (
            len(rows) > 1
        )
        blocks.append(Table(title, header, lines, key))
    return blocks
