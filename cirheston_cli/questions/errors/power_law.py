"""The least-squares line through log |y| against log N, and the levels that it is fitted on."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cirheston_cli.core.tile import Floats, Integers
from cirheston_cli.remarks import Remarks, Status

Window = tuple[float, float]

# The paper fits its rates on N = 2^6..2^15.
PAPER_WINDOW = (6, 15)
# Two points lie on any line, so they could not show that a power law holds.
FEWEST_LEVELS = 3

# A two-sided 95% interval spans this many standard errors each way.
Z_95 = 1.959963984540054
# A two-sided 99% interval spans this many.
Z_99 = 2.5758293035489
# A value stands clear of its noise from this many standard errors.
CLEAR = 3
# On fewer paths than this, standard errors are themselves unsure.
FEWEST_PATHS = 100

# A drift matters from this share of the rate, which is kept between these two sizes.
_DRIFT_SHARE, _DRIFT_SIZES = 1 / 25, (0.005, 0.03)


class OfARate(Status):
    # These say where the interval comes from, and if it can be trusted.
    INDEPENDENT = "interval from the rows' standard errors, taken as independent"
    SCATTER = "interval from the scatter about the fitted line"
    HEAVY_TAILS = "tails too heavy to trust the interval {}"
    REFERENCE_TOO_NEAR = "the reference is too near, so the rate may be too high: {}"
    NOT_ASYMPTOTIC = "not asymptotic: {}"
    DOES_NOT_FALL = "the bias does not fall on these grids"


def default_window(levels: Sequence[float]) -> Window:
    """The paper's window, cut to these levels; or their upper half if that leaves too few."""
    levels = sorted(levels)
    inside = [level for level in levels if PAPER_WINDOW[0] <= level <= PAPER_WINDOW[1]]
    if len(inside) < FEWEST_LEVELS:
        inside = levels[-max(FEWEST_LEVELS, (len(levels) + 1) // 2) :]
    return inside[0], inside[-1]


def last_run(grids: Integers, values: Floats) -> Integers:
    """The finest neighbouring grids among these whose values have one sign."""
    breaks = np.flatnonzero((np.diff(grids) != 1) | (np.diff(np.sign(values[grids])) != 0))
    return grids[breaks[-1] + 1 :] if len(breaks) else grids


class Rate(NamedTuple):
    """Minus a slope, and its 95% interval."""

    value: float
    stderr: float
    quantile: float = Z_95

    @property
    def cells(self) -> dict[str, float]:
        margin = self.quantile * self.stderr
        return {
            "rate": self.value,
            "stderr": self.stderr,
            "ci_low": self.value - margin,
            "ci_high": self.value + margin,
        }


NO_RATE = Rate(np.nan, np.nan)


def rate_weights(steps: Floats, importance: Floats | None = None) -> Floats:
    """The rate is these weights times log |y|."""
    importance = np.ones(len(steps)) if importance is None else importance
    centred = np.log(steps) - np.average(np.log(steps), weights=importance)
    return np.asarray(-importance * centred / (importance @ centred**2))


def weights_of_the_halves(steps: Floats) -> tuple[Floats, Floats]:
    """Those of a rate on the coarser grids, and on the finer. The two share the middle."""
    half = len(steps) // 2 + 1
    coarser, finer = np.zeros((2, len(steps)))
    coarser[:half], finer[-half:] = rate_weights(steps[:half]), rate_weights(steps[-half:])
    return coarser, finer


def propagated(gradient: Floats, noise: Floats) -> float:
    """The delta method's standard error, from a covariance or from independent standard errors."""
    # A long table has only the second, and would have no room for its matrix.
    if noise.ndim == 1:
        return float(np.linalg.norm(gradient * noise))
    return float(np.sqrt(np.maximum(gradient @ noise @ gradient, 0)))


def weighted_logs(weights: Floats, y: Floats, noise: Floats) -> Rate:
    return Rate(float(weights @ np.log(np.abs(y))), propagated(weights / y, noise))


def rate_from_covariance(
    steps: Floats, y: Floats, noise: Floats, importance: Floats | None = None
) -> Rate:
    return weighted_logs(rate_weights(steps, importance), y, noise)


def rate_from_scatter(steps: Floats, y: Floats) -> Rate:
    """With no standard errors to go by, the residuals and Student's t give the interval."""
    from scipy.special import stdtrit

    weights, degrees_of_freedom = rate_weights(steps), len(steps) - 2
    rate = float(weights @ np.log(y))
    if degrees_of_freedom == 0:
        return Rate(rate, np.nan)
    intercepts = np.log(y) + rate * np.log(steps)
    residual_variance = np.sum((intercepts - intercepts.mean()) ** 2) / degrees_of_freedom
    stderr = float(np.sqrt(residual_variance * (weights @ weights)))
    return Rate(rate, stderr, quantile=float(stdtrit(degrees_of_freedom, 0.975)))


def drift(steps: Floats, y: Floats, noise: Floats | None) -> Remarks:
    """One if the slope on the finer half of the window clearly differs from that on the coarser.

    `noise` is the covariance of y, or only its standard errors, or None if neither is known.
    """
    if len(steps) < FEWEST_LEVELS:
        return ()
    coarser, finer = weights_of_the_halves(steps)
    logs, change = np.log(np.abs(y)), finer - coarser
    if noise is None:
        margin = _margin_from_scatter(np.log(steps), logs) * float(np.linalg.norm(change))
    else:
        margin = CLEAR * propagated(change / y, noise)
    if abs(change @ logs) > max(margin, drift_that_matters(float(rate_weights(steps) @ logs))):
        slopes = f"from {coarser @ logs:z.3f} to {finer @ logs:z.3f}"
        return (OfARate.NOT_ASYMPTOTIC(f"the slope still drifts, {slopes}"),)
    return ()


def drift_that_matters(rate: float) -> float:
    return float(np.clip(_DRIFT_SHARE * abs(rate), *_DRIFT_SIZES))


def _margin_from_scatter(x: Floats, y: Floats) -> float:
    """The noise of one point at 99%, from the scatter about a parabola, which takes up a drift."""
    from scipy.special import stdtrit

    degrees_of_freedom = len(x) - 3
    if degrees_of_freedom < 1:
        return np.inf
    powers = np.vander(x - x.mean(), 3)
    residuals = y - powers @ np.linalg.lstsq(powers, y)[0]
    scatter = np.sqrt(residuals @ residuals / degrees_of_freedom)
    return float(stdtrit(degrees_of_freedom, 0.995) * scatter)
