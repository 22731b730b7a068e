"""Rate against the varied parameter, beside what is proved and what is conjectured."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cirheston_cli.core.schemes import SCHEMES
from cirheston_cli.output import wording
from cirheston_cli.output.plots import marks
from cirheston_cli.output.plots.marks import column
from cirheston_cli.output.plots.page import Legend, Page, Panel
from cirheston_cli.output.wording import Row, groups, split


def sweep_pages(rates: pd.DataFrame) -> list[Page]:
    schemes, pages = list(dict.fromkeys(rates["scheme"])), []
    for rows in groups(rates, "base_model"):
        panels = [
            Panel(wording.quantity_name(some[0]), partial(_draw, some, schemes))
            for some in split(rows, "norm", "p", "quantity")
        ]
        model = rows[0]["base_model"]
        title = f"{model}: rates with 95% intervals, fitted on N = {wording.window(rows[0])}"
        pages.append(Page(f"sweep-{model}", title, panels))
    return pages


def _draw(rows: list[Row], schemes: list[str], axes: Axes) -> Legend:
    rows = sorted(rows, key=lambda row: row["value"])
    legend: Legend = []
    for line in sorted(split(rows, "scheme"), key=lambda line: schemes.index(line[0]["scheme"])):
        name, value, rate = line[0]["scheme"], column(line, "value"), column(line, "rate")
        style = marks.style(name, schemes)
        margin = np.nan_to_num(column(line, "ci_high") - rate)
        legend.append((axes.errorbar(value, rate, margin, capsize=1.5, **style), name))
        proved = column(line, "proved")
        if not (name in SCHEMES and SCHEMES[name].fixes) and not np.isnan(proved).all():
            [own] = axes.plot(value, proved, "_", color=style["color"], markersize=8)
            legend.append((own, f"proved for {name}"))
    varied, value = rows[0]["varied"], column(rows, "value")
    axes.set_xlabel("Feller index ν" if varied == "feller" else varied, parse_math=False)
    axes.set_ylabel(f"rate of the {wording.error_name(rows[0])}", parse_math=False)
    if value.min() > 0 and value.max() / value.min() >= 10:
        axes.set_xscale("log")
        axes.set_xticks([], minor=True)
        decades = np.arange(np.floor(np.log10(value.min())), np.log10(value.max()) + 1)
        ticks = np.outer(10**decades, [1, 2, 5] if len(decades) <= 4 else [1]).ravel()
        ticks = ticks[(ticks >= value.min() * 0.999) & (ticks <= value.max() * 1.001)]
        axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    return legend + _euler_theory(rows, axes)


def _euler_theory(rows: list[Row], axes: Axes) -> Legend:
    first, value, nu = rows[0], column(rows, "value"), column(rows, "feller")
    if first["varied"] == "feller":  # the curves then bend between the points, too
        value = nu = np.geomspace(value.min(), value.max(), 200)
    order = SCHEMES["FTE"].order
    proved = np.array([order(n, first["quantity"], first["norm"], first["p"]) for n in nu], float)
    [conjectured] = axes.plot(value, np.minimum(nu, 0.5), **marks.REFERENCE)
    legend: Legend = [(conjectured, "conjectured for Euler in L1: min(ν, 1/2)")]
    if not np.isnan(proved).all():
        [line] = axes.plot(value, proved, linestyle=(0, (3, 1)), **marks.REFERENCE)
        legend.append((line, f"proved for FTE, PTE, HM: min(ν, 1)/{2 * first['p']:g}"))
    return legend
