"""Schemes as a user would write them."""

FTE = """from math import sqrt

def step(u, w, h, m):
    v = max(u, 0.0)
    return u + m.kappa * (m.theta - v) * h + m.sigma * sqrt(v) * w
"""
