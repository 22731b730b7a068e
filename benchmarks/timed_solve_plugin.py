"""SE in NumPy, with its arrays laid out for speed. It notes in a file how long each call takes."""

import os
import time
from pathlib import Path

import numpy as np

NAME = "timed"


def solve(dW, dB, m):
    started = time.perf_counter()
    paths, N = dW.shape
    h = m.T / N
    v, x = np.empty((2, N + 1, paths))
    v[0], x[0] = m.v0, np.log(m.s0)
    for k in range(N):
        w, b, root = dW[:, k], dB[:, k], np.sqrt(v[k])
        v[k + 1] = np.abs(v[k] + m.kappa * (m.theta - v[k]) * h + m.sigma * root * w)
        x[k + 1] = x[k] + (m.mu - m.dividend - v[k] / 2) * h + root * (m.rho * w + m.rho_bar * b)
    with Path(os.environ["SECONDS_IN_SOLVE"]).open("a") as notes:
        print(time.perf_counter() - started, file=notes)
    return v.T, x.T
