"""A scheme in log v: the next variance is lognormal, with the right mean and variance.

Andersen and Brotherton-Ratcliffe (2005), Extended Libor market models with stochastic volatility,
Journal of Computational Finance 9(1). Since its state is not v, it has `start` and `variance`.
"""

from math import exp, log, sqrt

from cirheston_cli import Parameters


def start(m: Parameters) -> float:
    return log(m.v0)


def variance(u: float, m: Parameters) -> float:
    return exp(u)


def step(u: float, w: float, h: float, m: Parameters) -> float:
    v, decay = exp(u), exp(-m.kappa * h)
    mean = m.theta + (v - m.theta) * decay
    spread = log(1 + m.sigma**2 * v * (1 - decay**2) / (2 * m.kappa * mean**2))
    return log(mean) - spread / 2 + sqrt(spread / h) * w


def undefined(m: Parameters) -> str | None:
    defined = m.v0 > 0 and m.kappa * m.theta > 0
    return None if defined else "it needs v0, kappa and theta above zero"
