"""The observed order between each grid and the one before it, of errors or of biases."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from cirheston_cli.output import wording
from cirheston_cli.output.plots import frame, marks, scales
from cirheston_cli.output.plots.frame import Frame
from cirheston_cli.output.plots.marks import column
from cirheston_cli.output.plots.page import Legend, Page, Panel, pages_by
from cirheston_cli.output.view import PLAIN, View
from cirheston_cli.output.wording import Row, split
from cirheston_cli.questions.errors.power_law import Z_95


def slope_pages(orders: pd.DataFrame, view: View = PLAIN) -> list[Page]:
    """`orders` is a table of errors or of biases, with the observed orders."""
    of_biases = "payoff" in orders

    def heading(row: Row) -> tuple[str, str]:
        title = row["model"] if of_biases else wording.model_title(row)
        return view.file_prefix + (row["model"] or "errors"), title

    def panels(rows: list[Row], schemes: list[str]) -> list[Panel]:
        title = (wording.option_name if of_biases else wording.quantity_name)(rows[0])
        size = "bias" if of_biases else wording.error_name(rows[0] | {"against": ""})
        return [Panel(title, partial(_draw, rows, schemes, f"order of the {size}", view))]

    of_a_panel = ("payoff", "strike") if of_biases else ("norm", "p", "quantity")
    return pages_by(orders, "model", of_a_panel, heading, panels)


def _draw(rows: list[Row], schemes: list[str], label: str, view: View, axes: Axes) -> Legend:
    known = [row for row in rows if np.isfinite(row["order"])]
    frame.set_up(axes, known or rows, view)
    axes.set(yscale="linear", ylabel=f"{label}, with 95% interval")
    legend: Legend = []
    for line in split(rows, "scheme"):
        line = sorted(line, key=lambda row: row["N"])
        look, places = (
            marks.style(line[0]["scheme"], schemes),
            Frame.of(line[0], view).x(column(line, "N")),
        )
        margin = Z_95 * np.nan_to_num(column(line, "order_stderr"))
        if np.isfinite(orders := column(line, "order")).any():
            axes.errorbar(places, orders, margin, elinewidth=0.5, linewidth=0.6, **look)
        if name := line[0]["scheme"]:
            legend.append((Line2D([], [], **look), name + marks.flaw_mark(line[-1])))
    if not known:
        scales.say_empty(axes, "no two grids give an order")
    return legend
