"""The curves that figures share: a series with its fitted rate, its slopes, and rates by value."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from cirheston_cli.core.tile import Floats
from cirheston_cli.display.figures import marks, scales
from cirheston_cli.display.figures.marks import column
from cirheston_cli.display.figures.page import Legend
from cirheston_cli.display.figures.scales import Frame
from cirheston_cli.display.text_formats import DAGGER
from cirheston_cli.display.view import View
from cirheston_cli.display.wording import Row, has, split
from cirheston_cli.questions.errors.errors import OfAnError
from cirheston_cli.questions.errors.layouts import error_name, is_not_asymptotic, rate_text
from cirheston_cli.questions.errors.power_law import Z_95
from cirheston_cli.questions.errors.rates import within_the_noise
from cirheston_cli.study.consistency.faults import Limit

# A legend has these words for a flaw, or else those of its note.
_FLAW_MARKS = {Limit.ANOTHER: "WRONG LIMIT", Limit.ON_OTHER_NOISE: "not comparable"}
# With more lines than this, the legend leaves the rates' intervals to the tables.
_MOST_WITH_INTERVALS = 6
# A rate that is not asymptotic is drawn with this opacity.
_PALE = 0.3


def lines_by_scheme(rows: list[Row]) -> list[list[Row]]:
    return [sorted(line, key=lambda row: row["N"]) for line in split(rows, "scheme")]


def joining(view: View) -> dict[str, Any]:
    """The points are joined faintly so that the fit stands out, but a bare figure shows no fit."""
    return {} if view.is_bare else marks.JOINING


def error_lines(
    rows: list[Row], fits: list[Row], schemes: list[str], view: View, axes: Axes
) -> Legend:
    """Draw a line for each scheme, labelled with its rate. `fits` is in the order of the lines."""
    legend: Legend = []
    lines = lines_by_scheme(rows)
    for line, fit, marked in zip(lines, fits, _marked_points(lines, view), strict=True):
        steps, look = column(line, "N"), marks.style(fit["scheme"], schemes)
        error = np.where([drawable(row) for row in line], column(line, "error"), np.nan)
        placed = Frame.of(line[0], view)
        axes.plot(*placed.at(steps, error), markevery=marked, **look, **joining(view))
        if view.compensate:
            # Only on this scale is the noise large enough to be seen.
            x, margin = placed.at(steps, Z_95 * np.nan_to_num(column(line, "stderr")))
            _, y = placed.at(steps, error)
            axes.vlines(x, y - margin, y + margin, look["color"], linewidth=0.5)
        is_noise = within_the_noise(error, column(line, "stderr"), line[0]["norm"])
        fitted_line(axes, fit, steps, np.where(is_noise, np.nan, error), look, placed)
        legend.append(rate_entry(fit, look, 3, len(fits), view))
    if not any(map(drawable, rows)):
        scales.say_empty(axes, "all errors are zero or missing")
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


def drawable(row: Row) -> bool:
    return bool(0 < row["error"] < math.inf and not has(row, OfAnError.ROUNDING))


def named_by_their_references(lines: list[Row], legend: Legend) -> tuple[str, Legend]:
    """The title of the axis, and the legend. Unlike errors say there what each is taken against."""
    references = {line["against"] for line in lines}
    if len(references) == 1:
        return error_name(lines[0]), legend
    named = [
        (handle, f"{label}, against {line['against']}" if line["against"] else label)
        for line, (handle, label) in zip(lines, legend, strict=True)
    ]
    return error_name(lines[0] | {"against": ""}), named


def name_the_errors(axes: Axes, label: str, p: float, view: View) -> None:
    """A bare figure goes into a paper, which writes L² for L2."""
    if view.is_bare:
        label = label.replace(f"L{p:g} ", f"L{scales.raised(f'{p:g}')} ")
    scales.name_the_sizes(axes, label, view)


def fitted_line(
    axes: Axes,
    fit: Row,
    steps: Floats,
    sizes: Floats,
    look: dict[str, Any],
    frame: Frame,
    weights: Floats | None = None,
) -> None:
    """The least-squares line, over its window and no further. A size of NaN was not fitted."""
    used = (fit["N_from"] <= steps) & (steps <= fit["N_to"]) & (sizes > 0)
    # A bare legend has no rate that would explain this line.
    if frame.view.is_bare or math.isnan(fit["rate"]) or not used.any():
        return
    heights = np.log(sizes[used]) + fit["rate"] * np.log(steps[used])
    height = np.average(heights, weights=None if weights is None else weights[used])
    ends = steps[used][[0, -1]]
    # On a linear axis, a power is no straight line.
    ends = np.geomspace(ends[0], ends[1], 20) if frame.view.compensate else ends
    points = frame.at(ends, np.exp(height - fit["rate"] * np.log(ends)))
    axes.plot(*points, color=look["color"], linestyle=look["linestyle"], linewidth=1.1, gid="fit")


def rate_entry(
    fit: Row, look: dict[str, Any], decimals: int, lines: int, view: View
) -> tuple[Line2D, str]:
    """`lines` is how many the panel has."""
    if lines > _MOST_WITH_INTERVALS:
        fit = fit | {"ci_high": math.nan}
    rate = "no rate" if math.isnan(fit["rate"]) else rate_text(fit, decimals)
    label = f"{fit['scheme']}: {rate}" if fit["scheme"] else rate
    if view.is_bare:
        label = fit["scheme"]
    if flaw := flaw_mark(fit):
        label += flaw
    elif has(fit, OfAnError.SEES_THE_AREA):
        label += f", {OfAnError.SEES_THE_AREA()}"
    return Line2D([], [], linewidth=1.1, **look), label.removeprefix(", ")


def dagger_key(fits: Sequence[Row], view: View) -> Legend:
    if not view.is_bare and any(map(is_not_asymptotic, fits)):
        return [marks.key(f"{DAGGER} not asymptotic")]
    return []


def flaw_mark(row: Row) -> str:
    return next((f", {_FLAW_MARKS.get(flaw, flaw())}" for flaw in Limit if has(row, flaw)), "")


def draw_slopes(rows: list[Row], schemes: list[str], size: str, view: View, axes: Axes) -> Legend:
    """The observed order between each grid and the one before it."""
    known = [row for row in rows if np.isfinite(row["order"])]
    scales.against_steps(axes, known or rows, view)
    axes.set(yscale="linear", ylabel=f"order of the {size}, with 95% interval")
    legend: Legend = []
    for line in lines_by_scheme(rows):
        look = marks.style(line[0]["scheme"], schemes)
        places = Frame.of(line[0], view).x(column(line, "N"))
        margin = Z_95 * np.nan_to_num(column(line, "order_stderr"))
        if np.isfinite(orders := column(line, "order")).any():
            axes.errorbar(places, orders, margin, elinewidth=0.5, linewidth=0.6, **look)
        if name := line[0]["scheme"]:
            legend.append((Line2D([], [], **look), name + flaw_mark(line[-1])))
    if not known:
        scales.say_empty(axes, "no two grids give an order")
    return legend


def rate_lines(rows: list[Row], schemes: list[str], axes: Axes) -> Legend:
    legend: Legend = []
    for line in sorted(split(rows, "scheme"), key=lambda line: schemes.index(line[0]["scheme"])):
        name, value, rate = line[0]["scheme"], column(line, "value"), column(line, "rate")
        margin, look = np.nan_to_num(column(line, "ci_high") - rate), marks.style(name, schemes)
        axes.plot(value, rate, color=look["color"], linestyle=look["linestyle"], **marks.JOINING)
        drifts = np.array([is_not_asymptotic(row) for row in line])
        points: dict[str, Any] = look | {"linestyle": "none", "elinewidth": 0.6}
        for chosen, opacity in ((~drifts, 1), (drifts, _PALE)):
            if chosen.any():
                axes.errorbar(value[chosen], rate[chosen], margin[chosen], alpha=opacity, **points)
        legend.append((Line2D([], [], **look), name + max(map(flaw_mark, line))))
    scales.varied_axis(axes, rows)
    return legend


def pale_key(rows: list[Row]) -> Legend:
    if not any(map(is_not_asymptotic, rows)):
        return []
    return [marks.key("pale: not asymptotic", marker="o", markerfacecolor="none", alpha=_PALE)]


def feller_curve(rows: list[Row]) -> tuple[Floats, Floats]:
    """Values of the varied parameter, and the Feller index at each."""
    value, nu = column(rows, "value"), column(rows, "feller")
    # If nu itself is varied, the curves can bend between the points, too.
    if rows[0]["varied"] == "feller":
        value = nu = np.geomspace(value.min(), value.max(), 200)
    return value, nu
