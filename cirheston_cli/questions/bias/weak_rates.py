"""How fast an option's bias falls: one fit, to its biases or to its differences between grids."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from cirheston_cli.core.measures.moments import Estimate
from cirheston_cli.core.tile import Floats, Integers
from cirheston_cli.questions.bias.evidence import QUADRATURE, Bias
from cirheston_cli.questions.bias.series import BiasSeries, differences
from cirheston_cli.questions.errors.errors import sweep_cells
from cirheston_cli.questions.errors.power_law import (
    CLEAR,
    FEWEST_LEVELS,
    NO_RATE,
    OfARate,
    Rate,
    drift,
    drift_that_matters,
    last_run,
    rate_from_covariance,
    rate_weights,
)
from cirheston_cli.questions.question import Fit
from cirheston_cli.remarks import Remarks, among
from cirheston_cli.study.study import Study

# Coarse grids are not yet asymptotic, so by default only the finest few are fitted.
_MOST_FITTED = 5
# No grid counts as more precise than this, so that one sharp value does not decide alone.
_LEAST_RELATIVE_ERROR = 0.02
# A bias counts as level if, over so many grids, it has not clearly lost the first of these shares,
# and has clearly kept the second. At a Feller index of 0.03, that of AE loses 6% over them.
_LEVEL_GRIDS, _LOST, _KEPT = 4, 0.01, 0.9
# These schemes match a step's moments or use its area, and may be of a higher weak order than 1.
_MAY_BE_OF_HIGHER_ORDER = ("QE", "QE-M", "foster", "exact-variance", "poisson", "alfonsi2")

DIFFERENCES = "differences"


class _Fitted(NamedTuple):
    rate: Rate
    # The rate rests on these grids.
    fitted: Integers
    # On these grids, the value stands clear of its noise.
    clear: Integers


def fit_rate(steps: Floats, values: Estimate, window: Integers | None = None) -> _Fitted:
    """Fit the finest clear values in a row that have one sign. `window` limits the grids."""
    clear = np.flatnonzero(np.abs(values.mean) > CLEAR * values.stderr)
    if window is None:
        fitted = _past_the_peak(last_run(clear, values.mean)[-_MOST_FITTED:], values)
    else:
        fitted = last_run(np.intersect1d(clear, window), values.mean)
    fitted = _from_the_last_turn(fitted, values)
    rate = rate_on(steps, values, fitted) if len(fitted) >= FEWEST_LEVELS else NO_RATE
    return _Fitted(rate, fitted, clear)


def rate_on(steps: Floats, values: Estimate, grids: Integers) -> Rate:
    covariance = values.covariance[np.ix_(grids, grids)]
    weights = importance(values, grids)
    return rate_from_covariance(steps[grids], values.mean[grids], covariance, weights)


def importance(values: Estimate, grids: Integers) -> Floats:
    return importance_of(values.stderr[grids] / values.mean[grids])


def importance_of(relative_error: Floats) -> Floats:
    """Noisy grids count less."""
    return np.asarray(1 / (relative_error**2 + _LEAST_RELATIVE_ERROR**2))


def _past_the_peak(grids: Integers, values: Estimate) -> Integers:
    """Values often rise before they fall. A clear rise is left out, if enough remain."""
    size, noise = np.abs(values.mean[grids]), values.stderr[grids]
    peak = np.argmax(size) if len(grids) else 0
    if len(grids) - peak < FEWEST_LEVELS:
        return grids
    rose = size[peak] - size[0] > CLEAR * np.hypot(noise[peak], noise[0])
    return grids[peak:] if rose else grids


def _from_the_last_turn(grids: Integers, values: Estimate) -> Integers:
    """No power law both rises and falls, and a line through a hump would have any slope at all."""
    size, noise = np.abs(values.mean[grids]), values.stderr[grids]
    for turn in reversed(range(1, len(grids) - 1)):
        margins = CLEAR * np.hypot(noise[turn], noise)
        # The first looks for a peak, and the second for a valley.
        for gaps in (size[turn] - size, size - size[turn]):
            is_clear = gaps > margins
            if gaps[turn - 1 :].min() >= 0 and is_clear[:turn].any() and is_clear[turn:].any():
                return grids[turn:]
    return grids


class WeakRate(NamedTuple):
    rate: Rate
    fitted: Integers
    method: str
    remarks: Remarks = ()


def weak_rate_table(
    study: Study, all_series: Sequence[BiasSeries], rates: Sequence[WeakRate]
) -> pd.DataFrame:
    rows = []
    for series, weak in zip(all_series, rates, strict=True):
        nu = series.pair.case.model.feller
        remarks = (weak.remarks or _too_fast(series, weak.rate)) + series.flaw
        if math.isnan(weak.rate.value):
            first_N = last_N = math.nan
            values = "differences" if weak.method == DIFFERENCES else "biases"
            lack = f"no rate: it needs three significant, falling {values} of one sign"
            remarks = (lack, *remarks)
        else:
            fitted_steps = steps_of(study)[weak.fitted]
            first_N, last_N = int(fitted_steps[0]), int(fitted_steps[-1])
            finer = set(range(weak.fitted[-1] + 1, len(series.biases))) - series.heavy_grids
            if any(math.isnan(series.prices.mean[grid]) for grid in finer):
                remarks += ("a finer grid diverged",)
        if_smooth = None
        if series.contract.payoff.quantity == "x":
            if_smooth = series.pair.scheme.weak_order(nu)
        rows.append(
            {
                **series.cells,
                "feller": nu,
                "N_from": first_N,
                "N_to": last_N,
                **weak.rate.cells,
                "proved": _proved(series),
                "remarks": remarks,
                **sweep_cells(study, series.pair.case),
                "method": weak.method,
                "proved_if_smooth": math.nan if if_smooth is None else if_smooth,
                "not_asymptotic": int(bool(among(remarks, OfARate.NOT_ASYMPTOTIC))),
            }
        )
    return pd.DataFrame(rows)


def _too_fast(series: BiasSeries, rate: Rate) -> Remarks:
    """A first-order scheme can fall faster only while other terms hide its first-order one."""
    scheme = series.pair.scheme.paired_from or series.pair.scheme
    is_first_order = scheme.is_built_in and scheme.name not in _MAY_BE_OF_HIGHER_ORDER
    if is_first_order and rate.value - 1 > max(CLEAR * rate.stderr, drift_that_matters(1)):
        return (OfARate.NOT_ASYMPTOTIC("it is above the scheme's weak order, which is at most 1"),)
    return ()


def steps_of(study: Study) -> Floats:
    return np.array(study.step_counts, dtype=np.float64)


def weak_rates_of(study: Study, all_series: Sequence[BiasSeries], fit: Fit) -> list[WeakRate]:
    return [weak_rate(study, series, fit or study.fit) for series in all_series]


def weak_rate(study: Study, series: BiasSeries, fit: tuple[int, int] | None = None) -> WeakRate:
    """From the biases, or from the coupled differences if those give the sharper rate."""
    with np.errstate(all="ignore"):
        of_biases = _rate_of_biases(steps_of(study), series, _grids_in(study, fit))
    # Differences between grids fall even where the bias stays.
    if _does_not_fall(series.biases):
        return of_biases._replace(remarks=(OfARate.DOES_NOT_FALL(), *of_biases.remarks))
    if any(bias.method == QUADRATURE for bias in series.biases):
        return of_biases
    of_differences = rate_of_differences(study, series, fit)
    if of_biases.rate.stderr < np.nan_to_num(of_differences.rate.stderr, nan=np.inf):
        return of_biases
    return of_differences


def _does_not_fall(biases: Sequence[Bias]) -> bool:
    clear = [grid for grid, bias in enumerate(biases) if abs(bias.value) > CLEAR * bias.stderr]
    if len(clear) < _LEVEL_GRIDS:
        return False
    *earlier, last = biases[clear[-1] + 1 - _LEVEL_GRIDS : clear[-1] + 1]
    # A finer grid may be lost in its noise, and still show that the bias has fallen.
    if any(abs(one.value) + CLEAR * one.stderr < abs(last.value) for one in biases[clear[-1] :]):
        return False
    for bias in earlier:
        size, noise = bias.value * np.sign(last.value), CLEAR * math.hypot(bias.stderr, last.stderr)
        has_lost = abs(last.value) + noise < (1 - _LOST) * size
        has_kept = bias is not earlier[0] or abs(last.value) - noise > _KEPT * size
        if has_lost or not has_kept or not size > CLEAR * bias.stderr:
            return False
    return True


def rate_of_differences(study: Study, series: BiasSeries, fit: tuple[int, int] | None) -> WeakRate:
    """The differences between N and 2N fall at the same rate as the bias itself."""
    steps, values = steps_of(study), differences(series.prices, series.halving)
    with np.errstate(all="ignore"):
        rate, fitted, _ = fit_rate(steps, values, _grids_in(study, fit))
        noise = values.covariance[np.ix_(fitted, fitted)]
        remarks = drift(steps[fitted], values.mean[fitted], noise)
    return WeakRate(rate, fitted, DIFFERENCES, remarks)


def _grids_in(study: Study, fit: tuple[int, int] | None) -> Integers | None:
    if study.grids:
        return np.arange(len(study.grids))
    if fit is None:
        return None
    levels = np.array(study.level_list)
    return np.flatnonzero((fit[0] <= levels) & (levels <= fit[1]))


def _rate_of_biases(steps: Floats, series: BiasSeries, window: Integers | None) -> WeakRate:
    bias, stderr = np.array([(bias.value, bias.stderr) for bias in series.biases]).T
    biases = Estimate(bias, np.diag(stderr**2))
    rate, fitted, clear = fit_rate(steps, biases, window)
    method = series.biases[fitted[-1] if len(fitted) else -1].method
    if len(fitted) < FEWEST_LEVELS:
        return WeakRate(NO_RATE, fitted, method)
    changed_sign = len(set(np.sign(bias[clear]))) > 1
    steps, bias, stderr = steps[fitted], bias[fitted], stderr[fitted]
    still_rising = np.argmax(np.abs(bias)) > 0
    if changed_sign and still_rising:
        return WeakRate(NO_RATE, fitted[:0], method, ("the bias has only just changed sign",))
    # The grids share a reference, so their errors may as well move together.
    if_together = abs(rate_weights(steps, importance(biases, fitted)) @ (stderr / bias))
    rate = rate._replace(stderr=max(rate.stderr, float(if_together)))
    # A quadrature's error estimate is a bound already, and needs no margin on top.
    noise = stderr / CLEAR if method == QUADRATURE else stderr
    return WeakRate(rate, fitted, method, drift(steps, bias, noise))


def _proved(series: BiasSeries) -> float:
    """Proposition 1.3: for nu > 1, a put's bias falls as fast as the sup-norm error of x."""
    nu = series.pair.case.model.feller
    order = series.pair.scheme.order(nu, "x", "sup", 1.0)
    applies = series.contract.payoff.is_lipschitz and nu > 1 and not series.flaw
    return min(order, 0.5) if applies and order is not None else math.nan


def with_orders(bias: pd.DataFrame) -> pd.DataFrame:
    """Each bias with its observed order, if it and the one before are clear and of one sign."""
    before = bias.groupby(["model", "scheme", "payoff", "strike"], sort=False, dropna=False)[
        ["N", "bias", "bias_stderr"]
    ].shift()
    noises = [(one["bias_stderr"] / one["bias"]).abs() for one in (before, bias)]
    ratio = (before["bias"] / bias["bias"]).where((noises[0] < 1 / CLEAR) & (noises[1] < 1 / CLEAR))
    length = np.log(bias["N"] / before["N"])
    # The two may share a reference, and nothing says how their errors move. So those are added.
    order, stderr = np.log(ratio.where(ratio > 0)) / length, (noises[0] + noises[1]) / length
    return bias.assign(order=order, order_stderr=np.where(np.isnan(order), np.nan, stderr))
