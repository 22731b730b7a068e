"""FTE, restated as a plugin."""

from math import sqrt

from cirheston_cli import Parameters


def step(u: float, w: float, h: float, m: Parameters) -> float:
    v = max(u, 0.0)
    return u + m.kappa * (m.theta - v) * h + m.sigma * sqrt(v) * w
