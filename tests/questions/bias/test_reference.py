"""Path-dependent biases, against QuantLib's price of the continuous geometric Asian put."""

import functools

import numpy as np
import pytest
import QuantLib as ql

from cirheston_cli import Model, Study, option_bias, run
from cirheston_cli.core.measures.moments import Estimate
from cirheston_cli.core.measures.prices import OptionPrices
from cirheston_cli.core.walk.layout import Grids
from cirheston_cli.exact.payoffs import GeometricAsian
from cirheston_cli.questions.bias import evidence, quadrature
from cirheston_cli.questions.bias.evidence import Controls, LevelChange, Sampled
from cirheston_cli.runs.chunks import compute
from cirheston_cli.runs.threads import Threads
from cirheston_cli.study.plan import Plan
from tests.support.models import (
    ANDERSEN_I,
    MODELS,
    black_scholes_lookback_put,
    continuous_geometric_asian,
)

LOW = ANDERSEN_I.replace(
    name="low", T=1, rho=-0.5
)  # nu = 0.04. At rho = -0.9 QuantLib does not settle
PUT = Study(payoffs="geometric-asian-put", strikes=100, schemes="AE, SE, FTE, QE", levels=(3, 5))


@pytest.fixture
def by_reference(monkeypatch):
    """Treat the geometric Asian like a payoff of which nothing is known."""
    monkeypatch.setattr(GeometricAsian, "has_exact_price", False)
    monkeypatch.setattr(GeometricAsian, "twin", None)
    monkeypatch.setattr(quadrature, "_entries", functools.cache(quadrature._entries.__wrapped__))


def settled_price(model):
    prices = [
        continuous_geometric_asian(model, 100, ql.Option.Put, cutoff) for cutoff in (600, 900)
    ]
    assert prices[0] == pytest.approx(prices[1], abs=3e-4)
    return prices[1]


@pytest.mark.parametrize(
    ("model", "seeds", "paths", "true_paths"),
    [
        (LOW, 30, 1000, 1e6),
        pytest.param(LOW, 300, 4000, 3e7, marks=pytest.mark.thorough),
        pytest.param(MODELS["model5"], 300, 4000, 3e7, marks=pytest.mark.thorough),
    ],
    ids=lambda value: getattr(value, "name", None),
)
def test_the_interval_covers_the_true_bias(model, seeds, paths, true_paths, by_reference):
    # The truth needs no reference: each scheme's own price, less QuantLib's.
    plan, true_paths = Plan(PUT.replace(models=model, seed=0)), int(true_paths)
    job = plan.job(OptionPrices(plan.grids, plan.sorted_contracts))
    with Threads() as threads:
        sums = job.unpack(compute(job, true_paths, 2**16, threads))
    prices = [
        job.measure.prices(sums, true_paths, plan.sorted_contracts[0], m.place).mean[:-1]
        for m in plan.pairs
    ]
    truth = np.concatenate(prices) - settled_price(model)
    runs = [
        option_bias(PUT.replace(models=model, seed=seed, paths=paths))
        for seed in range(1, seeds + 1)
    ]
    misses = np.array([(bias["bias"] - truth) / bias["bias_stderr"] for bias in runs])
    covered = (np.abs(misses) < 1.96).mean()
    print(f"coverage {covered:.3f}")
    assert 0.90 <= covered <= 0.99
    # The scheme's own difference to 2N would not do.
    assert (
        np.mean([abs(b["difference"] - truth) < 1.96 * b["difference_stderr"] for b in runs]) < 0.7
    )


def test_a_tiny_sigma_does_not_hide_that_qe_fails():
    tiny = Model(v0=0.09, kappa=2, theta=0.04, rho=-0.7, sigma=1e-10)
    study = Study(
        models=tiny, schemes="QE", payoffs="asian-call", strikes=100, levels=4, paths=20_000
    )
    results = run(study.replace(tolerance=0.05))
    assert (results.bias["price"] == 0).all()
    assert (abs(results.bias["bias"] + 6.2) < 0.05 + 4 * results.bias["bias_stderr"]).all()
    assert results.advice["status"].item() == "not reached"


def test_controls_cut_the_noise(monkeypatch, by_reference):
    study = PUT.replace(models=LOW, schemes="AE", paths=4000)
    controlled = option_bias(study)
    monkeypatch.setattr(evidence, "_FEWEST_FOR_CONTROLS", 10**9)
    assert (controlled["bias_stderr"] < 0.85 * option_bias(study)["bias_stderr"]).all()


def test_a_control_that_is_known_too_roughly_is_not_used():
    difference = Estimate(np.array([1.0, 0.5]), 0.01 * np.array([[1, 0.8], [0.8, 1]]))
    own, rough, reference = Controls([[0.4, 0]]), Controls([[0.4, 1]]), Controls([[0.1, 0]])
    sharp = evidence.against_reference(difference, 1000, own, reference)
    assert (sharp.value, sharp.noise) == pytest.approx((1 - 0.8 * (0.5 - 0.3), 0.06))
    plain = evidence.against_reference(difference, 1000, rough, reference)
    assert plain == Sampled(1, 0.1, 0, 1000)


def test_the_reference_allows_for_its_own_significant_tail_only():
    noisy = [LevelChange(0, 4, -0.8, 0.7), LevelChange(2, 4, -0.2, 0.7)]
    assert evidence.reference_error(noisy, 4, 0.75, european=0) == pytest.approx((0.7 / 7, 0))
    sharp = [rung._replace(stderr=0) for rung in noisy]
    assert evidence.reference_error(sharp, 4, 0.75, european=0) == pytest.approx((0, 0.8 / 7))
    assert evidence.reference_error(sharp, 8, 0.75, european=0) == pytest.approx((0, 0.8 / 7 / 8))
    # A payoff with half a put's deviation gets half the puts' largest bias.
    puts = [[0.01, 0], [-0.04, 0]]
    european = evidence.scaled_european_bias(5, MODELS["model3"].parameters, puts)
    assert evidence.reference_error(noisy, 4, 0.75, european)[1] == pytest.approx(0.02)


def test_the_reference_is_not_free_of_error_on_its_own_grid(by_reference):
    study = PUT.replace(models="model5", schemes="QE-M", fixings=4, levels=7, paths=2000)
    [row] = option_bias(study).itertuples()
    assert row.bias == 0 and row.bias_stderr > 1e-3


def test_the_lookbacks_bias_falls_at_one_half_towards_the_reference():
    study = Study(
        models="model3", schemes="FTE", payoffs="lookback-put", strikes=110, levels=(5, 8)
    )
    bias = option_bias(study.replace(paths=40_000))
    scaled = bias["bias"] * np.sqrt(bias["N"])
    # Against an uncorrected maximum on 512 steps, this ratio would be 0.4.
    assert scaled.iloc[-1] / scaled.iloc[0] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("strike", [102, 130])
def test_the_drawn_maximum_is_exact_on_every_grid_for_a_constant_variance(strike):
    model, paths = MODELS["model3"].replace(sigma=0, mu=0.03), 50_000
    plan = Plan(Study(models=model, schemes="FTE", payoffs="lookback-put", strikes=strike))
    [contract], grids = plan.sorted_contracts, Grids(1, (0, 3, 8))

    def misses(continuous):
        job = plan.job(OptionPrices(grids, (contract,), continuous=continuous))
        prices = job.measure.prices(job.unpack(job.run(range(paths))), paths, contract, 0)
        return abs(prices.mean - black_scholes_lookback_put(model, strike)) / prices.stderr

    assert (misses(continuous=True) < 3.5).all()
    assert (misses(continuous=False) > 7).all()
