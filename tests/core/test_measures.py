"""The walk keeps only sums. Here the same figures come from whole paths, in NumPy."""

import functools

import numpy as np
import pandas as pd
import pytest

from cirheston_cli import Study, option_bias, simulate
from cirheston_cli.exact.payoffs import PAYOFFS
from cirheston_cli.questions.bias import quadrature
from tests.support import formulas
from tests.support.brownian import increments
from tests.support.commands import read, run
from tests.support.models import MODELS, ODD

PATHS, SEED = 70, 5
# On model3 the Euler schemes share their steps; on the other they part.
BOTH = {model.name: model for model in (ODD, MODELS["model3"])}
SCHEMES = ["FTE", "AE", "PTE", "QE", "truncated-milstein"]


@pytest.fixture(scope="module")
def paths_of():
    known = {}

    def whole_paths(model, scheme, steps, base=None):
        base = base or steps // (steps & -steps)
        if (key := (model, scheme, steps, base)) not in known:
            dW, dB = increments((steps // base).bit_length() - 1, PATHS, SEED, base, model.T)
            known[key] = dict(zip("uvx", formulas.whole_paths(model, scheme, dW, dB), strict=True))
        return known[key]

    return whole_paths


def study(**keys):
    return Study(models=BOTH.values(), schemes=SCHEMES, paths=PATHS, seed=SEED, **keys)


def direct_error(gaps, norm, p):
    steps = gaps.shape[1] - 1
    watched = gaps[:, :: -max(1, steps // 128)] ** p
    sample = {
        "terminal": watched[:, 0],
        "max": watched[:, watched.mean(axis=0).argmax()],
        "sup": gaps.max(axis=1) ** p,
    }[norm]
    error = sample.mean() ** (1 / p)
    return error, error / p * sample.std(ddof=1) / np.sqrt(PATHS) / sample.mean()


@pytest.mark.parametrize(
    "grids",
    [{"levels": (0, 9)}, {"levels": (0, 7), "base_steps": 3}, {"levels": (1, 6), "reference": 9}],
)
def test_errors_agree_with_whole_paths(grids, paths_of):
    errors = simulate(study(norms="terminal, max, sup", p=[1, 2, 1.5], **grids))
    for row in errors.itertuples():
        assert row.reference_N == (512 if "reference" in grids else 2 * row.N)
        model = BOTH[row.model]
        coarse, fine = (paths_of(model, row.scheme, n) for n in (row.N, row.reference_N))
        gaps = np.abs(coarse[row.quantity] - fine[row.quantity][:, :: row.reference_N // row.N])
        assert (row.error, row.stderr) == pytest.approx(direct_error(gaps, row.norm, row.p), 1e-6)
        assert row.dt == model.T / row.N
    by_norm = errors.pivot(index=["model", "scheme", "quantity", "p", "N"], columns="norm")["error"]
    assert (by_norm["terminal"] <= by_norm["max"]).all()
    assert (by_norm["max"] <= by_norm["sup"]).all()
    assert (by_norm["terminal"] < by_norm["max"]).any()


def test_negativity_agrees_with_whole_paths(paths_of):
    run(f"simulate --model model4 --paths {PATHS} --seed {SEED} --levels 0..9 --negativity --out r")
    shares = read("r/negativity.csv")
    assert len(shares) == 50
    for row in shares.itertuples():
        negative = paths_of(MODELS["model4"], row.scheme, int(row.N))["u"][:, 1:] <= 0
        assert row.share_of_steps == pytest.approx(negative.mean())
        assert row.share_of_paths == pytest.approx(negative.any(axis=1).mean())


def test_errors_against_another_scheme_agree_with_whole_paths(paths_of):
    best = {"reference": 8, "reference_scheme": "QE-M", "norms": "terminal, max, sup"}
    paired = study(levels=(1, 5), **best).replace(
        schemes=["FTE", "FTE+ijk", "AE", "AE+ijk", "QE-M"]
    )
    for row in simulate(paired).itertuples():
        model = BOTH[row.model]
        coarse, fine = paths_of(model, row.scheme, row.N), paths_of(model, "QE-M", 256)
        gaps = np.abs(coarse[row.quantity] - fine[row.quantity][:, :: 256 // row.N])
        assert (row.error, row.stderr) == pytest.approx(direct_error(gaps, row.norm, 1), 1e-6)
        assert row.reference_scheme == "QE-M"


def direct_payoff(model, paths, payoff, strike, fixings):
    x, discount = paths["x"], np.exp(-model.mu * model.T)
    if payoff == "bond":
        return np.exp(-model.T * paths["v"][:, :-1].mean(axis=1))
    if payoff == "laplace-variance":
        return np.exp(-strike * paths["v"][:, -1])
    if payoff == "laplace-integral":
        return np.exp(-strike * np.trapezoid(paths["v"], dx=model.T / (x.shape[1] - 1)))
    x = x[:, :: (x.shape[1] - 1) // fixings] if fixings else x
    S, averaged = np.exp(x), slice(1, None) if fixings else slice(-1)
    if payoff == "variance-swap":
        return discount * ((np.diff(x) ** 2).sum(axis=1) / model.T - strike)
    kind, _, side = payoff.rpartition("-")
    figure = {
        "european": S[:, -1],
        "digital": S[:, -1],
        "up-and-out": S[:, -1] * (S.max(axis=1) < 1.3 * model.s0),
        "asian": S[:, averaged].mean(axis=1),
        "geometric-asian": np.exp(x[:, averaged].mean(axis=1)),
        "lookback": S.max(axis=1),
    }[kind]
    gain = figure - strike if side == "call" else strike - figure
    return discount * (gain > 0 if kind == "digital" else np.maximum(gain, 0))


@pytest.mark.parametrize(
    "terms",
    [
        {"levels": (0, 8)},
        {"levels": (0, 3), "base_steps": 3},
        {"levels": (0, 0), "fixings": 252},
        {"levels": (7, 7), "fixings": 3},
        {"levels": (0, 1), "fixings": 5, "base_steps": 15},
    ],
)
def test_prices_agree_with_whole_paths(terms, paths_of, monkeypatch):
    monkeypatch.setattr(quadrature, "task", lambda *_: dict)  # only the sampled prices matter here
    fixings, base = terms.get("fixings"), study(**terms).base_steps
    payoffs = [*PAYOFFS, *["up-and-out-call", "variance-swap"] * bool(fixings)]
    on_v = [name for name in payoffs if name.startswith("laplace")]
    others = study(payoffs=[p for p in payoffs if p not in on_v], strikes=["101%", 115], **terms)
    bias = pd.concat(map(option_bias, [others, others.replace(payoffs=on_v, strikes=7)]))
    assert set(bias["payoff"]) == set(payoffs)
    assert set(bias.query("model == 'odd'")["strike"].dropna()) == {80.8, 115, 7}

    @functools.cache
    def paid(model, scheme, steps, payoff, strike):
        paths = paths_of(BOTH[model], scheme, steps, base)
        return direct_payoff(BOTH[model], paths, payoff, strike, fixings)

    rows = list(bias[["model", "scheme", "N", "payoff", "strike"]].itertuples(index=False))
    coarse = np.array([paid(*row) for row in rows])
    fine = np.array([paid(*row._replace(N=2 * row.N)) for row in rows])
    for column, samples in (("price", coarse), ("difference", coarse - fine)):
        np.testing.assert_allclose(bias[column], samples.mean(axis=1), rtol=1e-6, atol=1e-7)
        stderr = samples.std(axis=1, ddof=1) / np.sqrt(PATHS)
        # The sums of squares of a large, nearly constant amount round at this level.
        rounding = 1e-6 * np.abs(coarse).max(axis=1)
        assert (abs(bias[f"{column}_stderr"] - stderr) <= np.maximum(1e-6 * stderr, rounding)).all()
