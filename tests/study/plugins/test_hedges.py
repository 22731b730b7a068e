"""The hedges take the noise out of a `simulate`, and leave every slip in."""

import math

import numpy as np
import pytest

from cirheston_cli import (
    Study,
    advise,
    european_price,
    make_scheme,
    option_bias,
    price,
    scheme_price,
)
from cirheston_cli.core.job import Job
from cirheston_cli.core.measures import hedges
from cirheston_cli.core.measures.prices import OptionPrices
from cirheston_cli.core.walk.layout import Grids, Series
from cirheston_cli.exact.contract import Contract
from cirheston_cli.exact.payoffs import PAYOFFS
from cirheston_cli.questions.bias.samples import PriceSample
from cirheston_cli.study.plan import Sample
from tests.support import models
from tests.support.engines import (
    euler_engine,
    exact_engine,
    in_single_precision,
    qe_engine,
    skipping_engine,
    with_a_factor,
)

SPX = models.SPX.replace(s0=100)
CALL = Contract(PAYOFFS["european-call"], 100.0)


def sampled(engine, is_hedged=True, contract=CALL, model=SPX, steps=52, paths=2**14):
    hedges.forget_the_pilots()
    series = Series(model.parameters, make_scheme(simulate=engine, name="engine"))
    job = Job(1, (series,), OptionPrices(Grids.of_one(steps), (contract,), is_hedged=is_hedged))
    found = PriceSample(job, Sample(job.run(range(paths)), paths)).prices(contract)
    return found.mean[0], found.stderr[0]


@pytest.mark.parametrize(
    ("engine", "scheme", "share"),
    [
        (euler_engine(), "FTE", 1 / 5),
        (qe_engine(), "QE", 1 / 5),
        (qe_engine(own_uniform=True), "QE", 2 / 5),
        (euler_engine("float32"), "FTE", 1 / 5),
        (euler_engine(with_v=False), "FTE", 3 / 4),
    ],
)
@pytest.mark.statistics
def test_the_error_is_a_share_of_the_plain_one_on_the_same_paths(engine, scheme, share):
    # With 64 groups each error is known to 9%, and so their ratio to 12.5%.
    (mean, stderr), (_, plain) = (sampled(engine, one, paths=2**16) for one in (True, False))
    assert stderr < share * plain * (1 + 2 * 0.125)
    assert abs(mean - scheme_price(SPX, scheme, 52, 100, "call")) < 4 * stderr


@pytest.mark.parametrize(("T", "steps"), [(0.02, 8), (0.05, 2)])
def test_a_low_variance_that_the_pilot_hardly_saw_adds_no_noise(T, steps):
    model = SPX.replace(v0=0.04, kappa=2.6, theta=0.022, sigma=0.25, rho=0.2, T=T)
    (mean, stderr), (_, plain) = (
        sampled(euler_engine(), one, model=model, steps=steps, paths=2**17) for one in (True, False)
    )
    # Hedges are held only to cut the variance to a third.
    assert stderr < plain / math.sqrt(3)
    assert abs(mean - scheme_price(model, "FTE", steps, 100, "call")) < 4 * stderr


def with_its_own_dividend(m, steps, paths, seed):
    return euler_engine()(m._replace(dividend=0.016), steps, paths, seed)


@pytest.mark.parametrize(
    ("engine", "slipped"),
    [
        (with_a_factor(euler_engine(), "T", 365 / 360), {"T": 365 / 360}),
        (with_a_factor(euler_engine(), "theta", 1.03), {"theta": 1.03 * SPX.theta}),
        (with_a_factor(euler_engine(), "sigma", 0.95), {"sigma": 0.95 * SPX.sigma}),
        (with_its_own_dividend, {"dividend": 0.016}),
    ],
)
def test_a_slip_that_is_lost_in_the_plain_noise_stays_in_the_price(engine, slipped):
    (mean, stderr), model = sampled(engine), SPX.replace(**slipped)
    true = scheme_price(model, "FTE", 52, 100, "call") * math.exp(SPX.mu * (model.T - SPX.T))
    assert abs(mean - true) < 4 * stderr < abs(mean - scheme_price(SPX, "FTE", 52, 100, "call"))


