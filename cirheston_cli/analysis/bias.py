"""The tables of option prices, their biases and their weak rates."""

import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cirheston_cli.analysis.errors import DIVERGED, sweep_cells
from cirheston_cli.analysis.exact_price import european_price
from cirheston_cli.analysis.power_law import Z_95
from cirheston_cli.analysis.weak_error import WeakError, weak_error
from cirheston_cli.core.measures.moments import Estimate
from cirheston_cli.core.measures.payoffs import LAST, PAYOFFS, OptionPrices
from cirheston_cli.core.tile import Floats
from cirheston_cli.core.walk.walker import Series
from cirheston_cli.study.run import Run
from cirheston_cli.study.study import Case

OPTION = ["model", "payoff", "strike"]


class Priced(NamedTuple):
    """One option under one model and scheme."""

    case: Case
    series: Series
    payoff: str
    strike: float
    steps: Floats
    prices: Estimate
    weak: WeakError

    @property
    def cells(self) -> dict[str, Any]:
        names = {"model": self.case.model.name, "scheme": self.series.scheme.name}
        return names | {"payoff": self.payoff, "strike": self.strike}


def priced_options(run: Run, fit: tuple[int, int] | None = None) -> Iterator[Priced]:
    study, job, measure = run.study, run.plan.job, run.plan.job.measure
    assert isinstance(measure, OptionPrices)
    steps, fit = np.array(measure.grids.steps[:-1], dtype=float), fit or study.fit
    levels = np.array(study.level_list)
    window = None if fit is None else np.flatnonzero((fit[0] <= levels) & (levels <= fit[1]))
    for case, _, index in run.plan.series():
        for payoff in study.payoffs:
            for strike in study.strikes:
                prices = measure.prices(run.sums.moments[:, index], run.paths, payoff, strike)
                with np.errstate(all="ignore"):
                    weak = weak_error(steps, prices, case.model.feller, window)
                yield Priced(case, job.series[index], payoff, strike, steps, prices, weak)


def bias_table(run: Run) -> pd.DataFrame:
    exact_price, rows = functools.cache(european_price), []
    for option in priced_options(run):
        (underlying, is_call), weak = PAYOFFS[option.payoff], option.weak
        exact = math.nan
        if underlying is LAST:
            exact = exact_price(option.series.model, option.strike, is_call)
        for grid, steps in enumerate(option.steps):
            row = {
                "N": int(steps),
                "paths": run.paths,
                "price": option.prices.mean[grid],
                "price_stderr": option.prices.stderr[grid],
                "difference": weak.difference.mean[grid],
                "difference_stderr": weak.difference.stderr[grid],
                "bias": weak.bias[grid],
                "bias_stderr": weak.bias_stderr[grid],
                "exact": exact,
                "note": _note(weak, grid),
            }
            rows.append(option.cells | row | sweep_cells(run.study, option.case))
    return pd.DataFrame(rows)


def weak_rate_table(run: Run, fit: tuple[int, int] | None = None) -> pd.DataFrame:
    rows = []
    for option in priced_options(run, fit):
        weak, notes = option.weak, [option.weak.note] if option.weak.note else []
        ends = [math.nan] * 2
        if math.isnan(weak.rate.value):
            notes.insert(0, "no rate: it needs three clear differences of one sign in a row")
        else:
            ends = [int(steps) for steps in option.steps[weak.fitted[[0, -1]]]]
        row = {"N_from": ends[0], "N_to": ends[1], **weak.rate.cells, "proved": _proved(option)}
        rows.append(
            option.cells
            | {"feller": option.case.model.feller, **row, "note": "; ".join(notes)}
            | sweep_cells(run.study, option.case)
        )
    return pd.DataFrame(rows)


def _proved(option: Priced) -> float:
    """Proposition 1.3: for nu > 1, a put's bias falls as fast as the sup-norm error of x."""
    nu, is_call = option.case.model.feller, PAYOFFS[option.payoff].is_call
    order = option.series.scheme.order(nu, "x", "sup", 1.0)
    return math.nan if order is None or is_call or nu <= 1 else min(order, 0.5)


def _note(weak: WeakError, grid: int) -> str:
    if np.isnan(weak.difference.mean[grid]):
        return DIVERGED
    drowned = [] if grid in weak.clear else ["difference"]
    if abs(weak.bias[grid]) < Z_95 * weak.bias_stderr[grid]:
        drowned.append("bias")
    notes = [f"{' and '.join(drowned)} within the noise"] if drowned else []
    if np.isnan(weak.bias[grid]):
        notes.append(weak.note)
    return "; ".join(notes)
