"""The paper's method in plain NumPy. Read this first: the rest computes the same, only faster.

Nothing in the product calls this file. tests/core/test_paper_method.py holds the compiled engine
to it on the same increments.
"""

from collections.abc import Callable

import numpy as np

from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.tile import Floats


def identity(u: Floats) -> Floats:
    return u


def positive_part(u: Floats) -> Floats:
    return np.maximum(u, 0)


# The paper's Table 1 gives each scheme its f1, f2 and f3.
FIXES: dict[str, tuple[Callable[[Floats], Floats], ...]] = {
    "AE": (positive_part, positive_part, positive_part),
    "SE": (np.abs, np.abs, np.abs),
    "HM": (identity, identity, np.abs),
    "PTE": (identity, identity, positive_part),
    "FTE": (identity, positive_part, positive_part),
}


def euler(m: Parameters, scheme: str, dW: Floats, dB: Floats) -> Floats:
    """v and x at time T on each path, from the increments of W and B as [path, step]."""
    f1, f2, f3 = FIXES[scheme]
    paths, N = dW.shape
    dt = m.T / N
    v_bar = v_hat = np.full(paths, m.v0)
    x_hat = np.full(paths, np.log(m.s0))
    for k in range(N):
        # Equation (7) steps the log-price with the variance at the start of the step.
        noise = m.rho * dW[:, k] + np.sqrt(1 - m.rho**2) * dB[:, k]
        x_hat = x_hat + (m.mu - m.dividend - v_hat / 2) * dt + np.sqrt(v_hat) * noise
        # Equation (4) steps the variance.
        drift = m.kappa * (m.theta - f2(v_bar))
        v_bar = f1(v_bar) + drift * dt + m.sigma * np.sqrt(f3(v_bar)) * dW[:, k]
        v_hat = f3(v_bar)
    return np.array([v_hat, x_hat])


def errors(m: Parameters, scheme: str, dW: Floats, dB: Floats) -> dict[int, Floats]:
    """err_v(N) and err_x(N) of Section 5, for each N below that of the increments."""
    found = {}
    fine = euler(m, scheme, dW, dB)
    while dW.shape[1] % 2 == 0:
        # Adding the increments in pairs keeps N and 2N steps on the same Brownian path.
        dW = dW[:, 0::2] + dW[:, 1::2]
        dB = dB[:, 0::2] + dB[:, 1::2]
        coarse = euler(m, scheme, dW, dB)
        found[dW.shape[1]] = np.abs(coarse - fine).mean(axis=1)
        fine = coarse
    return found


def rates(found: dict[int, Floats], window: list[int]) -> Floats:
    """The rates of v and x in Tables 3-7: minus the least-squares slope over these N."""
    slopes, _ = np.polyfit(np.log(window), np.log([found[N] for N in window]), deg=1)
    return np.asarray(-slopes)
