"""How far each scheme is from the minimal error, as tables and in a sentence."""

import math
from collections.abc import Callable, Collection, Iterator

import pandas as pd

from cirheston_cli.display.text_formats import Block, Table
from cirheston_cli.display.wording import (
    Row,
    groups,
    has,
    model_title,
    number,
    of_the_model,
    split,
    with_margin,
)
from cirheston_cli.notation import figure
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

_OF_A_RATIO = "A scheme's error is a multiple of the bracket's middle. ± is the 95% interval."
_OF_A_GROWTH = "That multiple goes like N to this power. ± is the 95% interval."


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
    return efficiency.merge(finest).merge(least)


def distance_tables(finest: pd.DataFrame, rough_models: Collection[str]) -> list[Block]:
    blocks: list[Block] = []
    for rows in groups(finest, "model"):
        columns = [of_a_column[0] for of_a_column in split(rows, "p", "quantity")]
        title = f"{model_title(rows[0])}: errors against the solution at N = {rows[0]['N']}"
        if any(math.isfinite(row["rate"]) for row in columns):
            title += f", rate on N = {window_text(rows[0])}"
        above = [
            ["Minimal, at least", *(number(row["low"], 3) for row in columns)],
            ["Minimal, at most", *(number(row["high"], 3) for row in columns)],
            ["Its rate", *map(rate_text, columns)],
        ]
        zero = ["A minimal error of zero has no multiple."] * any(r["high"] == 0 for r in columns)
        table = Table(title, ["Error"], above, [_OF_A_RATIO, *zero])
        blocks.append(_with_the_schemes(table, rows, _ratio, rough_models))
    return blocks


def growth_tables(growths: pd.DataFrame, rough_models: Collection[str]) -> list[Block]:
    blocks: list[Block] = []
    for rows in groups(growths, "model"):
        if fitted := [row for row in rows if math.isfinite(row["rate"])]:
            # A ratio is also empty where the minimal error is zero, and has then not diverged.
            rows = [row if math.isfinite(row["rate"]) else row | {"remarks": ()} for row in rows]
            subject = f"growth of each error over the minimal one, N = {window_text(fitted[0])}"
            table = Table(of_the_model(rows[0], subject), ["Scheme"], [], [_OF_A_GROWTH])
            blocks.append(_with_the_schemes(table, rows, rate_text, rough_models))
    return blocks


def _with_the_schemes(
    table: Table, rows: list[Row], cell: Callable[[Row], str], rough_models: Collection[str]
) -> Table:
    """A line for each scheme and a column for each p and quantity, with all that qualifies them."""
    rows = [row | {"column": f"L{row['p']} of {row['quantity']}"} for row in rows]
    header = [*table.header, *dict.fromkeys(row["column"] for row in rows)]
    lines = [[same[0]["scheme"], *map(cell, same)] for same in split(rows, "scheme")]
    said = [*table.notes, *notes(rows, "scheme", "column")]
    if any(has(row, OfAnError.SEES_THE_AREA) for row in rows):
        said.append("With the Lévy area, a scheme may beat the minimal error.")
    if rows[0]["model"] in rough_models:
        said.append("These figures are rough, since the solver is too coarse.")
    return with_dagger_explained(Table(table.title, header, [*table.rows, *lines], said))


def _ratio(row: Row) -> str:
    # A scheme with the Lévy area may have a tiny ratio, which still gets two digits.
    decimals = 1 - math.floor(math.log10(row["ratio"])) if 0 < row["ratio"] < 1 else 2
    return with_margin(row["ratio"], Z_95 * row["ratio_stderr"], decimals)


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
            # The bracket's own width allows no further digit, and is all that puts a ratio below 1.
            low, high = (figure(max(row["ratio"], 1), 2) for row in (bound[0], bound[-1]))
            times = f"{low} ({who(bound[0])})" + f" to {high} ({who(bound[-1])})" * (low != high)
            yield f"At N = {N}, the {error} is about {times} times the least possible."
        else:
            yield f"No {error} is set against the least possible one; the tables say why."
    if rough_models:
        models = listed(list(rough_models), 5)
        yield f"The figures of {models} are rough, since the solver is too coarse."
