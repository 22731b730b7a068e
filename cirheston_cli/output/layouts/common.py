"""What the arranged tables share."""

from collections.abc import Callable, Sequence

import pandas as pd

from cirheston_cli.exact.payoffs import Bond, Payoff
from cirheston_cli.notation import figure
from cirheston_cli.output.text_formats import DAGGER, Number, Table
from cirheston_cli.output.wording import ABSENT, Row, fixed, number, own_note, split
from cirheston_cli.questions.errors.power_law import OfARate
from cirheston_cli.study.model import Model, Sweep

# A calibration often leaves out these terms of a model, and yet a price depends on them.
MARKET_TERMS = ("s0", "T", "mu", "dividend")
# A model of kind cir has no price, and so none of these.
_OF_A_PRICE = ("rho", "mu", "dividend", "s0")
# More sets of market terms than this are summed up in one line.
_MOST_MARKETS = 6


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
    return Table(title, [corner, *(scheme or "Rate" for scheme in schemes)], lines)


def notes(rows: Sequence[Row], *naming: str, prefix: str = "") -> list[str]:
    """Each note once, after the rows that it is about, which the columns `naming` identify."""
    lines = []
    rows = [row | {"note": own_note(row, OfARate.NOT_ASYMPTOTIC)} for row in rows]
    for same in split([row for row in rows if row["note"]], "note"):
        names = [" ".join(str(row[key]) for key in naming).strip() for row in same]
        subject = "Note" if len(same) == len(rows) else prefix + ", ".join(names)
        lines.append(f"{subject}: {same[0]['note']}.")
    return lines


def with_dagger_explained(table: Table, is_weak: bool = False) -> Table:
    """Each table has its own footnote, since it may go into a paper alone."""
    if any(
        isinstance(cell, Number) and cell.endswith(DAGGER) for row in table.rows for cell in row
    ):
        why = "the slope still drifts" + (", or is above the scheme's order" if is_weak else "")
        footnote = f"{DAGGER} Not asymptotic: {why}. The interval does not cover that."
        return table._replace(notes=[*table.notes, footnote])
    return table


def _first_and_count(names: Sequence[str]) -> str:
    return f"{names[0]} and {len(names) - 1} more" if len(names) > 1 else names[0]


def steps(row: Row) -> str:
    return number(row["N"], 6) if row["N"] % 1 > 0 else fixed(row["N"], ".0f")


def varied_value(row: Row) -> str:
    return number(row["value"], 10)


def model_table(models: Sequence[Model]) -> pd.DataFrame:
    return pd.DataFrame([dict(model) | {"feller": model.feller} for model in models])


def model_listing(title: str, models: Sequence[Model]) -> Table:
    table = model_table(models)
    if all(model.kind == "cir" for model in models):
        table = table.drop(columns=list(_OF_A_PRICE))
    return listing(title, table, 5)


def listing(title: str, table: pd.DataFrame, digits: int = 6) -> Table:
    rows = [
        [cell if isinstance(cell, str) else number(cell, digits) for cell in row.values()]
        for row in table.to_dict("records")
    ]
    return Table(title, list(table.columns), rows)


def market_terms(
    models: Sequence[Model],
    defaults: dict[str, list[str]],
    vary: Sweep | None,
    payoffs: Sequence[Payoff],
) -> Table:
    """`defaults` are, for each model, the keys that the user did not give."""
    headings = {key: key for key in MARKET_TERMS}
    if all(isinstance(payoff, Bond) for payoff in payoffs):
        headings = {"v0": "Short rate", "theta": "Long-run rate", "T": "Maturity"}
    elif all(payoff.quantity == "v" for payoff in payoffs):
        headings = {key: key for key in ("v0", "theta", "T")}

    def cell(key: str, some: Sequence[Model]) -> str:
        if vary and key in vary.by_key:
            return f"{_span(vary.by_key[key])} (varied)"
        span = _span([getattr(model, key) for model in some])
        if any(key in defaults.get(model.name, ()) for model in some):
            return f"{span} (default)"
        return Number(span)

    alike: dict[tuple[str, ...], list[str]] = {}
    for model in models:
        alike.setdefault(tuple(cell(key, [model]) for key in headings), []).append(model.name)
    rows = [[_first_and_count(names), *terms] for terms, names in alike.items()]
    if len(rows) > _MOST_MARKETS:
        rows = [[f"{len(models)} models", *(cell(key, models) for key in headings)]]
    return Table("Market terms", ["Model", *headings.values()], rows)


def _span(values: Sequence[float]) -> str:
    low, high = min(values), max(values)
    return f"{figure(low, 6)}..{figure(high, 6)}" if high > low else figure(low, 6)