@pytest.mark.statistics
def test_a_drift_that_grows_with_v_stays_in_too():
    def simulate(m, steps, paths, seed):
        s, v = euler_engine()(m, steps, paths, seed)
        s[:, 1:] *= np.exp(np.cumsum(v[:, :-1], axis=1) * m.T / steps / 2)
        return s, v

    put = Contract(PAYOFFS["european-put"], 100.0)
    mean, stderr = sampled(simulate, contract=put)
    plain = [simulate(SPX.parameters, 52, 2**16, seed)[0][:, -1] for seed in range(8)]
    paid = math.exp(-SPX.mu) * np.maximum(100 - np.concatenate(plain), 0)
    noise = paid.std() / math.sqrt(len(paid))
    assert stderr < noise and abs(mean - paid.mean()) < 4 * math.hypot(stderr, noise)


def refuses_a_calm_model(m, steps, paths, seed):
    assert m.sigma > 0.01
    return euler_engine()(m, steps, paths, seed)


def ignores_the_model(m, steps, paths, seed):
    return euler_engine()(SPX.parameters, steps, paths, seed)


@pytest.mark.parametrize(
    "engine",
    [
        *(exact_engine, skipping_engine, refuses_a_calm_model, ignores_the_model),
        *map(euler_engine, ["two values", "one draw for two steps"]),
    ],
)
@pytest.mark.statistics
def test_an_engine_that_gives_up_no_sound_normals_has_its_plain_price(engine):
    assert sampled(engine) == sampled(engine, is_hedged=False)


def test_without_its_guard_an_engine_that_runs_ahead_would_be_biased(monkeypatch):
    model = SPX.replace(sigma=0.45)
    true = scheme_price(model, "FTE", 12, 100, "call")
    mean, stderr = sampled(skipping_engine, model=model, steps=12)
    assert abs(mean - true) < 4 * stderr
    monkeypatch.setattr(hedges, "_STDERRS", math.inf)
    monkeypatch.setattr(hedges, "_AWAY_FROM_ZERO", math.inf)
    mean, stderr = sampled(skipping_engine, model=model, steps=12)
    assert abs(mean - true) > 4 * stderr


def test_a_payoff_that_few_paths_pay_is_not_hedged():
    put = Contract(PAYOFFS["european-put"], 35.0)
    assert sampled(euler_engine(), contract=put) == sampled(euler_engine(), False, put)


@pytest.mark.parametrize("terms", [("geometric-asian-put", 100.0, 4), ("bond", None, 0)])
def test_an_average_and_a_payoff_on_v_are_hedged_too(terms):
    contract = Contract(PAYOFFS[terms[0]], *terms[1:])
    (mean, stderr), (plain_mean, plain) = (sampled(qe_engine(), h, contract) for h in (True, False))
    assert stderr < plain / 3 and abs(mean - plain_mean) < 4 * plain


@pytest.mark.statistics
def test_bias_advice_and_price_all_gain():
    engine = make_scheme(simulate=euler_engine(), name="engine")
    study = Study(models=[SPX], schemes=[engine, "FTE"], payoff="put", strike=100, levels=(3, 7))
    own, fte = (
        rows for _, rows in option_bias(study.replace(paths=4096)).groupby("scheme", sort=False)
    )
    assert (own["price_stderr"].values < fte["price_stderr"].values / 3).all()
    assert (abs(own["bias"].values - fte["bias"].values) < 4 * own["bias_stderr"].values).all()

    # Plain sampling would take a million paths on each grid.
    advice = advise(study.replace(paths=2000, max_paths=10**5), 0.06)
    [steps] = advice.query("scheme == 'engine'")["N"]
    assert steps <= 128 and abs(scheme_price(SPX, "FTE", int(steps), 100, "put").bias) < 0.06

    # Plain sampling would take more paths than these for its noise alone.
    found = price(study.replace(schemes=[engine], levels=(3, 9), max_paths=10**5), 0.03)
    assert abs(found["price"].item() - european_price(SPX, 100, "put")) < 4 * 0.03


def test_single_precision_that_blurs_the_calm_drift_leaves_the_plain_price():
    engine = in_single_precision("matched", with_v=False)
    assert sampled(engine) == sampled(engine, is_hedged=False)
