"""How figures and series are written, the same in tables, plots and the report."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import Any

import pandas as pd

from cirheston_cli.display.text_formats import Number, Table, formula, joined
from cirheston_cli.notation import figure, with_error
from cirheston_cli.remarks import General, Status, among, note, without
from cirheston_cli.study.consistency.faults import Limit

Row = dict[Any, Any]

ABSENT = "-"
# A bias or a difference is judged by its size, and a price by its last basis point.
_DIGITS_OF_A_BIAS, DIGITS_OF_A_PRICE = 4, 9

_SYMBOLS = {name: f"\\{name}" for name in ("kappa", "theta", "sigma", "rho", "mu")}
_SYMBOLS |= {"feller": r"\nu", "v0": "v_0", "s0": "s_0", "dividend": "q"}
_SYMBOLS |= {name: name for name in "NTvx"}


def groups(table: pd.DataFrame, *keys: str) -> Iterator[list[Row]]:
    """The table's rows, in groups that agree on these columns, in the table's order."""
    return split(table.to_dict("records"), *keys)


def split(rows: Sequence[Row], *keys: str) -> Iterator[list[Row]]:
    """The same as `groups`, for rows that are already at hand."""
    found: dict[tuple[str, ...], list[Row]] = {}
    for row in rows:
        # As text, one NaN equals another.
        found.setdefault(tuple(str(row[key]) for key in keys), []).append(row)
    return iter(found.values())


def number(value: float, digits: int = 4) -> str:
    """To so many significant digits at most."""
    return ABSENT if math.isnan(value) else Number(figure(value, digits))


def fixed(value: float, form: str) -> str:
    """With a fixed count of decimals, as `form` says."""
    return ABSENT if math.isnan(value) else Number(format(value, form))


def with_stderr(value: float, stderr: float, most_digits: int = _DIGITS_OF_A_BIAS) -> str:
    """0.0512 (0.0031), to the standard error's second digit at most."""
    if not (math.isfinite(value) and 0 < stderr < math.inf):
        return number(value, min(most_digits, 6))
    return Number("{} ({})".format(*with_error(value, stderr, most_digits)))


def with_margin(value: float, margin: float, decimals: int) -> str:
    """0.512 ± 0.003. A margin is never rounded to zero, which would claim an exact figure."""
    if math.isnan(value) or math.isnan(margin):
        return fixed(value, f"z.{decimals}f")
    return Number(f"{value:z.{decimals}f} ± {max(margin, 10**-decimals):.{decimals}f}")


def supported_digits(value: float, stderr: float) -> str:
    """The same without the standard error."""
    text = with_stderr(value, stderr)
    return text if text == ABSENT else Number(text.partition(" ")[0])


def has(row: Row, *statuses: Status) -> bool:
    return bool(among(row["remarks"], *statuses))


def own_note(row: Row, *shown_otherwise: Status) -> str:
    """What a row's remarks say of the row itself, and not of its model."""
    return note(without(row["remarks"], General.OMITS, *shown_otherwise))


def model_title(row: Row) -> str:
    """It is empty for a table that names no model."""
    name, nu = row["model"], row["feller"]
    if math.isnan(nu):
        return str(name)
    return f"{name} (Feller index {'infinite' if math.isinf(nu) else figure(nu, 4)})".lstrip()


def of_the_model(row: Row, subject: str) -> str:
    """A table's title."""
    if model_title(row):
        return joined(model_title(row), ": ", subject)
    plain, latex = (text[:1].upper() + text[1:] for text in (subject, joined(subject).latex))
    return formula(plain, latex)


def symbol(name: str) -> str:
    """A parameter or a quantity. Any other name stays text."""
    return formula(name, f"${_SYMBOLS[name]}$") if name in _SYMBOLS else name


def tabled(
    title: str, lines: list[dict[str, str]], said: Sequence[str], optional: Sequence[str] = ()
) -> Table:
    """Each line has its cells by their headings. An optional column needs a figure to be shown."""
    empty = [key for key in optional if all(line[key] == ABSENT for line in lines)]
    header = [key for key in lines[0] if key not in empty]
    return Table(title, header, [[line[key] for key in header] for line in lines], said)


def by_scheme(
    title: str, rows: list[Row], corner: str, line: Callable[[Row], str], cell: Callable[[Row], str]
) -> Table:
    """A table with a column for each scheme.

    `line` names the line that a row belongs to, and `corner` is the heading of those names.
    """
    schemes = list(dict.fromkeys(row["scheme"] for row in rows))
    cells: dict[str, dict[str, str]] = {}
    for row in rows:
        cells.setdefault(line(row), {})[row["scheme"]] = cell(row)
    lines = [[name, *(found.get(one, ABSENT) for one in schemes)] for name, found in cells.items()]
    header = [corner, *(scheme or "Rate" for scheme in schemes)]
    return Table(title, header, lines, list(flaw_notes(rows, corner, line)))


def flaw_notes(rows: list[Row], corner: str, line: Callable[[Row], str]) -> Iterator[str]:
    """Any table may go into a paper alone, so it says which schemes are flawed, and where."""
    for same, flaw in product(split(rows, "scheme"), (*Limit, General.DIVERGED)):
        if lines := [line(row) for row in same if among(row.get("remarks", ()), flaw)]:
            # A row that diverged has no other remark.
            is_whole = all(has(row, flaw, General.DIVERGED) for row in same)
            where = "" if is_whole else f" at {corner} = {'; '.join(lines)}"
            yield f"{same[0]['scheme'] or 'Note'}: {flaw()}{where}."


def steps_text(row: Row) -> str:
    return number(row["N"], 6) if row["N"] % 1 > 0 else fixed(row["N"], ".0f")


def varied_value(row: Row) -> str:
    return number(row["value"], 10)


def listing(title: str, table: pd.DataFrame, digits: int = 6) -> Table:
    rows = [
        [cell if isinstance(cell, str) else number(cell, digits) for cell in row.values()]
        for row in table.to_dict("records")
    ]
    return Table(title, list(table.columns), rows)
