"""The Itô-Taylor step of order 3/2, which needs the Lévy area.

Kloeden and Platen (1992), Numerical Solution of Stochastic Differential Equations, Section 10.4.
The fifth argument, `area`, is H: the mean of W's Brownian bridge over the step.
"""

from math import sqrt

from cirheston_cli import Parameters


def step(u: float, w: float, h: float, m: Parameters, area: float) -> float:
    v = max(u, 0.0)
    drift, noise = m.kappa * (m.theta - v), m.sigma * sqrt(v)
    milstein = u + drift * h + noise * w + m.sigma**2 / 4 * (w * w - h)
    # These are the integrals of W dt and of t dW over the step.
    w_dt, t_dw = h * (w / 2 + area), h * (w / 2 - area)
    # The slope of the noise is infinite at zero, so it is taken no nearer than one step's reach.
    slope = m.sigma / 2 / sqrt(max(v, m.sigma**2 * h, 1e-300))
    return (
        milstein
        + slope * (drift - m.sigma**2 / 4) * t_dw
        - m.kappa * (noise * w_dt + drift * h * h / 2)
    )
