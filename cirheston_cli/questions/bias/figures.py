"""Figures of a bias: against N or cost, across strikes, and across a varied parameter."""

import math
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from cirheston_cli.core.tile import Floats
from cirheston_cli.display.answer import Drawing
from cirheston_cli.display.figures import marks, scales
from cirheston_cli.display.figures.marks import column
from cirheston_cli.display.figures.page import Legend, Page, Panel, pages_by, rows_alike
from cirheston_cli.display.figures.scales import Frame
from cirheston_cli.display.view import PLAIN, View
from cirheston_cli.display.wording import Row, model_title, split
from cirheston_cli.exact import amounts
from cirheston_cli.notation import figure
from cirheston_cli.questions.bias.layouts import (
    central,
    on_one_grid,
    option_name,
    smile_of,
    typed_tolerance,
)
from cirheston_cli.questions.bias.weak_rates import importance_of, with_orders
from cirheston_cli.questions.errors.figures import OF_A_BIAS, cost_pages, with_seconds
from cirheston_cli.questions.errors.lines import (
    dagger_key,
    draw_slopes,
    feller_curve,
    fitted_line,
    flaw_mark,
    joining,
    pale_key,
    rate_entry,
    rate_lines,
)
from cirheston_cli.questions.errors.power_law import Z_95
from cirheston_cli.study.plan import Run

_TOLERANCE: dict[str, Any] = {"color": "#B2182B", "linewidth": 0.9, "linestyle": (0, (6, 2))}
# A guide lies this factor above the largest bias, so that it hides none.
_ABOVE_THE_BIASES = 1.8
# A noise floor is shaded this factor down from its edge, and this factor beyond its grids.
_FLOOR_DEPTH, _BEYOND = 3, 1.3
_FLOOR: dict[str, Any] = {"alpha": 0.13, "linewidth": 0}


def drawings(run: Run, bias: pd.DataFrame, rates: pd.DataFrame, view: View) -> list[Drawing]:
    """The biases of advice come with its columns `tolerance` and `tolerance_given`."""
    study, nearest = run.study, central(run.study, bias)
    if view.cost:
        return [Drawing(cost_pages, [_timed_as_errors(run, nearest)])]
    if view.is_local:
        return [Drawing(_slope_pages, [with_orders(bias)], is_against_steps=True)]
    found = []
    if study.vary:
        found.append(Drawing(weak_sweep_pages, [central(study, rates), on_one_grid(nearest)]))
    if (smile := smile_of(study, bias)) is not None and not view.needs_steps:
        return [*found, Drawing(smile_pages, [smile])]
    return [*found, Drawing(bias_pages, [nearest, rates], is_against_steps=True)]


def _timed_as_errors(run: Run, bias: pd.DataFrame) -> pd.DataFrame:
    """In this form a run's biases can share a panel with anyone's table."""
    size = bias["bias"].abs()
    return with_seconds(run, bias).assign(
        error=size.where(size > Z_95 * bias["bias_stderr"]),
        quantity=[option_name(row) for row in bias.to_dict("records")],
        norm=OF_A_BIAS,
        p=1,
        against="",
    )


def _slope_pages(orders: pd.DataFrame, view: View) -> list[Page]:
    def heading(row: Row) -> tuple[str, str]:
        return view.file_prefix + row["model"], row["model"]

    def panels(rows: list[Row], schemes: list[str]) -> list[Panel]:
        return [Panel(option_name(rows[0]), partial(draw_slopes, rows, schemes, "bias", view))]

    return pages_by(orders, "model", ("payoff", "strike"), heading, panels)


def bias_pages(bias: pd.DataFrame, rates: pd.DataFrame, view: View = PLAIN) -> list[Page]:
    fits_of = rows_alike(rates, "model", "payoff", "strike")

    def heading(row: Row) -> tuple[str, str]:
        return f"{view.file_prefix}bias-{row['model']}", model_title(fits_of(row)[0])

    def panels(rows: list[Row], schemes: list[str]) -> list[Panel]:
        draw = partial(_draw_against_steps, rows, fits_of(rows[0]), schemes, view)
        return [Panel(option_name(rows[0]), draw)]

    return pages_by(bias, "model", ("payoff", "strike"), heading, panels)


