"""The bias without sampling, against other implementations, published figures and samples."""

import numpy as np
import pytest
from scipy.stats import norm

from cirheston_cli import (
    Model,
    RunError,
    Study,
    european_price,
    make_scheme,
    option_bias,
    scheme_price,
)
from cirheston_cli.core.schemes import SCHEMES
from cirheston_cli.core.schemes.euler import fix
from cirheston_cli.core.walk.direct import OneStep
from cirheston_cli.core.walk.layout import Series
from cirheston_cli.exact.quadrature.state_space import extent_of
from tests.support import formulas
from tests.support.commands import DATA, read
from tests.support.models import ANDERSEN_I, MODELS, published_cases, random_models

INDEPENDENT = read(DATA / "scheme_biases.csv")
CASES = {model.name: model for model, *_ in published_cases()}
SEVEN = ["SE", "AE", "FTE", "PTE", "HM", "QE", "QE-M"]


def full(*values):
    return pytest.param(*values, marks=pytest.mark.thorough)


@pytest.mark.parametrize("steps", [16, 256, full(4096)])
@pytest.mark.parametrize("case", dict.fromkeys(INDEPENDENT["case"]))
def test_an_independent_quadrature(case, steps):
    rows = INDEPENDENT.query("case == @case and N == @steps")
    model = Model(name="m", **rows.iloc[0][["v0", "kappa", "theta", "sigma", "rho", "mu", "T"]])
    lists = {key: list(dict.fromkeys(rows[key].dropna())) for key in ("scheme", "payoff")}
    ours = option_bias(
        Study(models=model, strikes=100, levels=0, base_steps=steps, paths=64, **lists)
    )
    both = rows.merge(ours, on=["scheme", "payoff"], suffixes=("_theirs", ""))
    assert len(both) == len(rows) and set(both["method"]) == {"quadrature"}
    # It smooths over the jump in QE's step, and overstates its accuracy there: see the next test.
    overstated = both["scheme"].str.startswith("QE") & ((case, steps) == ("Andersen I", 16))
    allowed = both["accuracy"] * np.where(overstated, 3, 1) + both["bias_stderr"]
    assert both[abs(both["bias"] - both["bias_theirs"]) > allowed].empty


def test_the_forward_of_qe_against_a_plain_recursion_that_respects_its_jump():
    m, steps = ANDERSEN_I.parameters, 16
    h, decay = m.T / steps, np.exp(-m.kappa * m.T / steps)
    f = (1 - decay) / m.kappa
    mean = np.polynomial.Polynomial([m.theta * (1 - decay), decay])
    variance = m.sigma**2 * np.polynomial.Polynomial([m.theta * m.kappa * f**2 / 2, decay * f])
    switch = (variance - 1.5 * mean**2).roots().max()
    v = np.unique([m.v0, switch - 1e-12, switch + 1e-12, *np.linspace(0, 40**0.25, 1500) ** 4])[
        :, None
    ]
    psi = variance(v) / mean(v) ** 2
    kink = np.where(psi > 1.5, norm.ppf(np.maximum((psi - 1) / (psi + 1), 0.2)), -8)
    points, weights = np.polynomial.legendre.leggauss(600)
    Z = kink + (8 - kink) * (points + 1) / 2
    weights = np.hstack([norm.cdf(kink), (8 - kink) / 2 * weights * norm.pdf(Z)])
    w = np.sqrt(h) * np.hstack([kink - 1, Z])
    v_next, _, drift = formulas.STEPS["QE"](m, h, v, 0, w, 0)
    spread = formulas.STEPS["QE"](m, h, v, 0, w, np.sqrt(h))[2] - drift
    g = np.ones(len(v))
    for _ in range(steps):
        g = (weights * np.exp(drift + spread**2 / 2) * np.interp(v_next, v[:, 0], g)).sum(axis=1)
    plain = 100 * (np.interp(m.v0, v[:, 0], g) - 1)
    call, put = (scheme_price(ANDERSEN_I, "QE", steps, 100, name) for name in ("call", "put"))
    theirs = INDEPENDENT.query("case == 'Andersen I' and scheme == 'QE' and N == 16").set_index(
        "payoff"
    )
    their_forward = theirs["bias"]["european-call"] - theirs["bias"]["european-put"]
    assert abs(call.bias - put.bias - plain) < 1e-4 < 1e-3 < abs(their_forward - plain)


@pytest.mark.parametrize("row", list(read(DATA / "european_biases.csv").itertuples()))
def test_published_biases(row):
    ours, wrong = (scheme_price(CASES[row.case], s, row.N, row.strike) for s in (row.scheme, "HM"))
    assert abs(ours.bias - row.bias) < 3 * row.stderr < abs(wrong.bias - row.bias)
    assert ours == pytest.approx(european_price(CASES[row.case], row.strike) + ours.bias)


