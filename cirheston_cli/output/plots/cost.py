"""Work-precision diagrams: error or bias against the measured time of 10⁵ paths."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cirheston_cli.analysis.power_law import Z_95
from cirheston_cli.execution.timing import TIMED_PATHS
from cirheston_cli.output import wording
from cirheston_cli.output.plots import marks
from cirheston_cli.output.plots.marks import column
from cirheston_cli.output.plots.page import Legend, Page, Panel, pages_by
from cirheston_cli.output.wording import Row, split

PREFIX = "cost-"


def error_cost_pages(errors: pd.DataFrame) -> list[Page]:
    rows = errors.assign(size=errors["error"], margin=0.0)
    return _pages(rows, ("norm", "p", "quantity"), wording.quantity_name, wording.error_name)


def bias_cost_pages(bias: pd.DataFrame) -> list[Page]:
    rows = bias.assign(size=bias["bias"].abs(), margin=Z_95 * bias["bias_stderr"])
    return _pages(
        rows, ("payoff", "strike"), wording.option_name, lambda _: "|bias|, where significant"
    )


def _pages(
    table: pd.DataFrame,
    panel_columns: tuple[str, ...],
    title: Callable[[Row], str],
    label: Callable[[Row], str],
) -> list[Page]:
    """`table` has the `size` to draw, which is left out where it is within its `margin`."""

    def heading(row: Row) -> tuple[str, str]:
        return PREFIX + (row["model"] or "errors"), row["model"]

    def panels(rows: list[Row], schemes: list[str]) -> list[Panel]:
        return [Panel(title(rows[0]), partial(_draw, rows, schemes, label(rows[0])))]

    return pages_by(table, "model", panel_columns, heading, panels)


def _draw(rows: list[Row], schemes: list[str], label: str, axes: Axes) -> Legend:
    axes.set(xscale="log", yscale="log", xlabel=f"seconds for {TIMED_PATHS:,} paths", ylabel=label)
    legend: Legend = []
    for line in split(rows, "scheme"):
        size, name = column(line, "size"), line[0]["scheme"]
        shown = np.where(size > column(line, "margin"), size, np.nan)
        [handle] = axes.plot(column(line, "seconds"), shown, **marks.style(name, schemes))
        mark = marks.flaw_mark(line[-1])
        legend.append((handle, f"{name}: N = {line[0]['N']:.0f}..{line[-1]['N']:.0f}{mark}"))
    if not np.any(column(rows, "size") > column(rows, "margin")):
        axes.set_xlim(column(rows, "seconds").min() / 2, column(rows, "seconds").max() * 2)
        marks.say_empty(axes, "nothing differs from zero")
    return legend
