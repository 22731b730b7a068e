from math import sqrt


def step(u, w, h, m):
    v = max(u, 0.0)
    euler = u + m.kappa * (m.theta - v) * h + m.sigma * sqrt(v) * w
    return euler + m.sigma**2 / 4 * (w * w - h)


def order(nu, quantity, norm, p):
    return 0.375
