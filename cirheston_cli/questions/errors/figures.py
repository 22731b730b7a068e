"""The figures of errors: against N or cost, their slopes, and their rates across a sweep."""

import logging
import math
from collections.abc import Callable
from fractions import Fraction
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cirheston_cli.core.schemes import SCHEMES
from cirheston_cli.display.answer import Drawing
from cirheston_cli.display.figures import marks, scales
from cirheston_cli.display.figures.marks import column
from cirheston_cli.display.figures.page import THEORY, Legend, Page, Panel, pages_by, rows_alike
from cirheston_cli.display.figures.scales import Frame
from cirheston_cli.display.view import View
from cirheston_cli.display.wording import Row, model_title, split
from cirheston_cli.problems import InputError
from cirheston_cli.questions.errors.errors import SERIES, best_constant, is_a_sweep
from cirheston_cli.questions.errors.layouts import error_name, quantity_name, window_text
from cirheston_cli.questions.errors.lines import (
    dagger_key,
    draw_slopes,
    drawable,
    error_lines,
    feller_curve,
    flaw_mark,
    lines_by_scheme,
    name_the_errors,
    named_by_their_references,
    pale_key,
    rate_lines,
)
from cirheston_cli.questions.errors.rates import with_orders
from cirheston_cli.runs.timing import TIMED_PATHS, Timings
from cirheston_cli.study.plan import Run

log = logging.getLogger(__name__)

# Among errors, a bias counts as one of this norm, and its option as the quantity.
OF_A_BIAS = "bias"
# A reference line of one of these orders is drawn under the schemes whose rates are nearest to it.
_DASHES_OF_ORDERS = {0.5: (0, (5, 2)), 1.0: (0, (3, 1, 1, 1)), 1.5: (0, (1, 1)), 2.0: (0, (8, 1.5))}
# A reference line lies this factor below the lowest error, so that it hides none.
_BELOW_THE_ERRORS = 1.8


def drawings(
    errors: pd.DataFrame, rates: pd.DataFrame, run: Run | None, view: View
) -> list[Drawing]:
    """Anyone's table has no run."""
    if view.cost:
        timed = with_seconds(run, errors) if run else _with_its_own_seconds(errors)
        return [Drawing(cost_pages, [timed.merge(rates[[*SERIES, "against"]])])]
    if view.is_local:
        return [slope_drawing(errors)]
    if view.best:
        errors = _with_the_best_constant(run, errors)
    of_a_sweep = [Drawing(sweep_pages, [rates])] if is_a_sweep(rates) else []
    return [*of_a_sweep, Drawing(error_pages, [errors, rates], is_against_steps=True)]


def _with_the_best_constant(run: Run | None, errors: pd.DataFrame) -> pd.DataFrame:
    if run is None:
        raise InputError("--best needs a run's folder, which knows the models")
    models = {case.model.name: case.model for case in run.study.cases}
    rows = errors.to_dict("records")
    best = [best_constant(models[row["model"]], row) for row in rows]
    if np.isnan(best).all():
        log.warning("--best needs the terminal L1 error of x, and a Feller index above 1.")
    return errors.assign(best=best)


def _pages(table: pd.DataFrame, prefix: str, draw: Callable[..., Legend]) -> list[Page]:
    """A page for each model. `draw` takes a panel's rows, all schemes, and the axes."""

    def heading(row: Row) -> tuple[str, str]:
        # A table of biases has no Feller index.
        return prefix + (row["model"] or "errors"), model_title({"feller": math.nan} | row)

    def panels(rows: list[Row], schemes: list[str]) -> list[Panel]:
        return [Panel(quantity_name(rows[0]), partial(draw, rows, schemes))]

    return pages_by(table, "model", ("norm", "p", "quantity"), heading, panels)


def error_pages(errors: pd.DataFrame, rates: pd.DataFrame, view: View) -> list[Page]:
    fits_of = rows_alike(rates, "model", "norm", "p", "quantity")

    def draw(rows: list[Row], schemes: list[str], axes: Axes) -> Legend:
        return _draw(rows, fits_of(rows[0]), schemes, view, axes)

    return _pages(errors, view.file_prefix, draw)


def _draw(rows: list[Row], fits: list[Row], schemes: list[str], view: View, axes: Axes) -> Legend:
    scales.against_steps(axes, rows, view)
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
    name_the_errors(axes, label, rows[0]["p"], view)
    return legend + dagger_key(fits, view)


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
            if row["scheme"] in schemes and ends[0] <= row["N"] <= ends[1] and drawable(row)
        ]
        constant = np.min(column(above, "error") * column(above, "N") ** order) / _BELOW_THE_ERRORS
        [handle] = axes.plot(
            *placed.at(ends, constant * ends**-order), linestyle=dashes, **marks.REFERENCE
        )
        legend.append((handle, label))
    return legend


def _crop_blow_ups(axes: Axes, rows: list[Row], fits: list[Row]) -> None:
    """A scheme on its way to overflow would flatten every other line."""
    drawn, fitted = [row for row in rows if drawable(row)], {fit["scheme"] for fit in fits}
    ceiling = 1000 * max(row["error"] for row in drawn if row["scheme"] in fitted)
    if max(column(drawn, "error")) > ceiling:
        axes.set_ylim(min(column(drawn, "error")) / 5, ceiling)


def _nearest_order(rate: float) -> float:
    return min(_DASHES_OF_ORDERS, key=lambda order: abs(order - rate))


