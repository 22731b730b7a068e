"""Tails too heavy to sample: those of a payoff that grows, and those of the scheme itself."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from benchmarks.known_prices import inverse_put_price
from cirheston_cli import (
    Model,
    RunError,
    Study,
    load_study,
    make_payoff,
    make_scheme,
    option_bias,
    price,
    verify,
)
from cirheston_cli.core.measures.moments import estimate
from cirheston_cli.exact.contract import Contract
from cirheston_cli.exact.exact_law import is_finite_moment, moment_explodes_at
from cirheston_cli.exact.growth import exponents
from cirheston_cli.questions.bias import probe, tails
from tests.support.commands import ROOT, SAMPLES, read, run, table
from tests.support.models import ANDERSEN_I, ODD

FIT = ROOT / "examples/fit.json"
INVERSE = f"{FIT} --plugin {SAMPLES}/inverse_put.py --fixings 1 --strike 100%"
CALLS = Study(models=ANDERSEN_I, payoffs="call, asian-call", strikes=100, base_steps=10, levels=2)


def ratios(s):
    return s[:, 1:] / s[:, :-1]


def exponents_of(amounts, fixings):
    contract = Contract(make_payoff(lambda s, strike, m: amounts(s)), None, fixings)
    m = ODD.replace(s0=100).parameters
    with np.errstate(all="ignore"):
        found = exponents(probe._pays(contract, m), probe.likely_paths(m, contract))
    return {tuple(z) for z in found}


EVERY_DATE = [(1, 0, 0), (1, 1, 0), (1, 1, 1)]
SHAPES = {
    "a ratio behind a price": (lambda s: s[:, 3] + s[:, 3] / s[:, 2], [(1, 1, 1), (0, 0, 1)]),
    "put": (lambda s: np.maximum(100 - s[:, -1], 0), []),
    "call": (lambda s: np.maximum(s[:, -1] - 100, 0), [(1, 1, 1)]),
    "inverse put": (lambda s: np.maximum(100 / s[:, -1] - 1, 0), [(-1, -1, -1)]),
    "inverse call": (lambda s: np.maximum(1 - 100 / s[:, -1], 0), []),
    "power": (lambda s: s[:, -1] ** -1.2, [(-1.2, -1.2, -1.2)]),
    "a power that overflows": (lambda s: s[:, -1] ** 6, [(6, 6, 6)]),
    "forward start": (lambda s: np.maximum(s[:, 3] / s[:, 1] - 1, 0), [(0, 1, 1)]),
    "its mirror image": (lambda s: s[:, 1] / s[:, 3], [(0, -1, -1)]),
    "open cliquet": (lambda s: ratios(s).sum(axis=1), [(1, 0, 0), (0, 1, 0), (0, 0, 1)]),
    "capped cliquet": (lambda s: np.minimum(ratios(s), 1.05).sum(axis=1), []),
    "asian": (lambda s: s.mean(axis=1), EVERY_DATE),
    "geometric": (lambda s: np.prod(s[:, 1:], axis=1) ** (1 / 3), [(1, 0.7, 0.3)]),
    "worst date": (lambda s: s[:, 1:].min(axis=1), [(1, 0, 0)]),
    "variance swap": (lambda s: (np.log(ratios(s)) ** 2).sum(axis=1), []),
    "gamma swap": (lambda s: (s[:, 1:] * np.log(ratios(s)) ** 2).sum(axis=1), EVERY_DATE),
    "up and out": (lambda s: (s.max(axis=1) < 130) * s[:, -1], []),
    "a cap that cancels": (lambda s: s[:, -1] - np.maximum(s[:, -1] - 100.1, 0), []),
    "a sum of ratios": (
        lambda s: s[:, 1] * ratios(s)[:, 1:].sum(axis=1),
        [(1, 0, 0), (1, 1, 0), (1, 0, 1)],
    ),
}


@pytest.mark.parametrize("name", SHAPES)
def test_the_exponents_are_those_of_the_formula(name):
    amounts, expected = SHAPES[name]
    assert exponents_of(amounts, 3) == set(expected)


def test_daily_dates_keep_a_single_days_ratio_apart_from_the_whole_years():
    assert {sum(z) for z in exponents_of(SHAPES["open cliquet"][0], 252)} == {1}
    assert {sum(z) for z in exponents_of(SHAPES["inverse put"][0], 252)} == {-252}


def test_the_negative_moments_of_an_index_explode_first():
    """Andersen and Piterbarg's formula gives 1.49 years for E[S^-2], and 4.70 for E[1/S]."""
    [spx] = load_study(SAMPLES / "spx.json").models
    for power, time in ((-2, 1.49), (-1, 4.70)):
        for periods in (1, 5):
            before, after = (spx.replace(T=time + step).parameters for step in (-0.01, 0.01))
            assert is_finite_moment(before, [power] * periods)
            assert not is_finite_moment(after, [power] * periods)
    assert is_finite_moment(spx.replace(T=30).parameters, [2])


