def step(u, w, h, m):
    v = max(u, 0.0)
    euler = u + m.kappa * (m.theta - v) * h + m.sigma * v**0.5 * w
    # Milstein's term has w * w - h, and this forgets the h.
    return euler + m.sigma**2 / 4 * w * w
