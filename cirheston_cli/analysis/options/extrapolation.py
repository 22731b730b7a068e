"""The biases of a folder of format 1, which were extrapolated from coupled differences.

With D(N) the mean of payoff(N) - payoff(2N), the bias at N is D(N) + D(2N) + ... The run gives the
first terms. The rest, the tail, is extrapolated only where the finest terms show how they fall.
"""

from typing import NamedTuple

import numpy as np

from cirheston_cli.analysis.options.weak_fit import (
    CLEAR,
    differences,
    fit_rate,
    importance,
    rate_on,
)
from cirheston_cli.analysis.power_law import propagated, rate_weights
from cirheston_cli.analysis.strong.window import FEWEST_LEVELS
from cirheston_cli.core.measures.moments import Estimate
from cirheston_cli.core.tile import Floats, Integers


class Extrapolated(NamedTuple):
    bias: Floats
    bias_stderr: Floats
    tail_rate: float  # NaN unless the tail was extrapolated
    note: str


def extrapolate(steps: Floats, prices: Estimate, nu: float) -> Extrapolated:
    """`prices` has one grid more than `steps`."""
    difference = differences(prices)
    D, count = difference.mean, len(steps)
    _, finest, clear = fit_rate(steps, difference)

    if np.isnan(D[-1]):
        tail, note = None, "no bias: the finest grids diverged"
    elif count - 1 not in clear or len(finest) < FEWEST_LEVELS:
        tail, note = _allowance(difference), _why_not_extrapolated(steps, D, clear, finest)
    else:
        tail = _extrapolation(steps, difference, finest, nu)
        note = "" if tail else "no bias: the differences do not fall clearly; use finer levels"

    bias, stderr = np.full(count, np.nan), np.full(count, np.nan)
    if tail:
        for grid in range(count):
            # The sum telescopes, so a grid that diverged in between does not spoil it.
            weights = np.zeros(count + 1)
            weights[grid], weights[-1] = 1, -1
            weights[:-1] += tail.gradient
            weights[1:] -= tail.gradient
            used = np.flatnonzero(weights)
            noise = propagated(weights[used], prices.covariance[np.ix_(used, used)])
            bias[grid] = prices.mean[grid] - prices.mean[-1] + tail.value
            stderr[grid] = np.hypot(noise, tail.truncation)
    tail_rate = tail.rate if tail else np.nan
    return Extrapolated(bias, stderr, tail_rate, note)


class _Tail(NamedTuple):
    value: float
    gradient: Floats  # of the value, by the differences
    truncation: float  # what sampling noise does not cover
    rate: float = np.nan


def _extrapolation(steps: Floats, difference: Estimate, grids: Integers, nu: float) -> _Tail | None:
    """The geometric series that continues the finest difference at the fitted rate."""
    D, rate = difference.mean, rate_on(steps, difference, grids)
    if rate.value < max(CLEAR * rate.stderr, 0.02):
        return None
    factor = 1 / (2**rate.value - 1)
    slope = -np.log(2) * factor * (1 + factor)  # of the factor, by the rate
    gradient = np.zeros(len(D))
    gradient[grids] = D[-1] * slope * rate_weights(steps[grids], importance(difference, grids))
    gradient[grids] /= D[grids]
    gradient[-1] += factor
    # The rate may still be drifting: allow as much again as it moved across the fitted levels.
    later, earlier = (rate_on(steps, difference, some) for some in (grids[1:], grids[:-1]))
    drift = later.value - earlier.value
    # For small nu it sinks towards nu, too slowly to show. Two standard errors reach that tail.
    slowest = np.clip(nu, rate.value / 2, rate.value)
    truncation = np.hypot(slope * drift * (len(grids) - 1), (1 / (2**slowest - 1) - factor) / 2)
    return _Tail(D[-1] * factor, gradient, abs(D[-1]) * truncation, rate.value)


def _allowance(difference: Estimate) -> _Tail:
    """No tail, and as its standard error the tail that rate 1/2 would leave."""
    last = np.hypot(difference.mean, difference.stderr)[-2:]
    largest = np.fmax(last[-1], last[0] / np.sqrt(2))
    return _Tail(0.0, np.zeros(len(difference.mean)), float(largest / (np.sqrt(2) - 1)))


def _why_not_extrapolated(steps: Floats, D: Floats, clear: Integers, finest: Integers) -> str:
    if not len(clear):
        reason = "no difference is significant"
    elif clear[-1] < len(D) - 1:
        reason = f"the differences are not significant from N = {steps[clear[-1] + 1]:.0f}"
    elif np.any(np.sign(D[clear]) != np.sign(D[-1])):
        reason = f"the differences change sign before N = {steps[finest[0]]:.0f}"
    else:
        reason = "fewer than three differences in a row are significant"
    return f"{reason}, so no tail is extrapolated"
