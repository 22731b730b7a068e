"""Figures of a bias: against N, across strikes, and across the values of a varied parameter."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cirheston_cli.analysis.power_law import Z_95
from cirheston_cli.core.tile import Floats
from cirheston_cli.output import wording
from cirheston_cli.output.plots import marks
from cirheston_cli.output.plots.marks import column
from cirheston_cli.output.plots.page import Legend, Page, Panel, pages_by, rows_alike
from cirheston_cli.output.wording import Row, split


def bias_pages(bias: pd.DataFrame, rates: pd.DataFrame) -> list[Page]:
    fits_of = rows_alike(rates, "model", "payoff", "strike")

    def heading(row: Row) -> tuple[str, str]:
        return f"bias-{row['model']}", wording.model_title(fits_of(row)[0])

    def panels(rows: list[Row], schemes: list[str]) -> list[Panel]:
        draw = partial(_draw_against_steps, rows, fits_of(rows[0]), schemes)
        return [Panel(wording.option_name(rows[0]), draw)]

    return pages_by(bias, "model", ("payoff", "strike"), heading, panels)


def smile_pages(smile: pd.DataFrame) -> list[Page]:
    def heading(row: Row) -> tuple[str, str]:
        return f"bias-{row['model']}", f"{row['model']}: bias across strikes at N = {row['N']}"

    def panels(rows: list[Row], schemes: list[str]) -> list[Panel]:
        return [Panel(rows[0]["payoff"], partial(_draw_across, "strike", rows, schemes))]

    return pages_by(smile, "model", ("payoff",), heading, panels)


def varied_panel(rows: list[Row], schemes: list[str]) -> Panel:
    """`rows` are of one option on one grid."""
    title = f"{wording.option_name(rows[0])}, N = {rows[0]['N']}"
    return Panel(title, partial(_draw_across, "value", rows, schemes))


def _draw_against_steps(rows: list[Row], fits: list[Row], schemes: list[str], axes: Axes) -> Legend:
    marks.log_log(axes, column(rows, "N"), "|bias|, with 95% interval")
    legend: Legend = []
    for line, fit in zip(split(rows, "scheme"), fits, strict=True):
        steps, size, margin = _sizes(line)
        style = marks.style(fit["scheme"], schemes)
        clear = size > margin
        shown = axes.errorbar(steps, np.where(clear, size, np.nan), margin, capsize=1.5, **style)
        legend.append((shown, marks.rate_label(fit, 2, "rate ")))
        # On a log axis, a bias that may be zero has only an upper bound.
        bounded = ~clear & (margin > 0)
        axes.plot(steps[bounded], (size + margin)[bounded], "1", color=style["color"], markersize=6)

    steps, size, margin = _sizes(rows)
    top = size + margin
    if not np.any(top > 0):
        marks.say_empty(axes, "the bias is zero, or unknown")
        return legend
    if np.any((size <= margin) & (margin > 0)):
        [key] = axes.plot([], [], "1", color="0.3", markersize=6)
        legend.append((key, "upper bound on a bias that may be zero"))
    # The reference line starts a little above the largest bias on the coarsest grid that has one.
    coarsest = steps[top > 0].min()
    height = 1.8 * top[(top > 0) & (steps == coarsest)].max() * np.sqrt(coarsest)
    ends = np.array([coarsest, steps.max()])
    [reference] = axes.plot(ends, height / np.sqrt(ends), **marks.REFERENCE)
    return [*legend, (reference, "slope 1/2 (Proposition 1.3, for ν > 1)")]


def _sizes(rows: list[Row]) -> tuple[Floats, Floats, Floats]:
    """N, |bias|, and the half-width of its 95% interval."""
    return column(rows, "N"), np.abs(column(rows, "bias")), Z_95 * column(rows, "bias_stderr")


def _draw_across(across: str, rows: list[Row], schemes: list[str], axes: Axes) -> Legend:
    """The bias on one grid, against the column `across`."""
    if across == "strike":
        axes.set_xlabel("strike")
    else:
        marks.varied_axis(axes, rows)
    in_volatility = across == "strike" and np.isfinite(column(rows, "bias_vol")).any()
    axes.set_ylabel(
        "bias in points of implied volatility" if in_volatility else "bias, with 95% band"
    )
    axes.axhline(0, color="0.45", linewidth=0.6)
    legend: Legend = []
    for line in split(sorted(rows, key=lambda row: row[across]), "scheme"):
        places, style = column(line, across), marks.style(line[0]["scheme"], schemes)
        bias = column(line, "bias_vol" if in_volatility else "bias")
        # The standard error is in price units, so it is scaled as the bias was.
        with np.errstate(all="ignore"):
            margin = np.abs(bias / column(line, "bias")) * Z_95 * column(line, "bias_stderr")
        [handle] = axes.plot(places, bias, markevery=max(1, len(line) // 10), **style)
        axes.fill_between(
            places, bias - margin, bias + margin, color=style["color"], alpha=0.15, linewidth=0
        )
        legend.append((handle, line[0]["scheme"] + marks.flaw_mark(line[0])))
    return legend
