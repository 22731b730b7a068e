"""Full truncation Euler, as an engine that draws its own numbers."""

import numpy as np


def simulate(m, steps, paths, seed):
    rng, h = np.random.default_rng(seed), m.T / steps
    s, v = np.empty((2, steps + 1, paths))
    s[0], v[0], state = m.s0, m.v0, m.v0
    for k in range(steps):
        z, other = rng.standard_normal((2, paths))
        deviation = np.sqrt(v[k] * h)
        s[k + 1] = s[k] * np.exp((m.mu - m.dividend - v[k] / 2) * h + deviation * z)
        noise = m.sigma * deviation * (m.rho * z + m.rho_bar * other)
        state = state + m.kappa * (m.theta - v[k]) * h + noise
        v[k + 1] = np.maximum(state, 0)
    return s, v
