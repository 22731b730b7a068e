"""The paper's claims with their verdicts, as tables and in sentences."""

import math
from collections import Counter
from collections.abc import Iterator

import pandas as pd

from cirheston_cli.notation import figure
from cirheston_cli.output import wording
from cirheston_cli.output.text_formats import Block, Number, Table
from cirheston_cli.output.wording import ABSENT, Row, groups, split
from cirheston_cli.questions.errors.power_law import CLEAR
from cirheston_cli.questions.paper.verdict import (
    AGREES,
    AT_LEAST,
    DIFFERS,
    EPSILON,
    UNDECIDED,
    shortfall,
)

_WORST_FIRST = (DIFFERS, UNDECIDED, AGREES)
_VERBS = {
    AGREES: ("agrees", "agree"),
    UNDECIDED: ("is undecided", "are undecided"),
    DIFFERS: ("differs", "differ"),
}

RULE = (
    "Each rate is fitted on the finest grids, and again on those before them. A case is undecided "
    f"if the two clearly differ by more than {EPSILON}. Otherwise it agrees if the rate, give or "
    f"take {CLEAR} standard errors, is on the stated side or within {EPSILON} of it. It differs if "
    "it misses by more than noise and a slow drift can explain, and is undecided in between. A "
    "lower bound is undecided too if its cause is still a small part of the error on these grids."
)


def summary_table(claims: pd.DataFrame) -> Table:
    """A line for each claim and model, with its weakest case among the schemes and quantities."""
    lines, statements = [], []
    for rows in groups(claims, "source"):
        source = rows[0]["source"]
        statements.append(f"{source}: {rows[0]['claim']}.")
        for of_a_model in split(rows, "model"):
            row = min(of_a_model, key=_strength)
            agreeing = sum(case["verdict"] == AGREES for case in of_a_model)
            count = Number(f"{agreeing}/{len(of_a_model)}")
            lines.append(
                [source, row["model"], _stated(row), _measured(row), count, row["verdict"]]
            )
            source = ""
    header = ["Source", "Model", "Stated", "Measured", "Agree", "Verdict"]
    title = "The stated orders, and the measured one (standard error) of each weakest case"
    if (claims["verdict"] == UNDECIDED).any():
        statements.append(
            "Undecided: the slope still drifts, is too noisy, or needs finer grids to show the "
            "order. claims.csv says which."
        )
    return Table(title, header, lines, statements)


def _strength(row: Row) -> tuple[int, float]:
    """The weakest case has the worst verdict, and then the least to spare."""
    spare = -shortfall(row["measured"], row["stated"], row["bound"])
    return _WORST_FIRST.index(row["verdict"]), math.inf if math.isnan(spare) else spare


def case_tables(claims: pd.DataFrame) -> list[Block]:
    """Every case, in a table for each claim."""
    header = ["Model", "Scheme", "Of", "N", "Stated", "Measured", "Verdict", "Why"]
    blocks: list[Block] = []
    for rows in groups(claims, "source"):
        lines = []
        for row in rows:
            case = [row["model"], row["scheme"] or ABSENT, row["quantity"], wording.window(row)]
            lines.append(
                [*case, _stated(row), _measured(row), row["verdict"], wording.own_note(row)]
            )
        blocks.append(Table(f"{rows[0]['source']}: {rows[0]['claim']}", header, lines))
    return blocks


def _stated(row: Row) -> str:
    sign = ">=" if row["bound"] == AT_LEAST else "<="
    return Number(f"{sign} {row['stated']:.3f}")


def _measured(row: Row) -> str:
    if math.isnan(row["measured"]):
        return ABSENT
    # A standard error that rounded to zero would claim an exact figure.
    return Number(f"{row['measured']:.3f} ({max(row['stderr'], 0.001):.3f})")


def sentences(claims: pd.DataFrame) -> Iterator[str]:
    """One for each claim."""
    for rows in groups(claims, "source"):
        yield f"{rows[0]['source']}: {rows[0]['claim']}. {_counted(rows).capitalize()}."


def overall(claims: pd.DataFrame) -> str:
    rows = claims.to_dict("records")
    sentence = f"Verdict: {_counted(rows)}."
    if differing := [row for row in rows if row["verdict"] == DIFFERS]:
        row = min(differing, key=_strength)
        case = " ".join(filter(None, (row["scheme"], row["quantity"])))
        sentence += (
            f" The furthest off is {case} on {row['model']}, at {row['measured']:.3f} where "
            f"{row['source']} has {row['bound']} {figure(row['stated'])}."
        )
    return sentence


def _counted(rows: list[Row]) -> str:
    count = Counter(row["verdict"] for row in rows)
    parts = []
    for verdict, (of_one, of_several) in _VERBS.items():
        if count[verdict] > 1:
            parts.append(f"{count[verdict]} {of_several}")
        else:
            parts.append(f"{count[verdict] or 'none'} {of_one}")
    cases = "one case" if len(rows) == 1 else f"{len(rows)} cases"
    return f"of {cases}, {parts[0]}, {parts[1]} and {parts[2]}"
