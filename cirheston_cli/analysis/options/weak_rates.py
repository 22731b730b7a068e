"""How fast an option's bias falls."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from cirheston_cli.analysis.flaws import INCONSISTENT
from cirheston_cli.analysis.options.bias_estimate import EXTRAPOLATED, QUADRATURE
from cirheston_cli.analysis.options.estimates import BiasSeries
from cirheston_cli.analysis.options.extrapolation import extrapolate
from cirheston_cli.analysis.options.weak_fit import CLEAR, differences, fit_rate, importance
from cirheston_cli.analysis.power_law import NO_RATE, Rate, rate_from_covariance, rate_weights
from cirheston_cli.analysis.strong.errors import sweep_cells
from cirheston_cli.analysis.strong.window import FEWEST_LEVELS
from cirheston_cli.core.measures.moments import Estimate
from cirheston_cli.core.tile import Floats, Integers
from cirheston_cli.study.study import Study

DIFFERENCES = "differences"
_DRIFT = 0.1  # between the fitted rate and the last slope, from which it is noted


class WeakRate(NamedTuple):
    rate: Rate
    fitted: Integers
    method: str
    note: str = ""


def weak_rate_table(
    study: Study, options: Iterable[BiasSeries], fit: tuple[int, int] | None = None
) -> pd.DataFrame:
    rows, steps = [], steps_of(study)
    for option in options:
        weak, nu = weak_rate(study, option, fit or study.fit), option.pair.case.model.feller
        notes, ends = [weak.note, INCONSISTENT * option.flawed], [math.nan] * 2
        if math.isnan(weak.rate.value):
            values = "differences" if weak.method == DIFFERENCES else "biases"
            notes.insert(0, f"no rate: it needs three significant, falling {values} of one sign")
        else:
            ends = [int(n) for n in steps[weak.fitted[[0, -1]]]]
        smooth = (
            option.pair.scheme.weak_order(nu) if option.contract.payoff.quantity == "x" else None
        )
        rows.append(
            option.cells
            | {"feller": nu, "N_from": ends[0], "N_to": ends[1], **weak.rate.cells}
            | {"proved": _proved(option), "note": "; ".join(filter(None, notes))}
            | sweep_cells(study, option.pair.case)
            | {"method": weak.method, "proved_if_smooth": math.nan if smooth is None else smooth}
        )
    return pd.DataFrame(rows)


def steps_of(study: Study) -> Floats:
    return np.array([study.base_steps << level for level in study.level_list], dtype=np.float64)


def weak_rate(study: Study, option: BiasSeries, fit: tuple[int, int] | None = None) -> WeakRate:
    """From the biases, or from the coupled differences if those give the sharper rate."""
    steps, levels = steps_of(study), np.array(study.level_list)
    window = None if fit is None else np.flatnonzero((fit[0] <= levels) & (levels <= fit[1]))
    methods = {bias.method for bias in option.biases}
    with np.errstate(all="ignore"):
        of_biases = _of_biases(steps, option, window)
        if QUADRATURE in methods:
            return of_biases
        rate, fitted, _ = fit_rate(steps, differences(option.prices), window)
        if EXTRAPOLATED in methods:
            note = extrapolate(steps, option.prices, option.pair.case.model.feller).note
            return WeakRate(rate, fitted, DIFFERENCES, note)
    if of_biases.rate.stderr < np.nan_to_num(rate.stderr, nan=np.inf):
        return of_biases
    return WeakRate(rate, fitted, DIFFERENCES)


def _of_biases(steps: Floats, option: BiasSeries, window: Integers | None) -> WeakRate:
    bias, stderr = np.array([(bias.value, bias.stderr) for bias in option.biases]).T
    biases = Estimate(bias, np.diag(stderr**2))
    rate, fitted, clear = fit_rate(steps, biases, window)
    method = option.biases[fitted[-1] if len(fitted) else -1].method
    if len(fitted) < FEWEST_LEVELS:
        return WeakRate(NO_RATE, fitted, method)
    changed_sign = len(set(np.sign(bias[clear]))) > 1
    steps, bias, stderr = steps[fitted], bias[fitted], stderr[fitted]
    if changed_sign and np.argmax(np.abs(bias)) > 0:
        return WeakRate(NO_RATE, fitted[:0], method, "the bias has only just changed sign")
    # The grids share a reference, so their errors may as well move together.
    together = abs(rate_weights(steps, importance(biases, fitted)) @ (stderr / bias))
    rate = rate._replace(stderr=max(rate.stderr, float(together)))
    last = rate_from_covariance(steps[-2:], bias[-2:], np.diag(stderr[-2:] ** 2))
    drifts = abs(last.value - rate.value) > max(_DRIFT, CLEAR * last.stderr)
    return WeakRate(rate, fitted, method, f"the slope still drifts, to {last.value:.2f}" * drifts)


def _proved(option: BiasSeries) -> float:
    """Proposition 1.3: for nu > 1, a put's bias falls as fast as the sup-norm error of x."""
    nu = option.pair.case.model.feller
    order = option.pair.scheme.order(nu, "x", "sup", 1.0)
    applies = option.contract.payoff.is_lipschitz and nu > 1 and not option.flawed
    return min(order, 0.5) if applies and order is not None else math.nan
