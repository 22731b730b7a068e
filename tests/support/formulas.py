"""Each scheme as its paper states it, in plain NumPy. A new scheme needs an entry in STEPS."""

from functools import partial

import numpy as np
from scipy.special import ndtr


def pos(u):
    return np.maximum(u, 0)


def same(u):
    return u


def euler_x(m, h, x, v, w, b):
    return x + (m.mu - m.dividend - v / 2) * h + np.sqrt(v) * (m.rho * w + m.rho_bar * b)


# A step takes (m, h, u, x, w, b), and returns the state before its fix, the variance and x.
def euler(f1, f2, f3, m, h, u, x, w, b):
    u_next = f1(u) + m.kappa * (m.theta - f2(u)) * h + m.sigma * np.sqrt(f3(u)) * w
    return u_next, f3(u_next), euler_x(m, h, x, f3(u), w, b)


def implicit_sqrt(m, h, v, x, w, b):
    c, y = m.kappa * m.theta - m.sigma**2 / 4, np.sqrt(v) + m.sigma * w / 2
    v_next = ((y + np.sqrt(y**2 + (2 + m.kappa * h) * c * h)) / (2 + m.kappa * h)) ** 2
    return v_next, v_next, euler_x(m, h, x, v, w, b)


def implicit_milstein(m, h, v, x, w, b):
    c, y = m.kappa * m.theta - m.sigma**2 / 4, np.sqrt(v) + m.sigma * w / 2
    v_next = (y**2 + c * h) / (1 + m.kappa * h)
    return v_next, v_next, euler_x(m, h, x, v, w, b)


def truncated_milstein(m, h, u, x, w, b):
    v, c, q = pos(u), m.kappa * m.theta - m.sigma**2 / 4, m.sigma * np.sqrt(h) / 2
    u_next = np.maximum(q, np.maximum(q, np.sqrt(v)) + m.sigma * w / 2) ** 2 + (c - m.kappa * v) * h
    return u_next, pos(u_next), euler_x(m, h, x, v, w, b)


@np.errstate(invalid="ignore", divide="ignore")  # in the branch that a path does not take
def quadratic_exponential(martingale, m, h, v, x, w, b):
    Z, E = w / np.sqrt(h), np.exp(-m.kappa * h)
    f, mean = -np.expm1(-m.kappa * h) / m.kappa, m.theta + (v - m.theta) * E
    psi = (m.sigma**2 * v * E * f + m.theta * m.sigma**2 * m.kappa * f**2 / 2) / mean**2
    g2 = 2 / psi - 1 + np.sqrt(2 / psi * (2 / psi - 1))
    a, p = mean / (1 + g2), (psi - 1) / (psi + 1)
    beta = (1 - p) / mean
    exponential = pos(np.log((1 - p) / ndtr(-Z))) / beta
    v_next = np.where(psi <= 1.5, a * (np.sqrt(g2) + Z) ** 2, exponential)
    K0 = -m.rho * m.kappa * m.theta * h / m.sigma
    K1 = h / 2 * (m.kappa * m.rho / m.sigma - 1 / 2) - m.rho / m.sigma
    K2, K3 = K1 + 2 * m.rho / m.sigma, h * m.rho_bar**2 / 2
    if martingale:
        A = K2 + K3 / 2
        quadratic = np.exp(A * g2 * a / (1 - 2 * A * a)) / np.sqrt(1 - 2 * A * a)
        M = np.where(psi <= 1.5, quadratic, p + beta * (1 - p) / (beta - A))
        K0 = -np.log(M) - (K1 + K3 / 2) * v
    move = K0 + K1 * v + K2 * v_next + np.sqrt(K3 * (v + v_next)) * b / np.sqrt(h)
    return v_next, v_next, x + (m.mu - m.dividend) * h + move


def foster(m, h, v, x, w, b, H):
    def flow(v, t):
        psi = -np.expm1(-m.kappa * t) / m.kappa
        return v * np.exp(-m.kappa * t) + (m.kappa * m.theta - m.sigma**2 / 4) * psi

    root3 = np.sqrt(3)
    y = (np.sqrt(flow(v, (3 - root3) * h / 6)) + m.sigma / 2 * (w / 2 + root3 * H)) ** 2
    y = (np.sqrt(flow(y, h / root3)) + m.sigma / 2 * (w / 2 - root3 * H)) ** 2
    v_next = flow(y, (3 - root3) * h / 6)
    return v_next, v_next, x + trapezoid(m, h, v, v_next, w, b)


STEPS = {
    "SE": partial(euler, abs, abs, abs),
    "AE": partial(euler, pos, pos, pos),
    "FTE": partial(euler, same, pos, pos),
    "PTE": partial(euler, same, same, pos),
    "HM": partial(euler, same, same, abs),
    "euler-id-sym-pos": partial(euler, same, abs, pos),
    "euler-id-pos-sym": partial(euler, same, pos, abs),
    "euler-id-sym-sym": partial(euler, same, abs, abs),
    "implicit-sqrt": implicit_sqrt,
    "implicit-milstein": implicit_milstein,
    "truncated-milstein": truncated_milstein,
    "QE": partial(quadratic_exponential, False),
    "QE-M": partial(quadratic_exponential, True),
    "foster": foster,
}


def ijk(m, h, v, v_next, w, b):
    drift = (m.mu - m.dividend) * h - (v + v_next) * h / 4
    noise = m.rho * np.sqrt(v) * w + m.rho_bar * (np.sqrt(v) + np.sqrt(v_next)) * b / 2
    return drift + noise + m.rho * m.sigma * (w**2 - h) / 4


def trapezoid(m, h, v, v_next, w, b):
    """Broadie and Kaya's exact form, with the integral of v by the trapezoid rule."""
    integral = h * (v + v_next) / 2
    along_w = (v_next - v - m.kappa * m.theta * h + m.kappa * integral) / m.sigma
    noise = m.rho * along_w + m.rho_bar * np.sqrt(integral / h) * b
    return (m.mu - m.dividend) * h - integral / 2 + noise


def lookahead(m, h, v, v_next, w, b):
    return euler_x(m, h, 0, v_next, w, b)


LOG_PRICE_STEPS = {"ijk": ijk, "trapezoid": trapezoid, "lookahead": lookahead}


def whole_paths(model, scheme, dW, dB, area=None):
    """u, v and x as [paths, N + 1]."""
    m, (paths, steps) = model.parameters, dW.shape
    variance, _, step = scheme.partition("+")
    states = [(np.full(paths, m.v0), np.full(paths, m.v0), np.full(paths, np.log(m.s0)))]
    for k, (w, b) in enumerate(zip(dW.T, dB.T, strict=True)):
        its_area = [area[:, k]] if variance == "foster" else []
        u, v, x = states[-1]
        u_next, v_next, x_next = STEPS[variance](m, m.T / steps, u, x, w, b, *its_area)
        if step:
            x_next = x + LOG_PRICE_STEPS[step](m, m.T / steps, v, v_next, w, b)
        states.append((u_next, v_next, x_next))
    return np.transpose(states, (1, 2, 0))
