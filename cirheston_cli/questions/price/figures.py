"""The levels of a multilevel price: their variances, and where the work goes."""

import math
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cirheston_cli.display.figures import marks, scales
from cirheston_cli.display.figures.marks import column
from cirheston_cli.display.figures.page import Legend, Page, Panel, pages_by
from cirheston_cli.display.wording import Row, split
from cirheston_cli.questions.bias.layouts import option_name

# Of more prices than this, an evenly spread selection is drawn.
_MOST_LINES = 8


def level_pages(levels: pd.DataFrame) -> list[Page]:
    def heading(row: Row) -> tuple[str, str]:
        title = f"{row['model']}: the first level is a price, each other one the change from N/2"
        return f"price-{row['model']}", title

    def panels(rows: list[Row], _: list[str]) -> list[Panel]:
        return [
            Panel("Variance of a level", partial(_draw, rows, "variance", "variance of one path")),
            Panel("Work", partial(_draw, rows, "steps", "steps")),
        ]

    return pages_by(levels, "model", (), heading, panels)


def _draw(rows: list[Row], key: str, label: str, axes: Axes) -> Legend:
    scales.log_log(axes, column(rows, "N"), label)
    lines = list(split(rows, "payoff", "strike"))
    lines = lines[:: math.ceil(len(lines) / _MOST_LINES)]
    names = [f"{option_name(line[0])}, {line[0]['scheme']}" for line in lines]
    legend: Legend = []
    for line, name in zip(lines, names, strict=True):
        size = np.where(column(line, key) > 0, column(line, key), np.nan)
        # A single price is drawn as its scheme is, and several by their own names.
        scheme = line[0]["scheme"]
        look = marks.style(name, names) if len(lines) > 1 else marks.style(scheme, [scheme])
        [handle] = axes.plot(column(line, "N"), size, **look)
        legend.append((handle, name))
    if not np.any(column(rows, key) > 0):
        scales.say_empty(axes, "every path pays the same")
    return legend
