"""Our rates beside the paper's, and its claims with their verdicts, as tables."""

import math
from typing import Any

import pandas as pd

from cirheston_cli.display.text_formats import Block, Number, Table
from cirheston_cli.display.wording import ABSENT, Row, fixed, groups, own_note, split
from cirheston_cli.questions.errors.layouts import window_text
from cirheston_cli.questions.errors.power_law import CLEAR
from cirheston_cli.questions.paper.comparison import (
    BEST_WINDOW,
    LIMIT_STEPS,
    LONG_WINDOW,
    TABLE_OF,
    fitted_on,
)
from cirheston_cli.questions.paper.verdict import (
    AGREES,
    AT_LEAST,
    DIFFERS,
    EPSILON,
    UNDECIDED,
    shortfall,
)
from cirheston_cli.remarks import note
from cirheston_cli.study.consistency.flaws import from_json

_WORST_FIRST = (DIFFERS, UNDECIDED, AGREES)
RULE = (
    "Each rate is fitted on the finest grids, and again on those before them. A case is undecided "
    f"if the two clearly differ by more than {EPSILON}. Otherwise it agrees if the rate, give or "
    f"take {CLEAR} standard errors, is on the stated side or within {EPSILON} of it. It differs if "
    "it misses by more than noise and a slow drift can explain, and is undecided in between. A "
    "lower bound is undecided too if its cause is still a small part of the error on these grids."
)


def published_tables(comparison: pd.DataFrame) -> list[Block]:
    """Tables 3-7 for one window, as one table: our rates, the paper's, and their differences."""
    if comparison.empty:
        return []
    ordered = comparison.sort_values("quantity", kind="stable")
    of_models = list(groups(ordered, "model"))
    lines = []
    for rows in of_models:
        model = rows[0]["model"]
        lines += [
            [model, *(fixed(row["rate"], ".4f") for row in rows)],
            [f"Table {TABLE_OF[model]}", *(fixed(row["published"], ".4f") for row in rows)],
            ["", *(_short_difference(row["difference"]) for row in rows)],
        ]
    window = window_text(of_models[0][0])
    title = f"Our rates of CIR (v) and Heston (x), the paper's, and the gap; N = {window}"
    header = ["", *(f"{row['scheme']} {row['quantity']}" for row in of_models[0])]
    return [Table(title, header, lines)]


def _short_difference(difference: float) -> str:
    """Without its leading zero it is as wide as a rate, and ten columns fit into 80."""
    if math.isnan(difference):
        return ABSENT
    return Number(f"{difference:+.4f}".replace("0.", ".", 1))


def comparison_blocks(comparison: pd.DataFrame) -> list[Block]:
    def cells(row: Row) -> list[str]:
        ours = Number(f"{row['rate']:.4f} ({row['stderr']:.4f})") if row["stderr"] >= 0 else ABSENT
        return [ours, fixed(row["published"], ".4f"), fixed(row["difference"], "+.4f")]

    header = ["N", "Scheme", "Rate CIR", "Paper", "Diff.", "Rate Heston", "Paper", "Diff."]
    blocks: list[Block] = []
    for rows in groups(comparison, "model"):
        lines = []
        for of_a_window in split(rows, "N_from", "N_to"):
            for cir_and_heston in split(of_a_window, "scheme"):
                line = [window_text(cir_and_heston[0]), cir_and_heston[0]["scheme"]]
                for row in cir_and_heston:
                    line += cells(row)
                lines.append(line)
        model = rows[0]["model"]
        title = f"{model}: our rate (standard error) beside the paper's Table {TABLE_OF[model]}"
        blocks.append(Table(title, header, lines))
    return blocks


def explanation_block(table: pd.DataFrame) -> Table:
    longer = fitted_on(table, LONG_WINDOW).query("model == 'model2'")
    rows = pd.concat([fitted_on(table, BEST_WINDOW), longer]).drop_duplicates()
    lines = []
    for row in rows.sort_values("model", kind="stable").to_dict("records"):
        line = [row["model"], row["scheme"], window_text(row), fixed(row["published"], ".4f")]
        for method in ("stated", "lookahead"):
            line += [fixed(row[method], ".4f"), fixed(row[f"{method}_difference"], "+.4f")]
        lines.append(line)
    header = ["Model", "Scheme", "N", "Paper", "As stated", "Diff.", "Lookahead", "Diff."]
    return Table("Heston rates, if x steps with the variance at the end of the step", header, lines)


def limit_block(limits: dict[str, Any]) -> Table:
    lines = [
        [model, *(fixed(value, ".4f") for value in (limit["exact"], *limit["biases"]))]
        for model, limit in limits.items()
    ]
    return Table(
        f"The lookahead step has another limit: a put at s0, by quadrature at N = {LIMIT_STEPS}",
        ["Model", "Exact price", "Bias of FTE", "Bias of FTE+lookahead"],
        lines,
        [
            f"{model}: {note(tuple(flaw.fault for flaw in from_json(limit['flaws'])))}."
            for model, limit in limits.items()
        ],
    )


def summary_table(claims: pd.DataFrame) -> Table:
    """A line for each claim and model, with its weakest case among the schemes and quantities."""
    lines, statements = [], []
    for rows in groups(claims, "source"):
        source = rows[0]["source"]
        statements.append(f"{source}: {rows[0]['claim']}.")
        for of_a_model in split(rows, "model"):
            row = min(of_a_model, key=strength)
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


def strength(row: Row) -> tuple[int, float]:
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
            case = [row["model"], row["scheme"] or ABSENT, row["quantity"], window_text(row)]
            lines.append([*case, _stated(row), _measured(row), row["verdict"], own_note(row)])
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