@pytest.mark.parametrize("levels", [4, full((4, 12))])
def test_the_error_estimate_on_the_reference_models(levels):
    bias = option_bias(
        Study(schemes=SEVEN, payoffs="put, call", strikes=100, levels=levels, paths=64)
    )
    assert set(bias["method"]) == {"quadrature"}
    assert bias["bias_stderr"].max() < 1e-3


@pytest.mark.parametrize(
    ("count", "paths", "levels"), [(3, 100_000, 2), full(40, 1_000_000, (0, 4))]
)
def test_no_bias_is_silently_wrong_on_random_models(count, paths, levels):
    models = list(random_models(count, seed=1))
    assert any(model.kappa * model.T > 2 for model in models)
    schemes = [*SEVEN, "truncated-milstein"]
    terms = {"payoffs": "put, digital-put", "strikes": 100, "levels": levels}
    bias = option_bias(Study(models=models, schemes=schemes, paths=paths, **terms))
    bias = bias[~bias["note"].str.contains("diverged")]
    found = bias[bias["method"] == "quadrature"]
    distance = abs(found["price"] - found["exact"] - found["bias"]) - found["bias_stderr"]
    assert (distance < 4 * found["price_stderr"] + 1e-5).all()
    assert (abs(found["bias"]) > 10 * found["price_stderr"]).mean() > 0.25
    # The rest is sampled, says so, and was not merely caught by the sample.
    assert len(found) > 0.95 * len(bias)
    assert (
        bias.drop(found.index)["note"]
        .str.contains("no quadrature, since (?:it|the scheme|the log)")
        .all()
    )


def test_a_kink_in_the_step_gets_a_break():
    m, h = MODELS["model5"].parameters, 1 / 64
    step = OneStep(Series(m, SCHEMES["truncated-milstein"]), h)
    assert extent_of(step, m, 64).switches == [pytest.approx(m.sigma**2 * h / 4, rel=1e-6)]


def test_a_state_that_leaves_the_process_behind_is_followed_or_refused():
    wild = MODELS["model1"].replace(kappa=20)  # kappa h = 5
    [row] = option_bias(
        Study(models=wild, schemes="HM", payoffs="put", strikes=100, levels=2)
    ).itertuples()
    assert abs(row.price - row.exact - row.bias) <= 4 * row.price_stderr + row.bias_stderr
    with pytest.raises(RunError, match="state explodes"):
        scheme_price(wild.replace(kappa=200), "HM", 32, 100)


def full_truncation(u, w, h, m):
    return u + m.kappa * (m.theta - fix(u, 0.0)) * h + m.sigma * fix(u, 0.0) ** 0.5 * w


def euler_in_the_price(x, v, v_next, w, b, h, m):
    return x + np.log(max(1 + m.mu * h + v**0.5 * (m.rho * w + m.rho_bar * b), 1e-9))


def with_a_floor(x, v, v_next, w, b, h, m):
    return max(x, 3.0) + (m.mu - v / 2) * h + v**0.5 * (m.rho * w + m.rho_bar * b)


def test_a_plugin_gets_its_bias_from_its_own_step():
    mine = make_scheme(full_truncation)
    assert scheme_price("model5", mine, 32, 100) == pytest.approx(
        scheme_price("model5", "FTE", 32, 100)
    )


@pytest.mark.parametrize(
    ("log_price", "reason"),
    [(euler_in_the_price, "not affine in b"), (with_a_floor, "depends on x")],
)
def test_a_plugin_that_does_not_allow_it_is_sampled(log_price, reason, caplog):
    mine = make_scheme(full_truncation, log_price=log_price)
    terms = {"payoffs": "put", "strikes": 100, "levels": 3, "paths": 2000}
    [row] = option_bias(Study(models="model1", schemes=mine, **terms)).itertuples()
    assert (row.method, row.bias) == ("sampled", pytest.approx(row.price - row.exact))
    assert reason in row.note and reason in caplog.text


@pytest.mark.parametrize("payoff", ["put", "call", "digital-put"])
def test_a_dividend_acts_as_a_lower_drift_with_the_same_discount(payoff):
    paying = MODELS["model5"].replace(mu=0.05, dividend=0.03)
    drifting = MODELS["model5"].replace(mu=0.02)
    bias, same_paths = (scheme_price(m, "FTE", 8, 100, payoff).bias for m in (paying, drifting))
    assert bias == pytest.approx(same_paths * np.exp(-0.03 * paying.T), rel=1e-4)
