"""Errors, rates and laws, arranged the way a paper would print them."""

import itertools
import math
import string
from collections.abc import Callable, Sequence
from statistics import median

import pandas as pd

from cirheston_cli.display.text_formats import DAGGER, Block, Number, Table, formula, joined
from cirheston_cli.display.wording import (
    ABSENT,
    Row,
    by_scheme,
    fixed,
    flaw_notes,
    groups,
    number,
    of_the_model,
    own_note,
    split,
    steps_text,
    supported_digits,
    symbol,
    tabled,
    varied_value,
    with_margin,
    with_stderr,
)
from cirheston_cli.notation import figure
from cirheston_cli.questions.errors.errors import is_a_sweep
from cirheston_cli.questions.errors.laws import EXCLUDED_BELOW, FITS_FROM
from cirheston_cli.questions.errors.power_law import OfARate
from cirheston_cli.questions.errors.rates import TWICE_THE_STEPS, compared_with
from cirheston_cli.remarks import note

QUANTITY_NAMES = {"v": "CIR (v)", "x": "Heston (x)"}
_LARGEST_PLAIN = 1e4

# By the triangle inequality, the gap is at least 1 - 2^-rate times the true error.
GAP_AND_TRUE_ERROR = (
    "The error between N and 2N is not the error against the true solution, which can be "
    "3.4 times as large at rate 1/2, and more at a lower rate."
)
_NO_SLOPE = "A slope needs two errors that have not diverged, and are clearly above zero."
_LAWS_KEY = (
    "The laws are power, C N^-r; corrected-power, C N^-r (1 + D N^-s); and root-log, "
    f"sqrt((a + b ln N) / N). One is excluded if p < {EXCLUDED_BELOW}, and fits if p >= "
    f"{FITS_FROM}. That a law fits does not make it true. corrected-power fits nearly anything, "
    "and its r is no measurement of the order."
)


def rate_blocks(rates: pd.DataFrame, by_value: bool = True) -> list[Block]:
    """`by_value` gives a sweep one table for all its values."""
    if by_value and is_a_sweep(rates):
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
            words.append(f"N = {window_text(row)}")
        lines.append(f"{' '.join(words).strip()}: {note(row['remarks'])}")
    return lines


def slope_blocks(slopes: pd.DataFrame) -> list[Block]:
    blocks: list[Block] = []
    for rows in groups(slopes, "model", "norm", "p", "quantity"):
        title = of_the_model(rows[0], joined("slopes between levels, ", measured(rows[0])))
        table = by_scheme(title, rows, "N", window_text, rate_text)
        if any(math.isnan(row["rate"]) for row in rows):
            table = table._replace(notes=[*table.notes, _NO_SLOPE])
        blocks.append(table)
    return blocks


def negativity_blocks(negativity: pd.DataFrame) -> list[Block]:
    def shares(row: Row) -> str:
        if math.isnan(row["share_of_steps"]):
            return ABSENT
        return Number(f"{figure(row['share_of_steps'])} ({row['share_of_paths']:.3f})")

    blocks: list[Block] = []
    for rows in groups(negativity, "model"):
        title = f"{rows[0]['model']}: share of steps (and of paths) at or below zero before the fix"
        blocks.append(by_scheme(title, rows, "N", steps_text, shares))
    return blocks


def _rates(rows: list[Row]) -> Table:
    """A line for each scheme, with a rate and a proved order for each quantity."""
    names = {row["quantity"]: quantity_name(row) for row in rows}
    # Series that are fitted on windows of their own still share the table.
    has_one_window = len({window_text(row) for row in rows}) == 1
    header = ["Scheme"]
    for name in names.values():
        header += [f"Rate {name}".strip(), "Proved"] + ([] if has_one_window else ["N"])
    lines = []
    for of_a_scheme in split(rows, "scheme"):
        by_quantity = {row["quantity"]: row for row in of_a_scheme}
        line = [of_a_scheme[0]["scheme"] or ABSENT]
        for quantity in names:
            row = by_quantity.get(quantity)
            line += [rate_text(row, 4), proved_text(row)] if row else [ABSENT, ABSENT]
            if not has_one_window:
                line.append(window_text(row) if row else ABSENT)
        lines.append(line)
    title = of_the_model(rows[0], joined(error_name(rows[0]), _fitted_on(rows)))
    return Table(title, header, lines, notes(rows, "scheme", "quantity"))


