"""Rate against the varied parameter, beside what is proved and what is conjectured."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from cirheston_cli.core.schemes import SCHEMES
from cirheston_cli.core.tile import Floats
from cirheston_cli.output import wording
from cirheston_cli.output.plots import marks, scales
from cirheston_cli.output.plots.bias import varied_panel
from cirheston_cli.output.plots.marks import column
from cirheston_cli.output.plots.page import THEORY, Legend, Page, Panel, pages_by, rows_alike
from cirheston_cli.output.wording import Row, split

# A rate that is not asymptotic is drawn with this opacity.
_PALE = 0.3


def sweep_pages(rates: pd.DataFrame) -> list[Page]:
    def heading(row: Row) -> tuple[str, str]:
        model = row["base_model"]
        error = wording.error_name(row | {"norm": ""})
        title = f"{model}: rates of the {error}, fitted on N = {wording.window(row)}"
        return f"sweep-{model}", title

    def panels(rows: list[Row], schemes: list[str]) -> list[Panel]:
        title = f"{wording.quantity_name(rows[0])}: {wording.error_name(rows[0] | {'against': ''})}"
        return [Panel(title, partial(_draw, rows, schemes))]

    return pages_by(rates, "base_model", ("norm", "p", "quantity"), heading, panels)


def weak_sweep_pages(rates: pd.DataFrame, bias: pd.DataFrame) -> list[Page]:
    """Each option's weak rate, and beside it its bias on the one grid that `bias` has."""
    biases_of = rows_alike(bias, "base_model", "payoff", "strike")

    def heading(row: Row) -> tuple[str, str]:
        model = row["base_model"]
        return f"sweep-{model}", f"{model}: weak rates and biases"

    def panels(rows: list[Row], schemes: list[str]) -> list[Panel]:
        of_rates = Panel(wording.option_name(rows[0]), partial(_draw_weak, rows, schemes))
        return [of_rates, varied_panel(biases_of(rows[0]), schemes)]

    return pages_by(rates, "base_model", ("payoff", "strike"), heading, panels)


def _draw(rows: list[Row], schemes: list[str], axes: Axes) -> Legend:
    rows = sorted(rows, key=lambda row: row["value"])
    axes.set_ylabel("rate, with 95% interval")
    legend = _rate_lines(rows, schemes, axes)
    for line in split(rows, "scheme"):
        name, proved = line[0]["scheme"], column(line, "proved")
        # The Euler schemes share one curve of proved orders, which is drawn below.
        is_euler = name in SCHEMES and SCHEMES[name].fixes
        if not is_euler and not np.isnan(proved).all():
            colour = marks.style(name, schemes)["color"]
            [own] = axes.plot(
                column(line, "value"), proved, "_", color=colour, markersize=8, gid=THEORY
            )
            legend.append((own, f"proved for {name}"))
    return legend + _euler_theory(rows, axes) + _pale_key(rows)


def _draw_weak(rows: list[Row], schemes: list[str], axes: Axes) -> Legend:
    rows = sorted(rows, key=lambda row: row["value"])
    axes.set_ylabel("weak rate, with 95% interval")
    legend = _rate_lines(rows, schemes, axes)
    if any(row["proved_if_smooth"] > 0 and row["scheme"] in ("SE", "AE") for row in rows):
        value, nu = _feller_curve(rows)
        [line] = axes.plot(value, np.minimum(nu, 1), **marks.REFERENCE)
        legend.append((line, "SE, AE if smooth: min(ν, 1)"))
    return legend + _pale_key(rows)


def _rate_lines(rows: list[Row], schemes: list[str], axes: Axes) -> Legend:
    legend: Legend = []
    for line in sorted(split(rows, "scheme"), key=lambda line: schemes.index(line[0]["scheme"])):
        name, value, rate = line[0]["scheme"], column(line, "value"), column(line, "rate")
        margin, look = np.nan_to_num(column(line, "ci_high") - rate), marks.style(name, schemes)
        axes.plot(value, rate, color=look["color"], linestyle=look["linestyle"], **marks.JOINING)
        drifts = np.array([wording.is_not_asymptotic(row) for row in line])
        points: dict[str, Any] = look | {"linestyle": "none", "elinewidth": 0.6}
        for chosen, opacity in ((~drifts, 1), (drifts, _PALE)):
            if chosen.any():
                axes.errorbar(value[chosen], rate[chosen], margin[chosen], alpha=opacity, **points)
        legend.append((Line2D([], [], **look), name + max(map(marks.flaw_mark, line))))
    scales.varied_axis(axes, rows)
    return legend


def _pale_key(rows: list[Row]) -> Legend:
    if not any(map(wording.is_not_asymptotic, rows)):
        return []
    return [marks.key("pale: not asymptotic", marker="o", markerfacecolor="none", alpha=_PALE)]


def _feller_curve(rows: list[Row]) -> tuple[Floats, Floats]:
    """Values of the varied parameter, and the Feller index at each."""
    value, nu = column(rows, "value"), column(rows, "feller")
    # If nu itself is varied, the curves can bend between the points, too.
    if rows[0]["varied"] == "feller":
        value = nu = np.geomspace(value.min(), value.max(), 200)
    return value, nu


def _euler_theory(rows: list[Row], axes: Axes) -> Legend:
    first, (value, nu) = rows[0], _feller_curve(rows)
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
    legend.append((line, "proved for FTE" + f": min(ν, 1)/{2 * first['p']:g}" * has_one_formula))
    return legend
