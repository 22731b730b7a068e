"""The least-squares line through log |y| against log N."""

from typing import NamedTuple

import numpy as np

from cirheston_cli.core.tile import Floats

Z_95 = 1.959963984540054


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


def propagated(gradient: Floats, covariance: Floats) -> float:
    """The delta method's standard error."""
    variance = gradient @ covariance @ gradient
    return float(np.sqrt(np.maximum(variance, 0)))


def rate_from_covariance(
    steps: Floats, y: Floats, covariance: Floats, importance: Floats | None = None
) -> Rate:
    weights = rate_weights(steps, importance)
    return Rate(float(weights @ np.log(np.abs(y))), propagated(weights / y, covariance))


def rate_from_scatter(steps: Floats, y: Floats) -> Rate:
    """With no standard errors to go by, the residuals and Student's t give the interval."""
    from scipy.special import stdtrit

    weights, freedom = rate_weights(steps), len(steps) - 2
    rate = float(weights @ np.log(y))
    if freedom == 0:
        return Rate(rate, np.nan)
    level = np.log(y) + rate * np.log(steps)
    variance = np.sum((level - level.mean()) ** 2) / freedom * (weights @ weights)
    return Rate(rate, float(np.sqrt(variance)), float(stdtrit(freedom, 0.975)))
