"""Arranges tidy tables the way a paper would print them."""

import math
from collections.abc import Callable, Sequence

import pandas as pd

from cirheston_cli.analysis.advice import TIMED_PATHS, WITHIN, verdicts
from cirheston_cli.analysis.bias import OPTION
from cirheston_cli.analysis.results import BiasResults, Results
from cirheston_cli.output import wording
from cirheston_cli.output.text_formats import Block, Number, Table
from cirheston_cli.output.wording import ABSENT, Row, groups, number, split, with_stderr
from cirheston_cli.paper.comparison import CAVEATS, TABLE_OF, agreement
from cirheston_cli.study.model import Model


def rate_blocks(results: Results) -> list[Block]:
    if isinstance(results, BiasResults):
        return [_weak_rates(rows) for rows in groups(results.rates, *OPTION)]
    if results.is_sweep:
        tables = map(_sweep, groups(results.rates, "base_model", "norm", "p", "quantity"))
    else:
        tables = map(_rates, groups(results.rates, "model", "norm", "p", "N_from", "N_to"))
    return [
        *tables,
        "± is the 95% interval, for sampling noise. Proved orders hold up to an epsilon.",
    ]


def slope_blocks(slopes: pd.DataFrame) -> list[Block]:
    return [
        _by_scheme(
            f"{wording.model_title(rows[0])}: slopes between levels, {_measured(rows[0])}",
            rows,
            "N",
            wording.window,
            lambda row: wording.rate(row, 3),
        )
        for rows in groups(slopes, "model", "norm", "p", "quantity")
    ]


def negativity_blocks(negativity: pd.DataFrame) -> list[Block]:
    return [
        _by_scheme(
            f"{rows[0]['model']}: share of steps (and of paths) at or below zero before the fix",
            rows,
            "N",
            _steps,
            lambda row: (
                ABSENT
                if math.isnan(row["share_of_steps"])
                else Number(f"{row['share_of_steps']:.2e} ({row['share_of_paths']:.3f})")
            ),
        )
        for rows in groups(negativity, "model")
    ]


def bias_blocks(bias: pd.DataFrame) -> list[Block]:
    figures = ("price", "difference", "bias")
    blocks: list[Block] = []
    for rows in groups(bias, *OPTION, "scheme"):
        first = rows[0]
        title = f"{first['model']}, {first['scheme']}: {wording.option_name(first)}"
        title += "" if math.isnan(first["exact"]) else f", exact price {first['exact']:.6f}"
        cells = [
            [_steps(row), *(with_stderr(row[f], row[f"{f}_stderr"]) for f in figures), row["note"]]
            for row in rows
        ]
        blocks.append(Table(title, ["N", "Price", "Difference to 2N", "Bias", "Note"], cells))
    return [*blocks, "Standard errors are in brackets."]


def advice_blocks(advice: pd.DataFrame) -> list[Block]:
    header = ["Scheme", "N", "Bias (stderr)", f"Seconds for {TIMED_PATHS:,} paths", "Note"]
    blocks: list[Block] = []
    for rows in groups(advice, *OPTION):
        cells = [
            [
                row["scheme"],
                _steps(row)
                if row["status"] == WITHIN or math.isnan(row["N"])
                else f"~{_steps(row)}",
                with_stderr(row["bias"], row["bias_stderr"]),
                number(row["seconds"], ".3g"),
                row["note"],
            ]
            for row in rows
        ]
        goal = f"bias within {rows[0]['tolerance']:g} with 95% confidence"
        blocks.append(
            Table(f"{rows[0]['model']}: {wording.option_name(rows[0])}, {goal}", header, cells)
        )
    return [*blocks, *verdicts(advice)]


def comparison_blocks(comparison: pd.DataFrame) -> list[Block]:
    def cells(row: Row) -> list[str]:
        ours = Number(f"{row['rate']:.4f} ({row['stderr']:.4f})") if row["stderr"] >= 0 else ABSENT
        return [ours, number(row["published"], ".4f"), number(row["difference"], "+.4f")]

    header = ["N", "Scheme", "Rate CIR", "Paper", "Diff.", "Rate Heston", "Paper", "Diff."]
    blocks: list[Block] = []
    for rows in groups(comparison, "model"):
        lines = [
            [wording.window(pair[0]), pair[0]["scheme"], *(c for row in pair for c in cells(row))]
            for fitted in split(rows, "N_from", "N_to")
            for pair in split(fitted, "scheme")
        ]
        model = rows[0]["model"]
        title = f"{model}: our rate (standard error) beside the paper's Table {TABLE_OF[model]}"
        blocks.append(Table(title, header, lines))
    return [*blocks, *agreement(comparison), *CAVEATS]


