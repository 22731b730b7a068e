"""The minimal error as a band under the schemes' true errors, a figure for each model and p."""

import math
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cirheston_cli.display.figures import marks, scales
from cirheston_cli.display.figures.marks import column
from cirheston_cli.display.figures.page import Legend, Page, Panel, pages_by, rows_alike
from cirheston_cli.display.figures.scales import Frame
from cirheston_cli.display.view import View
from cirheston_cli.display.wording import Row, model_title, split
from cirheston_cli.questions.errors.layouts import quantity_name, rate_text
from cirheston_cli.questions.errors.lines import (
    dagger_key,
    error_lines,
    fitted_line,
    name_the_errors,
)

_PANEL = ("model", "p", "quantity")
# A band of 7% is thinner than a line on most pages, so its edge has a line's width.
_BAND: dict[str, Any] = {"color": "0.65", "linewidth": 2.2, "zorder": 1.8}
_FIT_OF_A_BAND = {"color": "0.25", "linestyle": "-"}


def minimal_pages(
    errors: pd.DataFrame, rates: pd.DataFrame, brackets: pd.DataFrame, view: View
) -> list[Page]:
    """`brackets` has a column `scheme`, with the name that each band has in the other tables."""
    fits_of, brackets_of = rows_alike(rates, *_PANEL), rows_alike(brackets, *_PANEL)

    def heading(row: Row) -> tuple[str, str]:
        name = f"{view.file_prefix}minimal-{row['model'] or 'errors'}"
        if row["p"] != 1:
            name += f"-l{row['p']:g}"
        return name, model_title(row)

    def panels(rows: list[Row], schemes: list[str]) -> list[Panel]:
        fits = {fit["scheme"]: fit for fit in fits_of(rows[0])}
        draw = partial(_draw, rows, fits, brackets_of(rows[0]), schemes, view)
        return [Panel(quantity_name(rows[0]), draw)]

    pages = []
    for _, of_a_power in errors[~errors["scheme"].isin(brackets["scheme"])].groupby("p"):
        pages += pages_by(of_a_power, "model", ["quantity"], heading, panels)
    return pages


def _draw(
    rows: list[Row],
    fits: dict[str, Row],
    brackets: list[Row],
    schemes: list[str],
    view: View,
    axes: Axes,
) -> Legend:
    scales.against_steps(axes, rows, view)
    placed = Frame.of(rows[0], view)
    own_fits = [fits[line[0]["scheme"]] for line in split(rows, "scheme")]
    legend = error_lines(rows, own_fits, schemes, view, axes)
    for band in split(brackets, "scheme"):
        steps, low, high = (column(band, name) for name in ("N", "low", "high"))
        name = band[0]["scheme"]
        if not np.any(low > 0):
            legend.append(marks.key(f"{name}: zero"))
            continue
        (x, lower), (_, upper) = placed.at(steps, low), placed.at(steps, high)
        shown = axes.fill_between(x, lower, upper, where=low > 0, **_BAND)
        # A band on a single grid has no width, so that grid gets a bar.
        if len(band) == 1:
            axes.plot([x, x], [lower, upper], marker="_", markersize=14, **_BAND)
        fitted_line(axes, fits[name], steps, (low + high) / 2, _FIT_OF_A_BAND, placed)
        has_a_rate = not (view.is_bare or math.isnan(fits[name]["rate"]))
        legend.append((shown, f"{name}: {rate_text(fits[name])}" if has_a_rate else name))
    name_the_errors(axes, f"L{rows[0]['p']:g} error against the solution", rows[0]["p"], view)
    return legend + dagger_key(list(fits.values()), view)