models = st.builds(
    Model,
    v0=st.just(0.04),
    kappa=st.floats(0, 5),
    theta=st.just(0.04),
    sigma=st.floats(0, 2),
    rho=st.floats(-1, 1),
    T=st.floats(0.02, 10),
)


@given(models, st.floats(0, 8))
def test_one_power_explodes_when_the_closed_form_says(model, power):
    time = moment_explodes_at(model.parameters, power)
    assume(abs(time - model.T) > 1e-6)
    assert is_finite_moment(model.parameters, [power] * 3) == (time > model.T)


@given(models, st.lists(st.sampled_from([-4, -2, -1, 0, 0.5, 1, 2, 4]), min_size=1, max_size=4))
def test_any_exponents_explode_when_a_numerical_solution_does(m, z):
    def slope(_, B, z_j):
        return z_j * (z_j - 1) / 2 + (m.rho * m.sigma * z_j - m.kappa) * B + (m.sigma * B) ** 2 / 2

    B, is_finite = [0.0], True
    for z_j in reversed(z):
        solved = solve_ivp(slope, (0, m.T / len(z)), B, args=(z_j,), rtol=1e-9, atol=1e-12)
        B, is_finite = solved.y[:, -1], is_finite and solved.success
        if not is_finite:
            break
    assert is_finite_moment(m.parameters, z) == is_finite


@pytest.mark.parametrize(
    ("setting", "what"),
    [("", "an infinite variance"), ("--set kappa=1", "an infinite mean and variance")],
)
def test_an_inverse_put_past_its_explosion_gets_no_price_and_no_advice(setting, what):
    terms = f"{INVERSE} --set T=3 {setting}"
    assert what in run(f"price {terms} --rmse 45 --seed 6", exits=1).stderr
    advice = table(f"advise {terms} --tolerance 45 --scheme FTE --scheme QE-M --levels 3..5")
    assert set(advice["status"]) == {"undecided"}
    assert all("tails are too heavy" in note and "put" not in note for note in advice["note"])
    said = run(f"bias {terms} --levels 3 --paths 99 --out r").stderr
    assert "is infinite, so no sampled figure" in said and "Cap the payoff" in said
    assert read("r/bias.csv")[["price", "bias"]].isna().all(axis=None)


@pytest.mark.parametrize(("T", "note"), [(0.5, ""), (0.7, "its tails are heavy")])
def test_before_its_explosion_it_gets_its_price(T, note):
    [model] = load_study(FIT).models
    [row] = table(f"price {INVERSE} --set T={T} --rmse 3").itertuples()
    assert abs(row.price - inverse_put_price(model.replace(T=T), model.s0)) < 4 * row.rmse
    assert row.note.partition(",")[0] == note


def test_a_ratio_of_two_dates_may_explode_where_the_price_itself_does_not():
    """A negative rho tames the price, but not the variance from which a ratio starts."""
    model = Model(v0=0.04, kappa=0.3, theta=0.04, sigma=1.2, rho=-0.6, T=8)
    assert moment_explodes_at(model.parameters, 2) > model.T

    def priced(payoff):
        return price(Study(models=model, payoffs=[make_payoff(payoff)], fixings=2), 0.02)

    with pytest.raises(RunError, match="infinite variance"):
        priced(lambda s, strike, m: s[:, 2] / s[:, 1])
    [row] = priced(lambda s, strike, m: s[:, 2] / s[:, 0]).itertuples()
    assert abs(row.price - 1) < 4 * row.rmse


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


@pytest.mark.parametrize("paths", [20, 64, 10**4])
@pytest.mark.parametrize(("amount", "heavy"), [(1, set()), (1.1, {0})])
def test_a_lone_path_is_a_tail_only_if_it_pays_more_than_the_span(paths, amount, heavy):
    y = np.append(np.zeros(paths - 1), amount)
    means = (estimate(np.array([one.sum(), one @ one]), 1, paths) for one in (y, y * y))
    assert tails.are_too_heavy(*means, paths, span=1) == heavy


def test_a_tiny_sample_that_falls_far_short_of_the_quadrature_is_not_shown():
    rows = table("bias lord-table-6 --scheme HM --levels 4..5 --paths 200")
    assert (abs(rows["price"] - rows["exact"] - rows["bias"]) < 5 * rows["price_stderr"]).all()