def smile_pages(smile: pd.DataFrame) -> list[Page]:
    def heading(row: Row) -> tuple[str, str]:
        return f"bias-{row['model']}", f"{row['model']}: bias across strikes at N = {row['N']}"

    def panels(rows: list[Row], schemes: list[str]) -> list[Panel]:
        return [Panel(rows[0]["payoff"], partial(_draw_across, "strike", rows, schemes))]

    return pages_by(smile, "model", ("payoff",), heading, panels)


def _draw_against_steps(
    rows: list[Row], fits: list[Row], schemes: list[str], view: View, axes: Axes
) -> Legend:
    scales.against_steps(axes, rows, view)
    legend: Legend = []
    for line, fit in zip(split(rows, "scheme"), fits, strict=True):
        look = marks.style(fit["scheme"], schemes)
        _draw_one_scheme(line, fit, look, Frame.of(line[0], view), axes)
        legend.append(rate_entry(fit, look, 2, len(fits), view))

    scales.name_the_sizes(axes, "|bias|, with 95% interval", view)
    _, size, margin = _sizes(rows)
    if not np.any(size + margin > 0):
        scales.say_empty(
            axes, "the bias is zero" if np.any(size == 0) else "no bias could be given"
        )
        return legend
    if not view.compensate:
        legend += _draw_proved_orders(rows, fits, Frame.of(rows[0], view), axes)
    if (tolerance := rows[0].get("tolerance", math.nan)) > 0 and not view.compensate:
        label = f"tolerance {typed_tolerance(rows[0])}"
        legend.append((axes.axhline(tolerance, **_TOLERANCE), label))
    if np.any((size > margin) & (column(rows, "bias") < 0)):
        legend.append(marks.key("filled: negative", marker="o"))
    if np.any((size <= margin) & (margin > 0)):
        legend.append((Patch(color="0.4", **_FLOOR), "noise floor"))
    return legend + dagger_key(fits, view)


def _draw_one_scheme(
    line: list[Row], fit: Row, look: dict[str, Any], placed: Frame, axes: Axes
) -> None:
    steps, size, margin = _sizes(line)
    clear = np.where(size > margin, size, np.nan)
    # Each sign has a line of its own, so that none runs through a change of sign.
    for sign, face in ((1, "none"), (-1, look["color"])):
        of_a_sign = np.where(sign * column(line, "bias") > 0, clear, np.nan)
        if np.isfinite(of_a_sign).any():
            signed: dict[str, Any] = look | joining(placed.view) | {"markerfacecolor": face}
            _, margins = placed.at(steps, margin)
            axes.errorbar(*placed.at(steps, of_a_sign), margins, elinewidth=0.5, **signed)
    # On a log axis, a bias that may be zero has only an upper bound. That grows with the noise of
    # finer grids, so each run of such grids gets one level, which cannot be read as a trend.
    bounded = np.flatnonzero((size <= margin) & (margin > 0))
    for run in np.split(bounded, np.flatnonzero(np.diff(bounded) > 1) + 1) if len(bounded) else []:
        ends = np.geomspace(steps[run[0]] / _BEYOND, steps[run[-1]] * _BEYOND, 8)
        x, edge = placed.at(ends, np.full_like(ends, (size + margin)[run].max()))
        axes.fill_between(x, edge / _FLOOR_DEPTH, edge, color=look["color"], **_FLOOR)
        axes.plot(x, edge, color=look["color"], linewidth=0.6, linestyle=":", gid="floor")
    weights = importance_of(column(line, "bias_stderr") / clear)
    fitted_line(axes, fit, steps, clear, look, placed, weights)


def _draw_proved_orders(rows: list[Row], fits: list[Row], placed: Frame, axes: Axes) -> Legend:
    """A guide for each order that is proved for this payoff, above the biases that it is for."""
    legend: Legend = []
    for alike in split([fit for fit in fits if fit["proved"] > 0], "proved"):
        order, schemes = alike[0]["proved"], {fit["scheme"] for fit in alike}
        steps, size, margin = _sizes([row for row in rows if row["scheme"] in schemes])
        clear = size > margin
        if not clear.any():
            continue
        ends = np.array([steps.min(), steps.max()])
        constant = _ABOVE_THE_BIASES * np.max(size[clear] * steps[clear] ** order)
        [guide] = axes.plot(
            *placed.at(ends, constant * ends**-order), dashes=(5, 2), **marks.REFERENCE
        )
        legend.append((guide, f"proved order {figure(order, 2)}"))
    return legend


