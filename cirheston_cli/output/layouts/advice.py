"""Tables of advice."""

import math

import pandas as pd

from cirheston_cli.analysis.options.advice import WITHIN
from cirheston_cli.analysis.options.bias import CASE_COLUMNS
from cirheston_cli.execution.timing import TIMED_PATHS
from cirheston_cli.output import wording
from cirheston_cli.output.layouts.parts import by_scheme, notes, steps
from cirheston_cli.output.text_formats import Block, Table
from cirheston_cli.output.wording import ABSENT, Row, groups, number, split, with_stderr

_SECONDS = f"Seconds, {TIMED_PATHS:,} paths"


def case_blocks(advice: pd.DataFrame) -> list[Block]:
    """A table for each model, payoff and strike."""
    header = ["Scheme", "Status", "N", "Bias (stderr)", _SECONDS]
    blocks: list[Block] = []
    for rows in groups(advice, *CASE_COLUMNS):
        cells = [
            [
                row["scheme"],
                row["status"],
                steps(row) if row["status"] == WITHIN or math.isnan(row["N"]) else f"~{steps(row)}",
                with_stderr(row["bias"], row["bias_stderr"]),
                number(row["seconds"], ".2g"),
            ]
            for row in rows
        ]
        title = f"{rows[0]['model']}: {wording.option_name(rows[0])}"
        if rows[0]["tolerance"] > 0:
            title += f", bias within {rows[0]['tolerance']:.3g} with 95% confidence"
        blocks.append(Table(title, header, cells, notes(rows, "scheme")))
    return blocks


def book_table(advice: pd.DataFrame) -> Table:
    """A line for each model, with the N that all its contracts need."""

    def worst(rows: list[Row]) -> Row:
        judged = [row for row in rows if row["method"]] or rows
        return max(judged, key=lambda row: (row["status"] != WITHIN, row["N"]))

    def line(row: Row) -> str:
        if advice["T"].nunique() > 1:
            return f"{row['model']}, T = {row['T']:.3g}"
        return str(row["model"])

    def cell(row: Row) -> str:
        return (
            steps(row)
            if row["status"] == WITHIN
            else "?"
            if row["status"] == "undecided"
            else ABSENT
        )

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
            number(row[column], ".7g") if row["status"] == WITHIN else row["status"],
            number(row["seconds"], ".2g"),
            f"{row['model']}, {wording.option_name(row)}",
        ]
        for row in overall.to_dict("records")
    ]
    title = f"For {wording.all_cases(overall['cases'].iloc[0])}"
    return Table(title, ["Scheme", heading, "Seconds", "The case that binds"], rows)
