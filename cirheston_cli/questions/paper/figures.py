"""Measured orders against the Feller index, beside the stated ones: a panel for each claim."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cirheston_cli.display.figures import marks, scales
from cirheston_cli.display.figures.marks import column
from cirheston_cli.display.figures.page import Legend, Page, Panel
from cirheston_cli.display.wording import Row, groups, split
from cirheston_cli.questions.errors.power_law import CLEAR
from cirheston_cli.questions.paper.verdict import AGREES, DIFFERS, UNDECIDED

_LOOKS = {AGREES: (marks.BLUE, "o"), UNDECIDED: (marks.VERMILION, "s"), DIFFERS: (marks.PINK, "x")}
# The axes show at least this range of orders, so that noise does not fill them.
_LEAST_RANGE = 0.3


def claim_pages(claims: pd.DataFrame) -> list[Page]:
    panels = [
        Panel(f"{rows[0]['source']}: {rows[0]['claim']}", partial(_draw, rows))
        for rows in groups(claims, "source")
    ]
    return [Page("claims", f"Measured orders, with {CLEAR} standard errors", panels)]


def _draw(rows: list[Row], axes: Axes) -> Legend:
    rows = sorted(rows, key=lambda row: row["feller"])
    nu, stated = column(rows, "feller"), column(rows, "stated")
    axes.set_xscale("log")
    axes.set_xlim(nu.min() / 1.3, nu.max() * 1.3)
    scales.plain_ticks(axes.xaxis)
    axes.set_xlabel("Feller index ν")
    axes.set_ylabel("order")

    [line] = axes.plot(nu, stated, marker="_", markersize=16, linestyle="none", **marks.REFERENCE)
    legend: Legend = [(line, f"stated: {rows[0]['bound']} this")]
    measured = [row for row in rows if np.isfinite(row["measured"])]
    for same in split(measured, "verdict"):
        verdict = same[0]["verdict"]
        colour, marker = _LOOKS[verdict]
        style: dict[str, Any] = {"color": colour, "marker": marker, "markerfacecolor": "none"}
        style.update(linestyle="none", markersize=4.5, markeredgewidth=0.7)
        points = column(same, "feller"), column(same, "measured"), CLEAR * column(same, "stderr")
        legend.append((axes.errorbar(*points, elinewidth=0.5, **style), verdict))
    low, high = axes.get_ylim()
    margin = max(_LEAST_RANGE - (high - low), 0) / 2
    axes.set_ylim(low - margin, high + margin)
    return legend
