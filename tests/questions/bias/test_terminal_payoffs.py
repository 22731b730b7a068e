"""A user's function of S_T or of v_T has an exact value, and the quadrature."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import foldnorm, ncx2, norm

from cirheston_cli import (
    Model,
    RunError,
    Study,
    european_price,
    make_payoff,
    open_run,
    option_bias,
    price,
    scheme_price,
)
from tests.support.commands import read, run, write
from tests.support.models import ANDERSEN_I, MODELS, ODD

MODEL5 = MODELS["model5"]
# Each is a function of the price at T, and the same as a book of built-in options.
BOOKS = {
    "butterfly": (
        lambda s: np.maximum(10 - abs(s - 100), 0),
        [(1, "put", 90), (-2, "put", 100), (1, "put", 110)],
    ),
    "digital": (lambda s: 1.0 * (s < 95), [(1, "digital-put", 95)]),
    "straddle": (lambda s: abs(s - 100), [(1, "put", 100), (1, "call", 100)]),
    "asset": (lambda s: s * (s > 105), [(1, "call", 105), (105, "digital-call", 105)]),
}


def biases(model, function, scheme, levels, paths=2000):
    if model.kind == "cir":
        payoff = make_payoff(lambda s, strike, m, v: function(v[:, -1]))
    else:
        payoff = make_payoff(lambda s, strike, m: function(s[:, -1]))
    terms = {"payoffs": [payoff], "fixings": 1, "levels": levels, "paths": paths}
    return option_bias(Study(models=[model], schemes=scheme, **terms)).to_dict("records")


@pytest.mark.parametrize("name", BOOKS)
@pytest.mark.parametrize(
    ("model", "scheme"), [(MODEL5, "FTE"), (ANDERSEN_I, "QE"), (ODD.replace(s0=100), "ivi")]
)
def test_a_book_of_options_has_their_biases(name, model, scheme):
    function, book = BOOKS[name]
    exact = sum(held * european_price(model, strike, payoff) for held, payoff, strike in book)
    for row in biases(model, function, scheme, (4, 5)):
        own = [(held, scheme_price(model, scheme, row["N"], K, payoff)) for held, payoff, K in book]
        error = row["bias_stderr"] + sum(abs(held) * one.error for held, one in own)
        assert row["method"] == "quadrature" and row["exact"] == pytest.approx(exact, rel=1e-9)
        assert abs(row["bias"] - sum(held * one.bias for held, one in own)) <= error


def test_a_smooth_function_has_its_known_mean():
    m = MODEL5.parameters
    [row] = biases(MODEL5, np.log, "QE", 3)
    true = math.exp(-m.mu * m.T) * (math.log(m.forward) - m.mean_integrated_variance / 2)
    # QE has the model's mean of v, and this model starts at theta.
    assert (
        row["exact"] == pytest.approx(true, abs=1e-8)
        and abs(row["bias"]) <= row["bias_stderr"] < 1e-6
    )


def law_of_v(m):
    c = m.sigma**2 * -math.expm1(-m.kappa * m.T) / (4 * m.kappa)
    return ncx2(4 * m.kappa * m.theta / m.sigma**2, m.v0 * math.exp(-m.kappa * m.T) / c, scale=c)


@pytest.mark.parametrize("feller", [0.04, 0.4, 1, 5])
def test_a_function_of_v_has_the_mean_of_the_noncentral_chi_squared_law(feller):
    model = ODD.replace(kind="cir", feller=feller)
    law = law_of_v(model)
    root, _ = quad(lambda y: law.sf(y * y), 0, 8, points=[0.01, 0.1, 0.3, 1], limit=200)
    for function, true in [
        (np.sqrt, root),
        (np.square, law.moment(2)),
        (lambda v: 1.0 * (v < 0.03), law.cdf(0.03)),
    ]:
        [row] = biases(model, function, "exact-variance", 2)
        assert row["exact"] == pytest.approx(true, rel=1e-6)
        assert (row["method"], row["bias"]) == ("quadrature", 0)


def test_the_quadrature_in_v_gives_the_built_in_laplace_transform_and_a_known_moment():
    model = MODEL5.replace(kind="cir")
    terms = {"schemes": "FTE", "levels": (3, 5), "paths": 2000}
    built_in = option_bias(Study(models=[model], payoff="laplace-variance", strike=20, **terms))
    rows = biases(model, lambda v: np.exp(-20 * v), "FTE", (3, 5))
    for row, theirs in zip(rows, built_in.to_dict("records"), strict=True):
        assert row["method"] == "quadrature"
        assert abs(row["bias"] - theirs["bias"]) <= row["bias_stderr"] + theirs["bias_stderr"]
    # QE matches two moments, and not the third.
    square, cube = (biases(model, lambda v, p=p: v**p, "QE", 2)[0] for p in (2, 3))
    assert (
        abs(square["bias"]) <= square["bias_stderr"]
        and abs(cube["bias"]) > 10 * cube["bias_stderr"]
    )


def test_a_jump_at_zero_has_the_quadrature_and_one_that_no_spline_holds_is_sampled():
    model = ANDERSEN_I.replace(kind="cir")
    [row] = biases(model, lambda v: 1.0 * (v < 1e-8), "FTE", 5, paths=10**5)
    assert row["method"] == "quadrature" and row["exact"] == pytest.approx(0.48918, abs=1e-5)
    assert abs(row["price"] - row["exact"] - row["bias"]) < 4 * row["price_stderr"] < 0.01
    [row] = biases(model, lambda v: 1.0 * (v < 0.03), "FTE", 5, paths=20_000)
    noise = math.hypot(row["bias_stderr"], row["price_stderr"])
    assert (
        row["method"] == "reference" and abs(row["price"] - row["exact"] - row["bias"]) < 4 * noise
    )


@pytest.mark.parametrize(
    ("model", "function"),
    [
        (MODEL5, lambda s: np.floor(10 * s) % 2),
        (MODEL5.replace(kind="cir"), lambda v: np.sin(1e7 * v)),
    ],
)
def test_a_function_that_is_too_rough_has_no_exact_value_and_is_sampled(model, function):
    [row] = biases(model, function, "FTE", 3)
    assert math.isnan(row["exact"]) and row["method"] == "reference" and "too rough" in row["note"]


def test_a_folder_knows_the_exact_price_without_the_plugin():
    write("fly.py", "def payoff(s, strike, m):\n    return (10 - abs(s[:, -1] - strike)).clip(0)\n")
    run(
        "bias --model model5 --scheme FTE --plugin fly.py --strike 100 --strike 90% "
        "--fixings 1 --levels 2..4 --paths 500 --out r"
    )
    written = read("r/bias.csv")
    Path("fly.py").unlink()
    opened = open_run("r").bias
    np.testing.assert_allclose(opened[["exact", "bias"]], written[["exact", "bias"]], rtol=1e-12)
    assert (opened["method"] == "quadrature").all()


def test_a_payoff_that_reads_a_file_gets_no_stale_price():
    def payoff(s, strike, m):
        return np.maximum(float(Path("strike.txt").read_text()) - s[:, -1], 0)

    study = Study(
        models=[MODEL5],
        schemes="FTE",
        payoffs=[make_payoff(payoff)],
        fixings=1,
        levels=2,
        paths=500,
    )
    for strike in (90, 110):
        write("strike.txt", str(strike))
        [row] = option_bias(study).to_dict("records")
        assert row["exact"] == pytest.approx(european_price(MODEL5, strike, "put"))
        assert row["bias"] == pytest.approx(
            scheme_price(MODEL5, "FTE", 4, strike, "put").bias, rel=0.01
        )


def test_a_price_rests_on_the_quadrature():
    payoff = make_payoff(lambda s, strike, m: BOOKS["straddle"][0](s[:, -1]))
    [row] = price(Study(models=[MODEL5], payoffs=[payoff], fixings=1), 0.1).to_dict("records")
    assert abs(row["price"] - row["exact"]) < 4 * 0.1 and row["method"] == "quadrature"


CIR = Model(kind="cir", v0=0.04, kappa=1.5, theta=0.04, sigma=0.5, T=1)
_C = CIR.sigma**2 * -math.expm1(-CIR.kappa) / (4 * CIR.kappa)
_LAW = ncx2(0.96, CIR.v0 * math.exp(-CIR.kappa) / _C, scale=_C)


@pytest.mark.parametrize("a", [10, 12, 14, 15, 16])
def test_a_mean_that_lies_far_out_is_right_or_not_given(a):
    """It is infinite from a = 1 / (2 c) on, which is 15.4."""
    [row] = biases(CIR, lambda v: np.exp(a * v), "FTE", 1)
    if a > 12:
        assert math.isnan(row["exact"])
    else:
        left = 1 - 2 * a * _C
        true = left**-0.48 * math.exp(a * CIR.v0 * math.exp(-CIR.kappa) / left)
        # The manual allows two millionths of the size, which is twice the range of likely amounts.
        size = 2 * math.expm1(a * (_LAW.mean() + 2 * _LAW.std()))
        assert row["exact"] == pytest.approx(true, abs=2e-6 * size)


def test_an_infinite_mean_of_the_price_is_not_exact_although_no_likely_price_shows_it():
    model = CIR.replace(kind="heston", rho=-0.7)
    assert math.isnan(biases(model, lambda s: np.exp(s / 100), "FTE", 1)[0]["exact"])


@pytest.mark.parametrize("width", [2e-4, 5e-4, 1e-3, 1e-2])
@pytest.mark.statistics
def test_a_narrow_window_in_v_is_not_passed_over(width):
    """After one step, FTE's state is normal."""
    ends = np.array([0.05, 0.05 + width])
    [row] = biases(CIR, lambda v: 1.0 * ((ends[0] < v) & (v < ends[1])), "FTE", 0, paths=10**5)
    [exact], [of_fte] = np.diff(_LAW.cdf(ends)), np.diff(norm(0.04, 0.1).cdf(ends))
    assert row["exact"] == pytest.approx(exact, rel=1e-6)
    assert abs(row["bias"] - (of_fte - exact)) < 4 * row["bias_stderr"]


