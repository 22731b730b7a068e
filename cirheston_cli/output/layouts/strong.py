"""Tables of strong rates, and of our rates beside the paper's."""

import itertools
import math
import string
from typing import Any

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
from cirheston_cli.output.text_formats import Block, Number, Table, formula, joined
from cirheston_cli.output.wording import ABSENT, Row, fixed, groups, number, split
from cirheston_cli.questions.errors.rates import TWICE_THE_STEPS
from cirheston_cli.questions.paper.comparison import (
    BEST_WINDOW,
    LIMIT_STEPS,
    LONG_WINDOW,
    TABLE_OF,
    fitted_on,
)
from cirheston_cli.remarks import note
from cirheston_cli.study.consistency.flaws import from_json

# By the triangle inequality, the gap is at least 1 - 2^-rate times the true error.
GAP_AND_TRUE_ERROR = (
    "The error between N and 2N is not the error against the true solution, which can be "
    "3.4 times as large at rate 1/2, and more at a lower rate."
)


def rate_blocks(rates: pd.DataFrame, is_sweep: bool) -> list[Block]:
    if is_sweep:
        tables = map(_sweep, groups(rates, "base_model", "norm", "p", "quantity"))
    else:
        tables = map(_rates, groups(rates, "model", "norm", "p"))
    key = "± is the 95% interval, for sampling noise. Proved orders hold up to an epsilon."
    if (rates["against"] == TWICE_THE_STEPS).any():
        key += f" {GAP_AND_TRUE_ERROR}"
    return [*map(with_dagger_explained, tables), key]


def check_lines(table: pd.DataFrame) -> list[str]:
    """A line for each rate that does not agree with the expected one."""
    lines = []
    for row in table[table["status"] != "agrees"].to_dict("records"):
        words = [row[key] for key in ("model", "scheme", "quantity", "norm") if key in row]
        if "p" in row:
            words.append(f"p={row['p']:g}")
        if not math.isnan(row["N_from"]):
            words.append(f"N = {wording.window(row)}")
        lines.append(f"{' '.join(words).strip()}: {note(row['remarks'])}")
    return lines


def slope_blocks(slopes: pd.DataFrame) -> list[Block]:
    blocks: list[Block] = []
    for rows in groups(slopes, "model", "norm", "p", "quantity"):
        title = wording.of_the_model(rows[0], joined("slopes between levels, ", measured(rows[0])))
        blocks.append(by_scheme(title, rows, "N", wording.window, wording.rate))
    return blocks


def negativity_blocks(negativity: pd.DataFrame) -> list[Block]:
    def shares(row: Row) -> str:
        if math.isnan(row["share_of_steps"]):
            return ABSENT
        return Number(f"{figure(row['share_of_steps'])} ({row['share_of_paths']:.3f})")

    blocks: list[Block] = []
    for rows in groups(negativity, "model"):
        title = f"{rows[0]['model']}: share of steps (and of paths) at or below zero before the fix"
        blocks.append(by_scheme(title, rows, "N", steps, shares))
    return blocks


def _rates(rows: list[Row]) -> Table:
    """A line for each scheme, with a rate and a proved order for each quantity."""
    names = {row["quantity"]: wording.quantity_name(row) for row in rows}
    # Series that are fitted on windows of their own still share the table.
    has_one_window = len({wording.window(row) for row in rows}) == 1
    header = ["Scheme"]
    for name in names.values():
        header += [f"Rate {name}".strip(), "Proved"] + ([] if has_one_window else ["N"])
    lines = []
    for of_a_scheme in split(rows, "scheme"):
        by_quantity = {row["quantity"]: row for row in of_a_scheme}
        line = [of_a_scheme[0]["scheme"] or ABSENT]
        for quantity in names:
            row = by_quantity.get(quantity)
            line += [wording.rate(row, 4), wording.proved(row)] if row else [ABSENT, ABSENT]
            if not has_one_window:
                line.append(wording.window(row) if row else ABSENT)
        lines.append(line)
    subject = joined(wording.error_name(rows[0]), _fitted_on(rows[0]) if has_one_window else "")
    title = wording.of_the_model(rows[0], subject)
    return Table(title, header, lines, notes(rows, "scheme", "quantity"))


def _sweep(rows: list[Row]) -> Table:
    """A line for each value, with each scheme's rate and then the proved orders."""
    first = rows[0]
    title = joined(f"{first['base_model']}: rate of the ", measured(first), _fitted_on(first))
    rates = by_scheme(title, rows, wording.symbol(first["varied"]), varied_value, wording.rate)
    orders = by_scheme("", rows, "", varied_value, lambda row: number(row["proved"], 3))
    # Schemes with the same proved orders share a column.
    sharing: dict[tuple[str, ...], list[str]] = {}
    for index in range(1, len(orders.header)):
        column = tuple(line[index] for line in orders.rows)
        if set(column) != {ABSENT}:
            sharing.setdefault(column, []).append(orders.header[index])
    header, keys = list(rates.header), []
    for mark, names in zip(itertools.cycle(string.ascii_lowercase), sharing.values()):
        # LaTeX names the schemes in a footnote, which keeps the table in one piece.
        header.append(formula(f"Proved: {', '.join(names)}", f"Proved$^{mark}$"))
        keys.append(joined(formula("", f"$^{mark}$"), f"For {', '.join(names)}."))
    lines = [[*line, *(column[at] for column in sharing)] for at, line in enumerate(rates.rows)]
    return Table(
        title, header, lines, notes(rows, "model", "scheme"), is_compact=True, latex_notes=keys
    )


def measured(row: Row) -> str:
    return wording.error_name(row, of=row["quantity"])


def _fitted_on(row: Row) -> str:
    if math.isnan(row["N_from"]):
        return ""
    return joined(", ", formula("N = ", "$N$ = "), wording.window(row))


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
    window = wording.window(of_models[0][0])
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
                line = [wording.window(cir_and_heston[0]), cir_and_heston[0]["scheme"]]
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
        line = [row["model"], row["scheme"], wording.window(row), fixed(row["published"], ".4f")]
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