def model_table(models: Sequence[Model]) -> pd.DataFrame:
    return pd.DataFrame([dict(model) | {"feller": model.feller} for model in models])


def listing(title: str, table: pd.DataFrame) -> Table:
    rows = [
        [cell if isinstance(cell, str) else number(cell, ".6g") for cell in row.values()]
        for row in table.to_dict("records")
    ]
    return Table(title, list(table.columns), rows)


def _rates(rows: list[Row]) -> Table:
    quantities = [same[0] for same in split(rows, "quantity")]
    header, lines = ["Scheme"], []
    for quantity in quantities:
        header += [f"Rate {wording.quantity_name(quantity)}".strip(), "Proved"]
    for same in split(rows, "scheme"):
        found, line = {row["quantity"]: row for row in same}, [same[0]["scheme"] or ABSENT]
        for row in (found.get(quantity["quantity"]) for quantity in quantities):
            line += [wording.rate(row), wording.proved(row)] if row else [ABSENT] * 2
        lines.append(line)
    title = f"{wording.model_title(rows[0])}: {wording.error_name(rows[0])}{_fitted_on(rows[0])}"
    return Table(title, header, lines, _notes(rows, "scheme", "quantity"))


def _sweep(rows: list[Row]) -> Table:
    first = rows[0]
    title = f"{first['base_model']}: rate of the {_measured(first)}{_fitted_on(first)}"

    def by_value(cell: Callable[[Row], str]) -> Table:
        return _by_scheme(title, rows, first["varied"], lambda r: number(r["value"], ".10g"), cell)

    rates, orders = (
        by_value(lambda r: wording.rate(r, 3)),
        by_value(lambda r: number(r["proved"], ".3g")),
    )
    # Schemes with the same proved orders share a column.
    sharing: dict[tuple[str, ...], list[str]] = {}
    for scheme, *column in list(zip(orders.header, *orders.rows, strict=True))[1:]:
        if set(column) != {ABSENT}:
            sharing.setdefault(tuple(column), []).append(scheme)
    header = [*rates.header, *(f"Proved: {', '.join(names)}" for names in sharing.values())]
    lines = [[*line, *proved] for line, *proved in zip(rates.rows, *sharing, strict=True)]
    return Table(title, header, lines, _notes(rows, "model", "scheme"))


def _weak_rates(rows: list[Row]) -> Table:
    return Table(
        f"{wording.model_title(rows[0])}: weak rate of the {wording.option_name(rows[0])}",
        ["Scheme", "N", "Rate, 95% interval", "Proved"],
        [[r["scheme"], wording.window(r), wording.rate(r, 3), wording.proved(r)] for r in rows],
        _notes(rows, "scheme"),
    )


def _by_scheme(
    title: str, rows: list[Row], corner: str, line: Callable[[Row], str], cell: Callable[[Row], str]
) -> Table:
    """A column for each scheme."""
    schemes = list(dict.fromkeys(row["scheme"] for row in rows))
    cells: dict[str, dict[str, str]] = {}
    for row in rows:
        cells.setdefault(line(row), {})[row["scheme"]] = cell(row)
    lines = [[name, *(found.get(s, ABSENT) for s in schemes)] for name, found in cells.items()]
    return Table(title, [corner, *(scheme or "Rate" for scheme in schemes)], lines)


def _notes(rows: Sequence[Row], *naming: str) -> list[str]:
    """Each note once, with the rows that it is about."""
    notes = []
    for same in split([row for row in rows if row["note"]], "note"):
        names = ", ".join(" ".join(row[key] for key in naming).strip() for row in same)
        notes.append(f"{'Note' if len(same) == len(rows) else names}: {same[0]['note']}.")
    return notes


def _steps(row: Row) -> str:
    return number(row["N"], ".0f")


def _measured(row: Row) -> str:
    return wording.error_name(row) + (f" of {row['quantity']}" if row["quantity"] else "")


def _fitted_on(row: Row) -> str:
    return "" if math.isnan(row["N_from"]) else f", N = {wording.window(row)}"
