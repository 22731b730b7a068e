from math import exp, sqrt


def undefined(m):
    return "it needs nu >= 1/2" if 4 * m.kappa * m.theta < m.sigma**2 else None


def step(u, w, h, m):
    # A normal variable is beyond 0.9674 on each side with the chance 1/6.
    Y = sqrt(3) * ((w > 0.967421566 * sqrt(h)) - (w < -0.967421566 * sqrt(h)))
    e = exp(-m.kappa * h / 2)
    d = (m.theta - m.sigma**2 / (4 * m.kappa)) * (1 - e)
    return e * (sqrt(d + e * abs(u)) + m.sigma / 2 * sqrt(h) * Y) ** 2 + d