def _sweep(rows: list[Row]) -> Table:
    """A line for each value, with each scheme's rate and then the proved orders."""
    first = rows[0]
    title = joined(f"{first['base_model']}: rate of the ", measured(first), _fitted_on([first]))
    rates = by_scheme(title, rows, symbol(first["varied"]), varied_value, rate_text)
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
    return Table(title, header, lines, notes(rows, "model", "scheme"), latex_notes=keys)


def measured(row: Row) -> str:
    return error_name(row, of=row["quantity"])


def _fitted_on(rows: list[Row]) -> str:
    """The end of a title, if the rows have one window."""
    if len({window_text(row) for row in rows}) > 1 or math.isnan(rows[0]["N_from"]):
        return ""
    return joined(", ", formula("N = ", "$N$ = "), window_text(rows[0]))


def error_blocks(errors: pd.DataFrame) -> list[Block]:
    blocks: list[Block] = []
    for rows in groups(errors, "model", "norm", "p", "quantity"):
        lines = list(split(rows, "scheme"))
        references = {
            compared_with({key: [row[key] for row in one] for key in one[0]}) for one in lines
        }
        first = rows[0] | {"against": references.pop() if len(references) == 1 else ""}
        title = of_the_model(first, joined(measured(first), ", and its observed order"))
        # A power of ten would only hide the digits of errors that are of the size of a price.
        is_large = 1 <= median(abs(line[0]["error"]) for line in lines) < _LARGEST_PLAIN
        table = table_of_orders(title, lines, _plain_error if is_large else _scientific_error)
        blocks.append(table._replace(notes=[*on_the_noise(rows, "error", "stderr"), *table.notes]))
    return blocks


def table_of_orders(title: str, lines: list[list[Row]], cell: Callable[[Row], str]) -> Table:
    by_steps = [{row["N"]: row for row in line} for line in lines]
    header, body = [symbol("N")], []
    for line in lines:
        header += [line[0]["scheme"] or "error", "order"]
    for N in sorted(set().union(*by_steps)):
        body.append([steps_text({"N": N})])
        for row in (line.get(N) for line in by_steps):
            body[-1] += [cell(row), fixed(row["order"], "z.2f")] if row else [ABSENT, ABSENT]
    marks = list(flaw_notes([row for line in lines for row in line], "N", steps_text))
    return Table(title, header, body, marks, together=2)


def _scientific_error(row: Row) -> str:
    value = row["error"]
    return Number(f"{value:.2e}") if math.isfinite(value) and value else number(value)


def _plain_error(row: Row) -> str:
    return supported_digits(row["error"], row["stderr"])


def on_the_noise(rows: list[Row], value: str, stderr: str) -> list[str]:
    """One sentence in place of two more columns for each scheme."""
    shares = [row[stderr] / abs(row[value]) for row in rows if row[value] and row[stderr] > 0]
    if not (shares := [share for share in shares if math.isfinite(share)]):
        return []
    sentence = f"Standard errors are at most {_rounded_up(100 * max(shares))}% of the {value}"
    if of_orders := [row["order_stderr"] for row in rows if row["order_stderr"] > 0]:
        sentence += f", and {_rounded_up(max(of_orders))} in the order"
    return [f"{sentence}."]


def _rounded_up(bound: float) -> str:
    unit = 10.0 ** (math.floor(math.log10(bound)) - 1)
    return figure(math.ceil(bound / unit - 1e-9) * unit, 2)


def law_blocks(laws: pd.DataFrame) -> list[Block]:
    return [*map(_laws, groups(laws, "model", "norm", "p", "quantity")), _LAWS_KEY]


