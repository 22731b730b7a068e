"""A call on the CIR bond that has a year left at expiry, for a model of the kind cir."""

import numpy as np

NAME = "bond-call"
YEARS_LEFT = 1.0


def payoff(s, strike, m, v, integral):
    # The bond is worth A exp(-B v) then, by the formula of Cox, Ingersoll and Ross (1985).
    gamma = np.sqrt(m.kappa**2 + 2 * m.sigma**2)
    growth = np.expm1(gamma * YEARS_LEFT)
    denominator = (gamma + m.kappa) * growth + 2 * gamma
    nu = 2 * m.kappa * m.theta / m.sigma**2
    A = (2 * gamma * np.exp((gamma + m.kappa) * YEARS_LEFT / 2) / denominator) ** nu
    bond = A * np.exp(-2 * growth / denominator * v[:, -1])
    return np.exp(-integral[:, -1]) * np.maximum(bond - strike, 0)
