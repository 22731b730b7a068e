"""How far each scheme is from the minimal error, as tables and in a sentence."""

import math
from collections.abc import Callable, Collection, Iterator

import pandas as pd

from cirheston_cli.display.text_formats import Block, Table
from cirheston_cli.display.wording import Row, groups, has, model_title, number, split, with_margin
from cirheston_cli.problems import listed
from cirheston_cli.questions.errors.errors import OfAnError
from cirheston_cli.questions.errors.layouts import (
    notes,
    rate_text,
    window_text,
    with_dagger_explained,
)
from cirheston_cli.questions.errors.power_law import Z_95
from cirheston_cli.questions.errors.words import who
from cirheston_cli.questions.minimal.bracket import MINIMAL
from cirheston_cli.study.consistency.faults import Limit

_KEY = (
    "Each scheme's error is a multiple of the middle of the bracket. With a growth above 0, the "
    "scheme falls behind on these grids. ± is the 95% interval."
)


def on_the_finest_grid(
    brackets: pd.DataFrame, efficiency: pd.DataFrame, rates: pd.DataFrame
) -> pd.DataFrame:
    """A row for each scheme, quantity and p, with all that the tables and the findings need."""
    line = ["model", "quantity", "p"]
    finest = brackets.loc[
        brackets["N"] == brackets["N"].max(), [*line, "N", "feller", "low", "high"]
    ]
    least = rates.loc[
        rates["scheme"] == MINIMAL, [*line, "N_from", "N_to", "rate", "ci_high", "not_asymptotic"]
    ]
    growths = rates[[*line, "scheme", "growth", "growth_stderr"]]
    return efficiency.merge(finest).merge(least).merge(growths)


def distance_tables(finest: pd.DataFrame) -> list[Block]:
    """Each has a column for each quantity and p."""
    blocks: list[Block] = []
    for rows in groups(finest, "model"):
        rows = [row | {"column": f"L{row['p']} of {row['quantity']}"} for row in rows]
        columns = [of_a_column[0] for of_a_column in split(rows, "column")]
        names, said = [row["column"] for row in columns], notes(rows, "scheme", "column")
        lines = [
            ["Minimal, at least", *(number(row["low"], 3) for row in columns)],
            ["Minimal, at most", *(number(row["high"], 3) for row in columns)],
            ["Its rate", *map(rate_text, columns)],
            *_of_each_scheme(rows, _ratio),
        ]
        title = f"{model_title(rows[0])}: errors against the solution at N = {rows[0]['N']}"
        if has_rates := any(math.isfinite(row["rate"]) for row in columns):
            title += f", rate on N = {window_text(rows[0])}"
        blocks.append(with_dagger_explained(Table(title, ["Error", *names], lines, said)))
        if has_rates:
            title = f"{rows[0]['model']}: those multiples go like N^growth"
            blocks.append(Table(title, ["Growth", *names], _of_each_scheme(rows, _growth), said))
    return [*blocks, _KEY]


def _of_each_scheme(rows: list[Row], cell: Callable[[Row], str]) -> list[list[str]]:
    return [[same[0]["scheme"], *map(cell, same)] for same in split(rows, "scheme")]


def _ratio(row: Row) -> str:
    # A scheme with the Lévy area may have a tiny ratio, which still gets two digits.
    decimals = 1 - math.floor(math.log10(row["ratio"])) if 0 < row["ratio"] < 1 else 2
    return with_margin(row["ratio"], Z_95 * row["ratio_stderr"], decimals)


def _growth(row: Row) -> str:
    return with_margin(row["growth"], Z_95 * row["growth_stderr"], 2)


def findings(finest: pd.DataFrame, rough_models: Collection[str]) -> Iterator[str]:
    """On the lowest power p that was measured."""
    for rows in groups(finest[finest["p"] == finest["p"].min()], "quantity"):
        N, error = rows[0]["N"], f"L{rows[0]['p']} error of {rows[0]['quantity']}"
        # The minimal error is no bound for these, and the tables mark them.
        bound = [row for row in rows if not has(row, *Limit, OfAnError.SEES_THE_AREA)]
        bound = [row for row in bound if math.isfinite(row["ratio"])]
        if all(row["high"] == 0 for row in rows):
            yield f"The grid's points leave nothing open, so the least possible {error} is zero."
        elif bound:
            bound.sort(key=lambda row: row["ratio"])
            ends = [f"{_ratio(row)} ({who(row)})" for row in (bound[0], bound[-1])]
            times = " to ".join(dict.fromkeys(ends))
            yield f"At N = {N}, the {error} is {times} times the least possible."
        else:
            yield f"No scheme has an {error} that can be set against the least possible one."
    if rough_models:
        models = listed(list(rough_models), 5)
        yield f"The figures of {models} are rough, since the solver is too coarse."
