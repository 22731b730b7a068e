"""A scheme's own tails may be too heavy to sample, although the model's are light."""

import numpy as np
import pandas as pd
import pytest

from cirheston_cli import Model, Study, make_scheme, option_bias, verify
from tests.support.models import ANDERSEN_I

CALLS = Study(models=ANDERSEN_I, payoffs="call, asian-call", strikes=100, base_steps=10, levels=2)


def higham_and_mao(m, steps, paths, seed):
    rng, h = np.random.default_rng(seed), m.T / steps
    s, u = np.full((steps + 1, paths), m.s0), np.full(paths, m.v0)
    for k in range(steps):
        w, b = rng.normal(0, np.sqrt(h * abs(u)), (2, paths))
        s[k + 1] = s[k] * np.exp(m.rho * w + m.rho_bar * b - h * abs(u) / 2)
        u = u + m.kappa * (m.theta - u) * h + m.sigma * w
    return s


@pytest.mark.parametrize(("paths", "seed"), [(2000, 1), (10**4, 1), (10**4, 2), (10**5, 3)])
def test_no_row_contradicts_itself(paths, seed):
    study = CALLS.replace(schemes="HM", paths=paths, seed=seed)
    call, asian = option_bias(study.replace(fixings=10)).to_dict("records")
    # The scheme's price is a martingale, so its call has the bias of its put.
    [put] = option_bias(study.replace(payoffs="put")).to_dict("records")
    assert abs(call["price"] - put["price"]) < 4 * put["price_stderr"]
    assert call["price"] == pytest.approx(call["exact"] + call["bias"])
    assert np.isnan([asian["price"], asian["bias"]]).all() and "missed its tail" in asian["note"]


def test_a_black_box_with_such_tails_gets_no_figure():
    engine = make_scheme(simulate=higham_and_mao)
    rows = option_bias(CALLS.replace(schemes=[engine], payoffs="call, put", paths=10**4))
    assert rows[["price", "bias"]].isna().all(axis=1).tolist() == [True, False]
    dump = higham_and_mao(ANDERSEN_I.parameters, 40, 10**4, 1)
    found = verify(dump, ANDERSEN_I, payoff="call", strike=100, tolerance=100)
    assert not found and "tails are too heavy" in found.bias["note"].item()


@pytest.mark.parametrize("model", ["model1", "model5", ANDERSEN_I])
def test_an_ordinary_call_keeps_its_sample(model):
    keys = {"schemes": "FTE, QE-M", "strikes": [80, 100, 200], "paths": 5000, "fixings": 10}
    rows = option_bias(CALLS.replace(models=model, **keys))
    assert rows[["price", "difference", "bias"]].notna().all(axis=None)


def test_one_stray_path_is_no_heavy_tail():
    """Under this model the fourth moment is infinite, and the variance is not."""
    model = Model(v0=0.05, kappa=1.7, theta=0.06, sigma=0.8, rho=0, mu=0.03, T=3)
    study = Study(models=model, schemes="QE-M", payoffs="asian-call, call", strikes=100, fixings=4)
    rows = pd.concat(option_bias(study.replace(levels=0, paths=2000, seed=n)) for n in range(12))
    assert rows["difference"].notna().all()