@pytest.mark.parametrize(("low", "width"), [(100, 1e-6), (101.21789, 3e-5), (63.21789, 1e-2)])
def test_a_window_in_the_price_counts_although_no_path_meets_it(low, width):
    """The Feller index is 0.03. The window is as high as makes it worth 1, beside a put."""
    model = Model(v0=0.002, kappa=0.5, theta=0.04, sigma=1.15, rho=-0.7, s0=100, T=1)
    [chance] = np.diff([european_price(model, K, "digital-put") for K in (low, low + width)])
    assert chance < 1e-5

    def function(s):
        return np.maximum(100 - s, 0) + ((low < s) & (s < low + width)) / chance

    [row] = biases(model, function, "exact-variance", 0, paths=100)
    assert row["exact"] == pytest.approx(european_price(model, 100, "put") + 1, abs=1e-4)


@pytest.mark.parametrize(("low", "width"), [(0.05, 1e-8), (0.0512345, 1e-6)])
def test_so_does_a_window_in_v(low, width):
    [chance] = np.diff(_LAW.cdf([low, low + width]))
    [row] = biases(CIR, lambda v: v + ((low < v) & (v < low + width)) / chance, "FTE", 0, 100)
    assert chance < 1e-5 and row["exact"] == pytest.approx(_LAW.mean() + 1, abs=1e-4)


