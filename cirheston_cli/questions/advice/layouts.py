"""Advice as tables: for each case, for each model of a book, and for all cases."""

import math

import pandas as pd

from cirheston_cli.display.text_formats import Block, Table
from cirheston_cli.display.wording import (
    ABSENT,
    Row,
    by_scheme,
    fixed,
    groups,
    number,
    split,
    steps_text,
    tabled,
)
from cirheston_cli.notation import figure
from cirheston_cli.questions.advice.tables import UNDECIDED, UNFINISHED, WITHIN
from cirheston_cli.questions.bias.layouts import (
    bias_cell,
    of_the_price,
    option_name,
    typed_tolerance,
)
from cirheston_cli.questions.bias.series import CASE_COLUMNS
from cirheston_cli.questions.errors.layouts import notes
from cirheston_cli.runs.timing import TIMED_PATHS


def tolerance_text(row: Row) -> str:
    """As it was typed, in price units and as a share of the price; for a bond, as a yield."""
    equivalents = [f"{figure(row['tolerance'])} in price"] if row["tolerance_given"] else []
    if not math.isnan(row["tolerance_yield"]):
        equivalents.append(f"{figure(row['tolerance_yield'])}bp of yield")
    elif row["tolerance_given"]:
        equivalents += of_the_price([row["tolerance"]], [row["price"]])
    typed = typed_tolerance(row)
    return f"{typed} ({', '.join(equivalents)})" if equivalents else typed


def all_cases(count: int) -> str:
    return "the one case that can be judged" if count == 1 else f"all {count} cases"


def case_blocks(advice: pd.DataFrame) -> list[Block]:
    """A table of advice for each model, payoff and strike."""
    blocks: list[Block] = []
    for rows in groups(advice, *CASE_COLUMNS):
        lines = []
        for row in rows:
            bias = bias_cell(row)
            if row["bias_N"] > 0 and row["bias_N"] != row["N"]:
                bias += f" at N = {row['bias_N']:.0f}"
            lines.append(
                {
                    "Scheme": row["scheme"],
                    "Status": row["status"],
                    "N": steps_text(row) if row["status"] == WITHIN else ABSENT,
                    "Bias (stderr)": bias,
                    "Yield, bp": number(row["bias_yield"], 3),
                    "Paths": fixed(row["paths"], ",.0f"),
                    f"Seconds, {TIMED_PATHS:,} paths": number(row["seconds"], 2),
                }
            )
        title = f"{rows[0]['model']}: {option_name(rows[0])}"
        if rows[0]["tolerance"] > 0:
            title += f", bias within {tolerance_text(rows[0])} with 95% confidence"
        blocks.append(tabled(title, lines, notes(rows, "scheme"), optional=["Yield, bp", "Paths"]))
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
            return steps_text(row)
        return "?" if row["status"] in (UNDECIDED, UNFINISHED) else ABSENT

    rows = [worst(same) for same in split(advice.to_dict("records"), "model", "scheme")]
    table = by_scheme("Steps N that each model needs", rows, "Model", line, cell)
    return table._replace(notes=["? is undecided, and - is not reached or not usable."])


def overall_block(overall: pd.DataFrame, by_the_year: bool) -> Table:
    """Models of several maturities share a count of steps a year, and no N."""
    column, heading = ("steps_per_year", "Steps a year") if by_the_year else ("N", "N")
    rows = [
        [
            row["scheme"],
            number(row[column], 7) if row["status"] == WITHIN else row["status"],
            number(row["seconds"], 2),
            f"{row['model']}, {option_name(row)}",
        ]
        for row in overall.to_dict("records")
    ]
    title = f"For {all_cases(overall['cases'].iloc[0])}"
    return Table(title, ["Scheme", heading, "Seconds", "The case that binds"], rows)