def _sizes(rows: list[Row]) -> tuple[Floats, Floats, Floats]:
    """N, |bias|, and the half-width of its 95% interval."""
    return column(rows, "N"), np.abs(column(rows, "bias")), Z_95 * column(rows, "bias_stderr")


def _draw_across(across: str, rows: list[Row], schemes: list[str], axes: Axes) -> Legend:
    """The bias on one grid, against the column `across`."""
    rows = sorted(rows, key=lambda row: row[across])
    if across == "strike":
        axes.set_xlabel("strike")
    else:
        scales.varied_axis(axes, rows)
    in_volatility = across == "strike" and np.isfinite(column(rows, "bias_vol")).any()
    # Advice is drawn in the units of its tolerance.
    has_a_tolerance = isinstance(rows[0].get("tolerance_given"), str)
    if has_a_tolerance and not rows[0]["tolerance_given"].endswith("vol"):
        in_volatility = False
    axes.set_ylabel(
        "bias in points of implied volatility" if in_volatility else "bias, with 95% band"
    )
    axes.axhline(0, color="0.45", linewidth=0.6)
    legend: Legend = []
    for line in split(rows, "scheme"):
        places, style = column(line, across), marks.style(line[0]["scheme"], schemes)
        bias = column(line, "bias_vol" if in_volatility else "bias")
        # The standard error is in price units, so it is scaled as the bias was.
        with np.errstate(all="ignore"):
            margin = np.abs(bias / column(line, "bias")) * Z_95 * column(line, "bias_stderr")
        [handle] = axes.plot(places, bias, markevery=max(1, len(line) // 10), **style)
        axes.fill_between(
            places, bias - margin, bias + margin, color=style["color"], alpha=0.15, linewidth=0
        )
        legend.append((handle, line[0]["scheme"] + flaw_mark(line[0])))
    if has_a_tolerance:
        by_place = {row[across]: row["tolerance"] for row in rows}
        allowed = np.array(list(by_place.values()))
        if in_volatility:
            allowed[:] = amounts.split(rows[0]["tolerance_given"])[0]
        handle, _ = axes.plot(list(by_place), np.column_stack([allowed, -allowed]), **_TOLERANCE)
        legend.append((handle, f"tolerance {typed_tolerance(rows[0])}"))
    return legend


def weak_sweep_pages(rates: pd.DataFrame, bias: pd.DataFrame) -> list[Page]:
    """Each option's weak rate, and beside it its bias on the one grid that `bias` has."""
    biases_of = rows_alike(bias, "base_model", "payoff", "strike")

    def heading(row: Row) -> tuple[str, str]:
        model = row["base_model"]
        return f"sweep-{model}", f"{model}: weak rates and biases"

    def panels(rows: list[Row], schemes: list[str]) -> list[Panel]:
        name, biases = option_name(rows[0]), biases_of(rows[0])
        return [
            Panel(name, partial(_draw_weak, rows, schemes)),
            Panel(f"{name}, N = {biases[0]['N']}", partial(_draw_across, "value", biases, schemes)),
        ]

    return pages_by(rates, "base_model", ("payoff", "strike"), heading, panels)


def _draw_weak(rows: list[Row], schemes: list[str], axes: Axes) -> Legend:
    rows = sorted(rows, key=lambda row: row["value"])
    axes.set_ylabel("weak rate, with 95% interval")
    legend = rate_lines(rows, schemes, axes)
    if any(row["proved_if_smooth"] > 0 and row["scheme"] in ("SE", "AE") for row in rows):
        value, nu = feller_curve(rows)
        [line] = axes.plot(value, np.minimum(nu, 1), **marks.REFERENCE)
        legend.append((line, "SE, AE if smooth: min(ν, 1)"))
    return legend + pale_key(rows)
