import numpy as np


def payoff(s, strike, m):
    returns = np.clip(s[:, 1:] / s[:, :-1] - 1, -0.05, 0.05)
    return m.s0 * np.maximum(returns.sum(axis=1), 0)