@pytest.mark.parametrize(("low", "width"), [(0.2, 1e-4), (0.1, 1e-3)])
def test_a_window_that_the_scheme_meets_more_often_than_the_model_is_in_its_error(low, width):
    """After one step, SE's variance is the size of a normal number."""
    model, ends = CIR.replace(kappa=0.375, sigma=1), np.array([low, low + width])
    [row] = biases(model, lambda v: v + 10 * ((low < v) & (v < low + width)), "SE", 0, 10**4)
    law = foldnorm(0.2, scale=0.2)
    true = law.mean() - 0.04 + 10 * np.diff(law.cdf(ends) - law_of_v(model).cdf(ends))[0]
    assert abs(row["bias"] - true) < 3 * row["bias_stderr"]


def test_a_cusp_has_the_exact_value_of_its_digitals():
    model = Model(v0=0.04, kappa=0.375, theta=0.04, sigma=1, rho=-0.7, s0=100, mu=0.02, T=1)

    def beyond(y):
        """The discounted chance that the payoff is above y."""
        below = european_price(model, 102.5 - y * y, "digital-put") if y * y < 102.5 else 0
        return below + european_price(model, 102.5 + y * y, "digital-call")

    true, _ = quad(beyond, 0, 60, points=[1, 2, 4, math.sqrt(102.5), 20], epsabs=1e-7, epsrel=0)
    [row] = biases(model, lambda s: np.sqrt(abs(s - 102.5)), "exact-variance", 0, paths=100)
    assert row["exact"] == pytest.approx(true, abs=2e-6)


def test_a_payoff_that_is_infinite_at_zero_is_told_of_that():
    with pytest.raises(RunError, match="NaN or infinity where v is 0"):
        biases(CIR, np.log, "FTE", 2)


def test_a_window_that_few_paths_meet_has_no_heavy_tail():
    [row] = biases(CIR, lambda v: 1.0 * (abs(v - 0.05) < 1e-4), "FTE", 0, paths=10**4)
    assert row["price"] > 0 and "tail" not in row["note"]
