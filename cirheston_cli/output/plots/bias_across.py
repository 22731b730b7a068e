"""The bias on one grid, across strikes or across the values of a varied parameter."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cirheston_cli.analysis.power_law import Z_95
from cirheston_cli.output import wording
from cirheston_cli.output.plots import marks
from cirheston_cli.output.plots.marks import column
from cirheston_cli.output.plots.page import Legend, Page, Panel
from cirheston_cli.output.wording import Row, groups, split


def smile_pages(smile: pd.DataFrame) -> list[Page]:
    schemes = list(dict.fromkeys(smile["scheme"]))
    return [
        Page(
            f"bias-{rows[0]['model']}",
            f"{rows[0]['model']}: bias across strikes at N = {rows[0]['N']}",
            [
                Panel(some[0]["payoff"], partial(_draw_smile, some, schemes))
                for some in split(rows, "payoff")
            ],
        )
        for rows in groups(smile, "model")
    ]


def varied_panel(rows: list[Row], schemes: list[str]) -> Panel:
    """`rows` are of one option on one grid."""
    title = f"{wording.option_name(rows[0])}, N = {rows[0]['N']}"
    return Panel(title, partial(_draw_varied, rows, schemes))


def _draw_smile(rows: list[Row], schemes: list[str], axes: Axes) -> Legend:
    axes.set_xlabel("strike")
    in_volatility = bool(np.isfinite(column(rows, "bias_vol")).any())
    return _draw(rows, schemes, axes, "strike", in_volatility)


def _draw_varied(rows: list[Row], schemes: list[str], axes: Axes) -> Legend:
    marks.varied_axis(axes, rows)
    return _draw(rows, schemes, axes, "value", in_volatility=False)


def _draw(
    rows: list[Row], schemes: list[str], axes: Axes, across: str, in_volatility: bool
) -> Legend:
    rows = sorted(rows, key=lambda row: row[across])
    axes.set_ylabel(
        "bias in points of implied volatility" if in_volatility else "bias, with 95% band"
    )
    axes.axhline(0, color="0.45", linewidth=0.6)
    legend: Legend = []
    for line in split(rows, "scheme"):
        places, style = column(line, across), marks.style(line[0]["scheme"], schemes)
        bias = column(line, "bias_vol" if in_volatility else "bias")
        with np.errstate(all="ignore"):
            margin = np.abs(bias / column(line, "bias")) * Z_95 * column(line, "bias_stderr")
        [handle] = axes.plot(places, bias, markevery=max(1, len(line) // 10), **style)
        axes.fill_between(
            places, bias - margin, bias + margin, color=style["color"], alpha=0.15, linewidth=0
        )
        legend.append((handle, line[0]["scheme"] + marks.flaw_mark(line[0])))
    return legend
