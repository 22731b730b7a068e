"""The schemes that converge in law, against PyFENG and plain NumPy on the same put."""

import math
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.comparisons import against_rivals
from cirheston_cli import Model
from cirheston_cli.display.text_formats import Table
from tests.support.models import ANDERSEN_I, MODELS


def numpy_ivi_put(batch: int, m: Model, steps: int, paths: int) -> float:
    rng, h = np.random.default_rng(1), m.T / steps
    E = math.exp(-m.kappa * h)
    psi = (1 - E) / m.kappa
    s, rho_bar = m.sigma * psi, m.parameters.rho_bar

    def mean_payoff() -> float:
        v, x = np.full(batch, m.v0), np.full(batch, math.log(m.parameters.forward))
        for _ in range(steps):
            alpha = v * psi + m.theta * (h - psi)
            integral = rng.wald(alpha, (alpha / s) ** 2)
            v = m.theta * (1 - h * E / psi) + integral * (E / psi)
            x += m.rho / s * (integral - alpha) - integral / 2
            x += rho_bar * np.sqrt(integral) * rng.standard_normal(batch)
        return np.maximum(100 - np.exp(x), 0).mean()

    return math.exp(-m.mu * m.T) * np.mean([mean_payoff() for _ in range(paths // batch)])


def in_law(folder: Path) -> list[Table]:
    from benchmarks.rivals import BATCH, pyfeng_put

    rivals = [
        (
            "PyFENG, noncentral chi-square",
            partial(pyfeng_put, sampler="chi-square"),
            "exact-variance",
        ),
        ("PyFENG, Poisson and gamma", partial(pyfeng_put, sampler="gamma"), "exact-variance"),
        ("PyFENG", partial(pyfeng_put, sampler="poisson"), "poisson"),
        ("NumPy", partial(numpy_ivi_put, BATCH), "ivi"),
    ]
    models = MODELS["model1"], MODELS["model5"], ANDERSEN_I
    return [against_rivals([(*rival, model, BATCH) for rival in rivals for model in models])]