def _laws(rows: list[Row]) -> Table:
    said, fitted_on = notes(rows, "scheme", "law"), _fitted_on(rows)
    lines = [_of_a_law(row) | ({"N": ABSENT} if fitted_on else {}) for row in rows]
    if any(line["Miss"] != ABSENT for line in lines):
        said.insert(0, "Miss: the error on the finest grid less the law's, in standard errors.")
    title = of_the_model(rows[0], joined("laws of the ", measured(rows[0]), fitted_on))
    return tabled(title, lines, said, optional=["N", "Miss"])


def _of_a_law(row: Row) -> dict[str, str]:
    name = "r" if math.isnan(row["b"]) else "b"
    parameter = with_stderr(row[name], row[f"{name}_stderr"], 3)
    is_tested = not math.isnan(row["chi2"])
    return {
        "Scheme": row["scheme"] or ABSENT,
        "N": window_text(row),
        "Law": row["law"],
        "r or b": parameter if math.isnan(row["s"]) else ABSENT,
        "chi2 (dof)": Number(f"{row['chi2']:.1f} ({row['dof']:.0f})") if is_tested else ABSENT,
        "p": fixed(row["p_value"], ".2g"),
        "Verdict": row["verdict"],
        "Miss": fixed(row["miss"], "+.1f"),
    }


def with_dagger_explained(table: Table, is_weak: bool = False) -> Table:
    """Each table has its own footnote, since it may go into a paper alone."""
    if any(
        isinstance(cell, Number) and cell.endswith(DAGGER) for row in table.rows for cell in row
    ):
        why = "the slope still drifts" + (", or is above the scheme's order" if is_weak else "")
        footnote = f"{DAGGER} Not asymptotic: {why}. The interval does not cover that."
        return table._replace(notes=[*table.notes, footnote])
    return table


def rate_text(row: Row, decimals: int = 3) -> str:
    """The rate and the half-width of its 95% interval, with a dagger if it is not asymptotic."""
    text = with_margin(row["rate"], row["ci_high"] - row["rate"], decimals)
    return Number(text + DAGGER) if is_not_asymptotic(row) else text


def is_not_asymptotic(row: Row) -> bool:
    return bool(row.get("not_asymptotic") == 1)


def proved_text(row: Row) -> str:
    return "none listed" if math.isnan(row["proved"]) else number(row["proved"], 3)


def window_text(row: Row) -> str:
    if math.isnan(row["N_from"]):
        return ABSENT
    ends = row["N_from"], row["N_to"]
    return Number("..".join(f"{end:.0f}" if end % 1 == 0 else figure(end, 4) for end in ends))


def error_name(row: Row, of: str = "") -> str:
    """It says what the error is taken against, wherever the table does."""
    parts = ["error"]
    if row["norm"]:
        parts = [f"{row['norm']} ", formula(f"L{row['p']:g}", f"$L^{{{row['p']:g}}}$"), " error"]
    if of:
        parts += [" of ", symbol(of)]
    if row["against"] == TWICE_THE_STEPS:
        parts += [" between ", symbol("N"), " and ", formula("2N", "$2N$")]
    elif row["against"]:
        parts.append(f" against {row['against']}")
    return joined(*parts)


def quantity_name(row: Row) -> str:
    return QUANTITY_NAMES.get(row["quantity"], str(row["quantity"]))


def notes(rows: Sequence[Row], *naming: str, prefix: str = "") -> list[str]:
    """Each note once, after the rows that it is about, which the columns `naming` identify."""
    lines = []
    rows = [row | {"note": own_note(row, OfARate.NOT_ASYMPTOTIC)} for row in rows]
    for same in split([row for row in rows if row["note"]], "note"):
        names = [" ".join(str(row[key]) for key in naming).strip() for row in same]
        subject = "Note" if len(same) == len(rows) else prefix + ", ".join(names)
        lines.append(f"{subject}: {same[0]['note']}.")
    return lines
