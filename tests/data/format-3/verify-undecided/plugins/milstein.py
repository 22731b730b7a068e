def step(u, w, h, m):
    v = max(u, 0.0)
    euler = u + m.kappa * (m.theta - v) * h + m.sigma * v**0.5 * w
    return euler + m.sigma**2 / 4 * (w * w - h)
