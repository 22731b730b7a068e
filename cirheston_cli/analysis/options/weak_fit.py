"""The one fit of a weak rate, to an option's biases or to its differences between grids."""

from typing import NamedTuple

import numpy as np

from cirheston_cli.analysis.power_law import NO_RATE, Rate, rate_from_covariance
from cirheston_cli.analysis.strong.window import FEWEST_LEVELS
from cirheston_cli.core.measures.moments import Estimate
from cirheston_cli.core.tile import Floats, Integers

# A value stands clear of its noise from this many standard errors.
CLEAR = 3
# Coarse grids are not yet asymptotic, so by default only the finest few are fitted.
_MOST_FITTED = 5
# No grid counts as more precise than this, so that one sharp value does not decide alone.
_LEAST_RELATIVE_ERROR = 0.02
# A difference below this share of the price is the rounding of the sums.
_ROUNDING = 1e-11


class Fit(NamedTuple):
    rate: Rate
    fitted: Integers  # the grids that it rests on
    clear: Integers  # the grids whose value stands clear of its noise


def fit_rate(steps: Floats, values: Estimate, window: Integers | None = None) -> Fit:
    """To the finest clear values in a row that have one sign. `window` limits the grids."""
    clear = np.flatnonzero(np.abs(values.mean) > CLEAR * values.stderr)
    if window is None:
        fitted = _past_the_peak(_last_run(clear, values.mean)[-_MOST_FITTED:], values)
    else:
        fitted = _last_run(np.intersect1d(clear, window), values.mean)
    rate = rate_on(steps, values, fitted) if len(fitted) >= FEWEST_LEVELS else NO_RATE
    return Fit(rate, fitted, clear)


def rate_on(steps: Floats, values: Estimate, grids: Integers) -> Rate:
    covariance = values.covariance[np.ix_(grids, grids)]
    weights = importance(values, grids)
    return rate_from_covariance(steps[grids], values.mean[grids], covariance, weights)


def importance(values: Estimate, grids: Integers) -> Floats:
    """Noisy grids count less."""
    relative_error = values.stderr[grids] / values.mean[grids]
    return np.asarray(1 / (relative_error**2 + _LEAST_RELATIVE_ERROR**2))


def differences(prices: Estimate) -> Estimate:
    """Each grid's price less the next one's."""
    mean = -np.diff(prices.mean)
    covariance = np.diff(np.diff(prices.covariance, axis=0), axis=1)
    np.fill_diagonal(covariance, np.maximum(np.diagonal(covariance), 0))
    return Estimate(np.where(np.abs(mean) < _ROUNDING * prices.mean[1:], 0.0, mean), covariance)


def _last_run(grids: Integers, values: Floats) -> Integers:
    """The finest neighbouring grids among these whose values have one sign."""
    breaks = np.flatnonzero((np.diff(grids) != 1) | (np.diff(np.sign(values[grids])) != 0))
    return grids[breaks[-1] + 1 :] if len(breaks) else grids


def _past_the_peak(grids: Integers, values: Estimate) -> Integers:
    """Values often rise before they fall. A clear rise is left out, if enough remain."""
    size, noise = np.abs(values.mean[grids]), values.stderr[grids]
    peak = np.argmax(size) if len(grids) else 0
    if len(grids) - peak < FEWEST_LEVELS:
        return grids
    rose = size[peak] - size[0] > CLEAR * np.hypot(noise[peak], noise[0])
    return grids[peak:] if rose else grids
