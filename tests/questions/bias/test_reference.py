"""Path-dependent biases, against QuantLib's price of the continuous geometric Asian put."""

import functools
from types import SimpleNamespace

import numpy as np
import pytest
import QuantLib as ql

from cirheston_cli import Model, Study, option_bias, run
from cirheston_cli.core.measures.moments import Estimate
from cirheston_cli.core.measures.prices import OptionPrices
from cirheston_cli.core.walk.layout import Grids
from cirheston_cli.exact.payoffs import PAYOFFS, GeometricAsian
from cirheston_cli.exact.quadrature.scheme_bias import SchemeBias
from cirheston_cli.questions.bias import evidence, jobs, quadrature
from cirheston_cli.questions.bias.evidence import BiasEvidence, LevelChange, against_reference
from cirheston_cli.questions.bias.quadrature import Integrated, Place, SampledMean
from cirheston_cli.runs.chunks import compute
from cirheston_cli.runs.threads import Threads
from cirheston_cli.study.plan import Plan
from tests.support.models import (
    ANDERSEN_I,
    MODELS,
    ODD,
    black_scholes_lookback_put,
    continuous_geometric_asian,
)

LOW = ANDERSEN_I.replace(
    name="low", T=1, rho=-0.5
)  # nu = 0.04. At rho = -0.9 QuantLib does not settle
GEOMETRIC = Study(
    payoffs="geometric-asian-put", strikes=100, schemes="AE, SE, FTE, QE", levels=(3, 5)
)
TWIN = PAYOFFS["geometric-asian-put"]
ARITHMETIC = Study(models=ODD, schemes="AE", payoffs="asian-put, asian-call", strikes=80, levels=3)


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
@pytest.mark.statistics
def test_the_interval_covers_the_true_bias(model, seeds, paths, true_paths, by_reference):
    # The truth needs no reference: each scheme's own price, less QuantLib's.
    plan, true_paths = Plan(GEOMETRIC.replace(models=model, seed=0)), int(true_paths)
    job = plan.job(OptionPrices(plan.grids, plan.sorted_contracts))
    with Threads() as threads:
        sums = job.unpack(compute(job, true_paths, 2**16, threads))
    prices = [
        job.measure.prices(sums, true_paths, plan.sorted_contracts[0], m.place).mean[:-1]
        for m in plan.pairs
    ]
    truth = np.concatenate(prices) - settled_price(model)
    runs = [
        option_bias(GEOMETRIC.replace(models=model, seed=seed, paths=paths))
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
    study = GEOMETRIC.replace(models=LOW, schemes="AE", paths=4000)
    controlled = option_bias(study)
    monkeypatch.setattr(evidence, "_FEWEST_FOR_CONTROLS", 10**9)
    assert (controlled["bias_stderr"] < 0.85 * option_bias(study)["bias_stderr"]).all()


def test_a_control_that_is_known_too_roughly_is_not_used():
    difference = Estimate(np.array([1.0, 0.5]), 0.01 * np.array([[1, 0.8], [0.8, 1]]))
    sharp = against_reference(difference, 1000, {1: Integrated(0.3, 0)})
    assert (sharp.value, sharp.stderr) == pytest.approx((1 - 0.8 * (0.5 - 0.3), 0.06))
    plain = against_reference(difference, 1000, {1: Integrated(0.3, 1)})
    assert plain == SampledMean(1, 0.1, 1000)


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
    study = GEOMETRIC.replace(models="model5", schemes="QE-M", fixings=4, levels=7, paths=2000)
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


@pytest.mark.parametrize(
    ("keys", "first_round", "later"),
    [
        ({"levels": (0, 11)}, 11, 9),
        ({"base_steps": 12}, 6, 6),
        ({"base_steps": 1000}, 2, 1),
        ({"models": [ODD, ODD.replace(name="stiff", kappa=32)]}, 10, 10),
        ({"models": ODD.replace(kappa=32.1)}, 11, 11),
        ({"models": ODD.replace(kappa=1e4)}, 15, 15),
    ],
)
def test_the_level_of_the_reference(keys, first_round, later):
    plan = Plan(Study(**{"models": ODD, "levels": (0, 2)} | keys))
    assert [jobs.reference_level(plan, first) for first in (True, False)] == [first_round, later]


@pytest.mark.parametrize(("paths", "noise"), [(199, 0.1), (200, 0.06)])
def test_controls_need_200_paths(paths, noise):
    difference = Estimate(np.array([1.0, 0.5]), 0.01 * np.array([[1, -0.8], [-0.8, 1]]))
    found = against_reference(difference, paths, {1: Integrated(0.3, 0.03)})
    assert found.stderr == pytest.approx(noise)
    assert found.systematic_error == pytest.approx(0.8 * 0.03 / 2 * (paths == 200))


@pytest.mark.parametrize(
    ("payoff", "steps", "may_fall_short"),
    [("asian-call", 2, True), ("asian-call", 64, False), ("asian-put", 2, False)],
)
def test_only_a_calls_twin_on_long_steps_may_fall_short(payoff, steps, may_fall_short):
    study = Study(models=ODD, payoffs=payoff, strikes=80)
    [contract], place = study.contracts, Place("odd", "FTE", steps)
    known = {contract.twin.key: [0, 0]}
    sample = SimpleNamespace(
        less_the_reference=lambda *_: Estimate(np.array([0, 0, 0, 0, -5.0]), np.zeros((5, 5))),
        reference_prices=lambda *_: Estimate(np.ones(2), np.zeros((2, 2))),
        measure=SimpleNamespace(reference_levels=[7, 9]),
        paths=10**6,
    )
    cached, m = {quadrature.CACHE_NAME: {place.key: known}}, ODD.parameters
    found = BiasEvidence(cached, place, m, contract, contract.payoff.range(m, 80))
    found.add_comparison(sample, 0, 0, known)
    assert found.contradicts_the_quadrature != may_fall_short


@pytest.mark.parametrize("fixings", [None, 4])
def test_the_twin_cuts_the_noise_and_moves_no_bias(fixings, monkeypatch):
    study = ARITHMETIC.replace(fixings=fixings, levels=1 if fixings else 3)
    controlled = option_bias(study.replace(paths=4000))
    monkeypatch.setattr(evidence, "_FEWEST_FOR_CONTROLS", 10**9)
    plain = option_bias(study.replace(paths=16_000, seed=2))
    assert (controlled["bias_stderr"] < plain["bias_stderr"] / 2).all()
    noise = np.hypot(controlled["bias_stderr"], plain["bias_stderr"])
    assert (abs(controlled["bias"] - plain["bias"]) < 4 * noise).all()


@pytest.mark.thorough
@pytest.mark.parametrize("model", [ODD, ANDERSEN_I.replace(T=1)], ids=["odd", "andersen"])
def test_the_interval_with_the_twin_covers_the_true_bias(model):
    study = ARITHMETIC.replace(
        models=model, schemes="AE, FTE, QE", strikes="85%, 100%, 110%", fixings=4, levels=(1, 4)
    )
    truth = option_bias(study.replace(paths=2_000_000, seed=0))["bias"]
    runs = [option_bias(study.replace(paths=2000, seed=seed)) for seed in range(1, 101)]
    misses = np.array([(bias["bias"] - truth) / bias["bias_stderr"] for bias in runs])
    print(f"coverage {(np.abs(misses) < 1.96).mean():.3f}, {(np.abs(misses) < 2.58).mean():.4f}")
    assert (np.abs(misses) < 1.96).mean() >= 0.93 and (np.abs(misses) < 2.58).mean() >= 0.98


def test_a_wrong_twin_is_caught_by_the_sample(monkeypatch, caplog):
    study = ARITHMETIC.replace(payoffs="asian-put, geometric-asian-put", paths=20_000)
    right, of = option_bias(study), SchemeBias.of

    def too_high(self, contract, *more):
        bias, error = of(self, contract, *more)
        return bias + (0.4 if contract.payoff == TWIN and self._steps == 8 else 0), error

    monkeypatch.setattr(SchemeBias, "of", too_high)
    monkeypatch.setattr(quadrature, "_entries", quadrature._entries.__wrapped__)
    caught = option_bias(study)
    assert list(right["method"]) == ["reference", "quadrature"]
    assert list(caught["method"]) == ["reference", "reference"]
    assert (abs(caught["bias"] - right["bias"]) < 4 * caught["bias_stderr"]).all()
    assert 4 * caught["bias_stderr"].max() < 0.4
    assert "the sampled price contradicts it" in caplog.text
