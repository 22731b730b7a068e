"""How often the variance reaches zero. For nu < 1, those paths set the order of every error.

A sample that has none of them looks calm, so this asks the model and not the sample.
"""

import math

from cirheston_cli.study.model import Model

# A visit is rare below this chance, and a sample that expects fewer visits than this is unsure.
_RARE, _ENOUGH_VISITS = 0.1, 100
# The visits matter from this share of the mean of |error|^p.
_SHARE_THAT_MATTERS = 0.1


def chance_of_zero(m: Model) -> float:
    """That V reaches zero by T.

    V is a squared Bessel process of dimension 2 nu, on the clock sigma² (exp(kappa t) - 1) /
    (4 kappa). That reaches zero at v0 / (2 G), where G has the gamma law of shape 1 - nu.
    """
    if not m.feller < 1:
        return 0.0
    from scipy.special import gammaincc

    return float(gammaincc(1 - m.feller, _least_gamma(m)))


def _least_gamma(m: Model) -> float:
    """V reaches zero by T if G exceeds this."""
    return 2 * m.v0 * math.exp(-m.kappa * m.T) / m.sigma**2 / m.parameters.integrated_decay


def _is_surely_common(m: Model) -> bool:
    """P(G < x) is below x^a / Gamma(1 + a). That spares most runs the wait for SciPy."""
    a = 1 - m.feller
    return a > 0 and _least_gamma(m) ** a / math.gamma(1 + a) < 1 - _RARE


def paths_lacking(m: Model, paths: int, steps: int, p: float, error: float) -> float | None:
    """If this Lp error of v rests on too few visits to zero, the paths that would have enough."""
    if _is_surely_common(m):
        return None
    chance = chance_of_zero(m)
    if not 0 < chance < _RARE or chance * paths >= _ENOUGH_VISITS or not error > 0:
        return None
    # At zero, one step's noise is as large as the variance itself, which leaves about this error.
    error_of_a_visit = m.sigma**2 * m.T / steps
    matters = chance ** (1 / p) * error_of_a_visit >= _SHARE_THAT_MATTERS ** (1 / p) * error
    return _ENOUGH_VISITS / chance if matters else None
