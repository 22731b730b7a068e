"""Work-precision diagrams: error or bias against measured time."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cirheston_cli.output import wording
from cirheston_cli.output.plots import marks, scales
from cirheston_cli.output.plots.errors import named_by_their_references
from cirheston_cli.output.plots.marks import column
from cirheston_cli.output.plots.page import Legend, Page, Panel, pages_by
from cirheston_cli.output.wording import Row, split
from cirheston_cli.questions.errors.power_law import Z_95
from cirheston_cli.runs.timing import TIMED_PATHS

PREFIX = "cost-"
# Among errors, a bias counts as one of this norm, and its option as the quantity.
_BIAS = "bias"


def biases_as_errors(bias: pd.DataFrame) -> pd.DataFrame:
    """In this form a run's biases can share a panel with anyone's table."""
    size = bias["bias"].abs()
    return bias.assign(
        error=size.where(size > Z_95 * bias["bias_stderr"]),
        quantity=[wording.option_name(row) for row in bias.to_dict("records")],
        norm=_BIAS,
        p=1,
        against="",
    )


def cost_pages(errors: pd.DataFrame) -> list[Page]:
    """Each row has its `seconds`, and `is_scaled` if those are for TIMED_PATHS paths."""

    def heading(row: Row) -> tuple[str, str]:
        return PREFIX + (row["model"] or "errors"), row["model"]

    def panels(rows: list[Row], schemes: list[str]) -> list[Panel]:
        return [Panel(wording.quantity_name(rows[0]), partial(_draw, rows, schemes))]

    return pages_by(errors, "model", ("norm", "p", "quantity"), heading, panels)


def _draw(rows: list[Row], schemes: list[str], axes: Axes) -> Legend:
    lines = [sorted(line, key=lambda row: row["N"]) for line in split(rows, "scheme")]
    spans = [wording.window({"N_from": line[0]["N"], "N_to": line[-1]["N"]}) for line in lines]
    # Where named lines share their grids, the legend gives those once.
    has_one_span = len(set(spans)) == 1 and all(row["scheme"] for row in rows)
    legend: Legend = []
    for line, span in zip(lines, spans, strict=True):
        size, name = column(line, "error"), line[0]["scheme"]
        shown = np.where(size > 0, size, np.nan)
        [handle] = axes.plot(column(line, "seconds"), shown, **marks.style(name, schemes))
        label = name if has_one_span else f"{name}: N = {span}".removeprefix(": ")
        legend.append((handle, label + marks.flaw_mark(line[-1])))
    label, legend = named_by_their_references([line[0] for line in lines], legend)
    if rows[0]["norm"] == _BIAS:
        label = "|bias|, where significant"
    axes.set(xscale="log", yscale="log", xlabel=_time_label(rows), ylabel=label)
    if not np.any(column(rows, "error") > 0):
        axes.set_xlim(
            np.nanmin(column(rows, "seconds")) / 2, np.nanmax(column(rows, "seconds")) * 2
        )
        scales.say_empty(axes, "nothing differs from zero")
    if has_one_span:
        legend.append(marks.key(f"N = {spans[0]}"))
    return legend


def _time_label(rows: list[Row]) -> str:
    if all(row["is_scaled"] for row in rows):
        return f"seconds for {TIMED_PATHS:,} paths"
    if any(row["is_scaled"] for row in rows):
        return f"seconds (a run's for {TIMED_PATHS:,} paths)"
    return "seconds"
