"""Prices and their levels, as tables and in sentences."""

from collections.abc import Iterator

import pandas as pd

from cirheston_cli.display.text_formats import Block
from cirheston_cli.display.wording import (
    ABSENT,
    DIGITS_OF_A_PRICE,
    fixed,
    groups,
    number,
    steps_text,
    tabled,
    with_stderr,
)
from cirheston_cli.notation import figure
from cirheston_cli.questions.bias.layouts import option_name
from cirheston_cli.questions.bias.series import CASE_COLUMNS
from cirheston_cli.questions.bias.words import MOST_OPTIONS
from cirheston_cli.questions.errors.layouts import notes


def price_blocks(prices: pd.DataFrame) -> list[Block]:
    blocks: list[Block] = []
    for rows in groups(prices, "payoff"):
        lines = [
            {
                "Model": row["model"],
                "Strike": number(row["strike"], 10),
                "Price (rmse)": with_stderr(row["price"], row["rmse"], DIGITS_OF_A_PRICE),
                "Exact": number(row["exact"], 7),
                "Stderr": number(row["stderr"], 2),
                "Bias": number(row["bias"], 2),
                "Scheme": row["scheme"] or ABSENT,
                "Finest N": fixed(row["finest_N"], ".0f"),
            }
            for row in rows
        ]
        title = f"Price of the {rows[0]['payoff']}"
        blocks.append(tabled(title, lines, notes(rows, "model"), optional=["Strike", "Exact"]))
    return blocks


def level_blocks(levels: pd.DataFrame) -> list[Block]:
    blocks: list[Block] = []
    for rows in groups(levels, *CASE_COLUMNS):
        total = sum(row["cost"] for row in rows)
        lines = [
            {
                "N": steps_text(row),
                "Paths": fixed(row["paths"], ",.0f"),
                "Mean (stderr)": with_stderr(row["mean"], row["stderr"], DIGITS_OF_A_PRICE),
                "Variance": number(row["variance"], 3),
                "Steps": number(row["steps"], 3),
                "Cost, %": fixed(100 * row["cost"] / total, ".0f"),
            }
            for row in rows
        ]
        title = f"{rows[0]['model']}, {rows[0]['scheme']}: levels of the {option_name(rows[0])}"
        key = "The first mean is a price, and each other one the change from N/2."
        blocks.append(tabled(title, lines, [key] if len(rows) > 1 else []))
    return blocks


def price_findings(prices: pd.DataFrame) -> Iterator[str]:
    priced = prices.dropna(subset="price")
    if missing := len(prices) - len(priced):
        yield f"{missing} of the {len(prices)} prices could not be given; the table says why."
    for row in priced.to_dict("records")[:MOST_OPTIONS]:
        # The price is rounded as in the table, where its error follows in brackets.
        price = with_stderr(row["price"], row["rmse"], DIGITS_OF_A_PRICE)
        value, _, error = price.partition(" ")
        grids = f"{row['finest_N']:.0f}"
        if row["coarsest_N"] < row["finest_N"]:
            grids = f"{row['coarsest_N']:.0f}..{grids}"
        yield (
            f"Under {row['model']}, the {option_name(row)} is worth {value}, with a root "
            f"mean square error of {error.strip('()') or 0}: {row['scheme']} on N = {grids}, "
            f"{figure(row['steps'], 2)} steps in all."
        )
