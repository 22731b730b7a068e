"""Adams-Bashforth-Maruyama: the drift is extrapolated from the last two times.

The state is a tuple of this time's value and the one before, so it has `start`.
"""

from math import sqrt

from cirheston_cli import Parameters

NAME = "two-step"


def start(m: Parameters) -> tuple[float, float]:
    return m.v0, m.v0


def step(u: tuple[float, float], w: float, h: float, m: Parameters) -> tuple[float, float]:
    now, before = u
    v, v_before = max(now, 0.0), max(before, 0.0)
    drift = m.kappa * (m.theta - (3 * v - v_before) / 2)
    return now + drift * h + m.sigma * sqrt(v) * w, now
