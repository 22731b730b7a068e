import numpy as np


def solve(dW, dB, m):
    paths, N = dW.shape
    h = m.T / N
    v, x = np.empty((2, N + 1, paths))
    v[0], x[0] = m.v0, np.log(m.s0)
    for k in range(N):
        w, b, root = dW[:, k], dB[:, k], np.sqrt(v[k])
        drift = m.kappa * (m.theta - v[k]) - m.sigma**2 / 4
        v[k + 1] = np.abs((root + m.sigma * w / 2) ** 2 + drift * h)
        noise = root * (m.rho * w + m.rho_bar * b)
        x[k + 1] = x[k] + (m.mu - m.dividend - v[k] / 2) * h + noise
    return v.T, x.T
