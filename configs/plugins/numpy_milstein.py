"""Milstein's scheme with reflection, in plain NumPy.

`solve` gets the increments of W and B as [paths, N], and returns v and x as [paths, N + 1].
"""

import numpy as np

from cirheston_cli import Parameters

NAME = "numpy-milstein"


def solve(dW: np.ndarray, dB: np.ndarray, m: Parameters) -> tuple[np.ndarray, np.ndarray]:
    paths, N = dW.shape
    h = m.T / N
    # Time comes first here, so that each step works on one contiguous row.
    v, x = np.empty((2, N + 1, paths))
    v[0], x[0] = m.v0, np.log(m.s0)
    for k in range(N):
        w, b, root = dW[:, k], dB[:, k], np.sqrt(v[k])
        euler = v[k] + m.kappa * (m.theta - v[k]) * h + m.sigma * root * w
        v[k + 1] = np.abs(euler + m.sigma**2 / 4 * (w * w - h))
        x[k + 1] = x[k] + (m.mu - m.dividend - v[k] / 2) * h + root * (m.rho * w + m.rho_bar * b)
    return v.T, x.T
