"""Schemes as a user would write them."""

from cirheston_cli import load_plugin
from tests.support.commands import SAMPLES, write

FTE = """from math import sqrt

def step(u, w, h, m):
    v = max(u, 0.0)
    return u + m.kappa * (m.theta - v) * h + m.sigma * sqrt(v) * w
"""


def alone(name):
    return f"--plugin {SAMPLES}/{name}.py --scheme {name}"


def edited(name, old, new):
    source = (SAMPLES / f"{name}.py").read_text()
    assert old in source
    return load_plugin(write("edited.py", source.replace(old, new)))
