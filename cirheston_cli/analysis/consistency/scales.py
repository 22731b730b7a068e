"""The sizes of a model at which a scheme is checked."""

import numpy as np

from cirheston_cli.core.parameters import Parameters

# A model whose v0 and theta are both zero is checked around this variance.
_USUAL_VARIANCE = 0.04
# V counts as reaching a level if it is beyond it with this chance at some one time.
_REACHED = 1e-4
# No lower level than this share of the typical variance is tried. The rule at zero covers those.
_LOWEST_SHARE = 0.01


def typical_variance(m: Parameters) -> float:
    return max(m.v0, m.theta) or _USUAL_VARIANCE


def shortest_time_scale(m: Parameters) -> float:
    """The maturity, the time of mean reversion, or that in which noise doubles the variance."""
    scales = [m.T]
    if m.kappa:
        scales.append(1 / m.kappa)
    if m.sigma > 1e-99:  # The square of a smaller sigma may underflow.
        scales.append(typical_variance(m) / m.sigma**2)
    return min(scales)


def range_of_the_variance(m: Parameters) -> tuple[float, float]:
    """How low and how high V goes by T, from the gamma laws that have its mean and variance."""
    from scipy.special import gammainccinv, gammaincinv

    times = m.T * np.geomspace(1 / 64, 1, 7)
    mean, variance = m.moments_of_v(times)
    with np.errstate(all="ignore"):
        shape, scale = mean**2 / variance, variance / mean
        ends = [
            mean,
            *(scale * inverse(shape, _REACHED) for inverse in (gammaincinv, gammainccinv)),
        ]
    reached = np.append(m.v0, ends)
    least = _LOWEST_SHARE * typical_variance(m)
    lowest, highest = np.maximum(np.quantile(reached[np.isfinite(reached)], [0, 1]), least)
    return float(lowest), float(highest)
