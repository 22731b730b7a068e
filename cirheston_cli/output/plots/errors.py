"""Error against N, one figure for each model."""

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cirheston_cli.output import wording
from cirheston_cli.output.plots import frame, marks, scales
from cirheston_cli.output.plots.frame import Frame
from cirheston_cli.output.plots.marks import column
from cirheston_cli.output.plots.page import Legend, Page, Panel, pages_by, rows_alike
from cirheston_cli.output.view import PLAIN, View
from cirheston_cli.output.wording import Row, split
from cirheston_cli.questions.errors.errors import OfAnError
from cirheston_cli.questions.errors.power_law import Z_95
from cirheston_cli.questions.errors.rates import within_the_noise

# A reference line of one of these orders is drawn under the schemes whose rates are nearest to it.
_DASHES_OF_ORDERS = {0.5: (0, (5, 2)), 1.0: (0, (3, 1, 1, 1)), 1.5: (0, (1, 1)), 2.0: (0, (8, 1.5))}
# A reference line lies this factor below the lowest error, so that it hides none.
_BELOW_THE_ERRORS = 1.8


def error_pages(errors: pd.DataFrame, rates: pd.DataFrame, view: View = PLAIN) -> list[Page]:
    fits_of = rows_alike(rates, "model", "norm", "p", "quantity")

    def heading(row: Row) -> tuple[str, str]:
        return view.file_prefix + (row["model"] or "errors"), wording.model_title(row)

    def panels(rows: list[Row], schemes: list[str]) -> list[Panel]:
        draw = partial(_draw, rows, fits_of(rows[0]), schemes, view)
        return [Panel(wording.quantity_name(rows[0]), draw)]

    return pages_by(errors, "model", ("norm", "p", "quantity"), heading, panels)


def error_lines(
    rows: list[Row], fits: list[Row], schemes: list[str], view: View, axes: Axes
) -> Legend:
    """Draw a line for each scheme, labelled with its rate. `fits` is in the order of the lines."""
    legend: Legend = []
    lines = [sorted(line, key=lambda row: row["N"]) for line in split(rows, "scheme")]
    for line, fit, marked in zip(lines, fits, _marked_points(lines, view), strict=True):
        steps, look = column(line, "N"), marks.style(fit["scheme"], schemes)
        error = np.where([_drawable(row) for row in line], column(line, "error"), np.nan)
        placed = Frame.of(line[0], view)
        axes.plot(*placed.at(steps, error), markevery=marked, **look, **marks.JOINING)
        if view.compensate:
            # Only on this scale is the noise large enough to be seen.
            x, margin = placed.at(steps, Z_95 * np.nan_to_num(column(line, "stderr")))
            _, y = placed.at(steps, error)
            axes.vlines(x, y - margin, y + margin, look["color"], linewidth=0.5)
        is_noise = within_the_noise(error, column(line, "stderr"), line[0]["norm"])
        marks.fitted_line(axes, fit, steps, np.where(is_noise, np.nan, error), look, placed)
        legend.append(marks.rate_entry(fit, look, 3, len(lines)))
    if not any(map(_drawable, rows)):
        scales.say_empty(axes, "all errors are zero or missing")
    return legend


def named_by_their_references(lines: list[Row], legend: Legend) -> tuple[str, Legend]:
    """The title of the axis, and the legend. Unlike errors say there what each is taken against."""
    references = {line["against"] for line in lines}
    if len(references) == 1:
        return wording.error_name(lines[0]), legend
    named = [
        (handle, f"{label}, against {line['against']}" if line["against"] else label)
        for line, (handle, label) in zip(lines, legend, strict=True)
    ]
    return wording.error_name(lines[0] | {"against": ""}), named


def _draw(rows: list[Row], fits: list[Row], schemes: list[str], view: View, axes: Axes) -> Legend:
    frame.set_up(axes, rows, view)
    label, legend = named_by_their_references(fits, error_lines(rows, fits, schemes, view, axes))
    placed = Frame.of(rows[0], view)
    if best := {row["N"]: row["best"] for row in rows if row.get("best", 0) > 0}:
        points = placed.at(*np.array(sorted(best.items())).T)
        [handle] = axes.plot(*points, linestyle=":", color="0.1", linewidth=1.3)
        legend.append((handle, "best constant (heuristic)"))
    # In a compensated figure, the level line is the reference.
    with_a_rate = [fit for fit in fits if not math.isnan(fit["rate"])]
    if with_a_rate and not view.compensate:
        _crop_blow_ups(axes, rows, with_a_rate)
        legend += _draw_reference_slopes(axes, rows, with_a_rate, placed)
    frame.name_the_sizes(axes, label, view)
    return legend + marks.dagger_key(fits)


def _draw_reference_slopes(axes: Axes, rows: list[Row], fits: list[Row], placed: Frame) -> Legend:
    legend: Legend = []
    for nearest, dashes in _DASHES_OF_ORDERS.items():
        alike = [fit for fit in fits if _nearest_order(fit["rate"]) == nearest]
        if not alike:
            continue
        order, label = _reference_slope(nearest, fits[0]["feller"], fits[0]["p"])
        ends = np.array([min(column(alike, "N_from")), max(column(alike, "N_to"))])
        schemes = {fit["scheme"] for fit in alike}
        above = [
            row
            for row in rows
            if row["scheme"] in schemes and ends[0] <= row["N"] <= ends[1] and _drawable(row)
        ]
        constant = np.min(column(above, "error") * column(above, "N") ** order) / _BELOW_THE_ERRORS
        [handle] = axes.plot(
            *placed.at(ends, constant * ends**-order), linestyle=dashes, **marks.REFERENCE
        )
        legend.append((handle, label))
    return legend


def _marked_points(lines: list[list[Row]], view: View) -> Iterator[list[bool]]:
    """For each line, which points show their marker. Lines that coincide take turns."""
    errors_by_N = [{row["N"]: row["error"] for row in line} for line in lines]
    # Compensated errors are spread over far more of the axis.
    alike = 0.003 if view.compensate else 0.03
    for own, line in enumerate(lines):
        marked = []
        for position, row in enumerate(line):
            coinciding = [
                other
                for other, errors in enumerate(errors_by_N)
                if math.isclose(errors.get(row["N"], math.nan), row["error"], rel_tol=alike)
            ]
            marked.append(len(coinciding) < 2 or coinciding[position % len(coinciding)] == own)
        yield marked


def _crop_blow_ups(axes: Axes, rows: list[Row], fits: list[Row]) -> None:
    """A scheme on its way to overflow would flatten every other line."""
    drawn, fitted = [row for row in rows if _drawable(row)], {fit["scheme"] for fit in fits}
    ceiling = 1000 * max(row["error"] for row in drawn if row["scheme"] in fitted)
    if max(column(drawn, "error")) > ceiling:
        axes.set_ylim(min(column(drawn, "error")) / 5, ceiling)


def _drawable(row: Row) -> bool:
    return bool(0 < row["error"] < math.inf and not wording.has(row, OfAnError.ROUNDING))


def _nearest_order(rate: float) -> float:
    return min(_DASHES_OF_ORDERS, key=lambda order: abs(order - rate))


def _reference_slope(order: float, nu: float, p: float) -> tuple[float, str]:
    """The lowest order gives way to the paper's conjecture, min(nu, 1/2), which is for L¹."""
    if order == 0.5 and 0 < nu < 0.5 and p == 1:
        return nu, f"reference slope ν = {nu:.2g}"
    return order, f"reference slope {Fraction(order)}"