def _reference_slope(order: float, nu: float, p: float) -> tuple[float, str]:
    """The lowest order gives way to the paper's conjecture, min(nu, 1/2), which is for L¹."""
    if order == 0.5 and 0 < nu < 0.5 and p == 1:
        return nu, f"reference slope ν = {nu:.2g}"
    return order, f"reference slope {Fraction(order)}"


def slope_drawing(errors: pd.DataFrame) -> Drawing:
    return Drawing(_slope_pages, [with_orders(errors)], is_against_steps=True)


def _slope_pages(orders: pd.DataFrame, view: View) -> list[Page]:
    def draw(rows: list[Row], schemes: list[str], axes: Axes) -> Legend:
        return draw_slopes(rows, schemes, error_name(rows[0] | {"against": ""}), view, axes)

    return _pages(orders, view.file_prefix, draw)


def with_seconds(run: Run, table: pd.DataFrame) -> pd.DataFrame:
    timings, pairs = Timings(run), {pair.names: pair for pair in run.plan.pairs}
    seconds = [
        timings.seconds(pairs[row["model"], row["scheme"]], row.get("payoff"), row["N"])
        for row in table.to_dict("records")
    ]
    return table.assign(seconds=seconds, is_scaled=True)


def _with_its_own_seconds(errors: pd.DataFrame) -> pd.DataFrame:
    if "seconds" not in errors or not (errors["seconds"] > 0).any():
        raise InputError("--cost needs a run's folder, or a column of seconds")
    if "timed_paths" in errors and (errors["timed_paths"] > 0).all():
        scaled = errors["seconds"] * TIMED_PATHS / errors["timed_paths"]
        return errors.assign(seconds=scaled, is_scaled=True)
    return errors.assign(is_scaled=False)


def cost_pages(errors: pd.DataFrame) -> list[Page]:
    """Each row has its `seconds`, and `is_scaled` if those are for TIMED_PATHS paths."""
    return _pages(errors, "cost-", _draw_costs)


def _draw_costs(rows: list[Row], schemes: list[str], axes: Axes) -> Legend:
    lines = lines_by_scheme(rows)
    spans = [window_text({"N_from": line[0]["N"], "N_to": line[-1]["N"]}) for line in lines]
    # Where named lines share their grids, the legend gives those once.
    has_one_span = len(set(spans)) == 1 and all(row["scheme"] for row in rows)
    legend: Legend = []
    for line, span in zip(lines, spans, strict=True):
        size, name = column(line, "error"), line[0]["scheme"]
        shown = np.where(size > 0, size, np.nan)
        [handle] = axes.plot(column(line, "seconds"), shown, **marks.style(name, schemes))
        label = name if has_one_span else f"{name}: N = {span}".removeprefix(": ")
        legend.append((handle, label + flaw_mark(line[-1])))
    label, legend = named_by_their_references([line[0] for line in lines], legend)
    if rows[0]["norm"] == OF_A_BIAS:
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


def sweep_pages(rates: pd.DataFrame) -> list[Page]:
    def heading(row: Row) -> tuple[str, str]:
        model = row["base_model"]
        error = error_name(row | {"norm": ""})
        title = f"{model}: rates of the {error}, fitted on N = {window_text(row)}"
        return f"sweep-{model}", title

    def panels(rows: list[Row], schemes: list[str]) -> list[Panel]:
        title = f"{quantity_name(rows[0])}: {error_name(rows[0] | {'against': ''})}"
        return [Panel(title, partial(_draw_sweep, rows, schemes))]

    return pages_by(rates, "base_model", ("norm", "p", "quantity"), heading, panels)


def _draw_sweep(rows: list[Row], schemes: list[str], axes: Axes) -> Legend:
    rows = sorted(rows, key=lambda row: row["value"])
    axes.set_ylabel("rate, with 95% interval")
    legend = rate_lines(rows, schemes, axes)
    for line in split(rows, "scheme"):
        name, proved = line[0]["scheme"], column(line, "proved")
        # The Euler schemes share one curve of proved orders, which is drawn below.
        is_euler = name in SCHEMES and SCHEMES[name].fixes
        if not is_euler and not np.isnan(proved).all():
            colour = marks.style(name, schemes)["color"]
            [own] = axes.plot(
                column(line, "value"), proved, "_", color=colour, markersize=8, gid=THEORY
            )
            legend.append((own, f"{name}, proved"))
    return legend + _euler_theory(rows, axes) + pale_key(rows)


def _euler_theory(rows: list[Row], axes: Axes) -> Legend:
    first, (value, nu) = rows[0], feller_curve(rows)
    order = SCHEMES["FTE"].order
    proved = np.array([order(n, first["quantity"], first["norm"], first["p"]) for n in nu], float)
    if np.isnan(proved).all():
        return []
    legend: Legend = []
    # The paper states it for the L¹ errors of its theorem, which lacks the sup norm of v.
    if first["p"] == 1:
        [conjectured] = axes.plot(value, np.minimum(nu, 0.5), **marks.REFERENCE)
        legend.append((conjectured, "L1 conjecture: min(ν, 1/2)"))
    [line] = axes.plot(value, proved, linestyle=(0, (3, 1)), **marks.REFERENCE)
    has_one_formula = np.allclose(proved, np.minimum(nu, 1) / (2 * first["p"]))
    legend.append((line, "FTE, proved" + f": min(ν, 1)/{2 * first['p']:g}" * has_one_formula))
    return legend
