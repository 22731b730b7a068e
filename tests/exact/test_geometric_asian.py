"""The geometric Asian without sampling: its price, and its bias under a scheme."""

import math

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from cirheston_cli import Model, Study, european_price, option_bias, scheme_price
from cirheston_cli.core.job import Job
from cirheston_cli.core.measures.prices import OptionPrices
from cirheston_cli.core.schemes import SCHEMES
from cirheston_cli.core.walk.layout import Grids, Series
from cirheston_cli.exact.contract import Contract
from cirheston_cli.exact.geometric_law import Weights, log_phi_of_the_mean
from cirheston_cli.exact.payoffs import PAYOFFS
from cirheston_cli.exact.quadrature.scheme_bias import SchemeBias
from tests.support.commands import DATA, read
from tests.support.models import MODELS, ODD, continuous_geometric_asian

INDEPENDENT = read(DATA / "geometric_asian_biases.csv")
PUT, CALL = PAYOFFS["geometric-asian-put"], PAYOFFS["geometric-asian-call"]


@pytest.mark.parametrize("case", ["model5", "index"])
def test_an_independent_quadrature(case):
    rows = INDEPENDENT.query("case == @case")
    model = Model(name="m", **rows.iloc[0][["v0", "kappa", "theta", "sigma", "rho", "mu", "T"]])
    study = Study(models=model, schemes="AE, FTE, QE-M", payoffs=[PUT.name], strikes=100, paths=64)
    for steps, level in ((12, 0), (96, 3)):
        theirs = rows[rows["N"] == steps]
        ours = option_bias(study.replace(fixings=12, levels=level))
        assert set(ours["method"]) == {"quadrature"}
        np.testing.assert_allclose(ours["exact"], theirs["exact"], atol=1e-6, rtol=0)
        # It smooths over the jump in QE's step, and so overstates its accuracy on long steps.
        accuracy = theirs["accuracy"].to_numpy() * [1, 1, 3 if steps == 12 else 1]
        assert (
            abs(ours["bias"] - theirs["bias"].to_numpy()) <= accuracy + ours["bias_stderr"]
        ).all()


@pytest.mark.parametrize(("payoff", "kind"), [(PUT, ql.Option.Put), (CALL, ql.Option.Call)])
def test_the_continuous_price_is_quantlibs(payoff, kind):
    theirs = continuous_geometric_asian(ODD, 85, kind, cutoff=300)
    assert Contract(payoff, 85).exact_price(ODD.parameters) == pytest.approx(theirs, abs=2e-5)


@pytest.mark.parametrize(
    "changes",
    [
        *({}, {"rho": -1}, {"rho": 1}, {"sigma": 0}, {"sigma": 1e-9}, {"kappa": 0}, {"v0": 0}),
        *({"T": 30}, {"kappa": 0, "sigma": 0}, {"v0": 0, "theta": 0}),
    ],
    ids=str,
)
def test_with_one_date_it_is_the_european_option(changes):
    model = ODD.replace(**changes)
    ours = Contract(CALL, 85, fixings=1).exact_price(model.parameters)
    assert ours == pytest.approx(european_price(model, 85), abs=1e-7)


@settings(max_examples=20)
@given(
    sigma=st.floats(0.05, 2),
    rho=st.floats(-1, 1),
    T=st.floats(0.1, 20),
    u=st.floats(0, 20),
    fixings=st.integers(2, 4),
)
def test_the_closed_transform_crosses_no_branch_cut(sigma, rho, T, u, fixings):
    m, z = ODD.replace(sigma=sigma, rho=rho, T=T, mu=0, dividend=0).parameters, u - 0.5j

    def slopes(_, y, z):
        beta = m.kappa - 1j * m.rho * m.sigma * z
        dB = -z * (z + 1j) / 2 - beta * y[1] + (m.sigma * y[1]) ** 2 / 2
        return [m.kappa * m.theta * y[1], dB]

    y = [0j, 0j]
    for date in range(1, fixings + 1):
        of_the_period = {"args": (z * date / fixings,), "rtol": 1e-7, "atol": 1e-9}
        y = solve_ivp(slopes, (0, T / fixings), y, **of_the_period).y[:, -1]
    ours = log_phi_of_the_mean(m, np.array([z]), Weights.of_the_contract(fixings))
    assert ours[0] == pytest.approx(y[0] + y[1] * m.v0, rel=1e-5, abs=1e-6)


def test_with_one_date_its_bias_is_the_european_one():
    european = scheme_price(ODD, "FTE", 16, 85)
    bias, error = SchemeBias(Series(ODD.parameters, SCHEMES["FTE"]), 16).of(Contract(CALL, 85, 1))
    assert abs(bias - european.bias) <= error + european.error < abs(bias) / 50


@pytest.mark.parametrize("by_trapezoids", [False, True])
def test_the_bias_on_the_whole_path_is_that_of_a_sample(by_trapezoids):
    m, paths = ODD.replace(mu=0.2).parameters, 200_000
    series, contracts = Series(m, SCHEMES["AE"]), (Contract(PUT, 95), Contract(CALL, 95))
    job = Job(1, (series,), OptionPrices(Grids(1, (3,)), contracts, continuous=by_trapezoids))
    sums = job.unpack(job.run(range(paths)))
    for contract in contracts:
        sampled = job.measure.prices(sums, paths, contract, 0)
        bias, stderr = sampled.mean[0] - contract.exact_price(m), sampled.stderr[0]
        assert abs(SchemeBias(series, 8, by_trapezoids).of(contract)[0] - bias) < 4 * stderr
        assert abs(SchemeBias(series, 8, not by_trapezoids).of(contract)[0] - bias) > 10 * stderr


@pytest.mark.parametrize("variance", [0, 1e-6, 0.04])
@pytest.mark.parametrize("steps", [2, 16])
def test_with_a_constant_variance_its_bias_is_that_of_two_lognormals(variance, steps):
    m = ODD.replace(v0=variance, theta=variance, sigma=0, mu=0.1).parameters

    def black(mean_weight, mean_squared_weight):
        deviation = math.sqrt(variance * m.T * mean_squared_weight)
        drift = (m.mu - m.dividend - variance / 2) * m.T * mean_weight
        forward, discount = m.s0 * math.exp(drift + deviation**2 / 2), math.exp(-m.mu * m.T)
        return ql.blackFormula(ql.Option.Put, 87.5, forward, deviation, discount)

    weights = np.arange(steps) / steps
    true = black(weights.mean(), (weights**2).mean()) - black(1 / 2, 1 / 3)
    bias, error = SchemeBias(Series(m, SCHEMES["FTE"]), steps).of(Contract(PUT, 87.5))
    assert abs(bias - true) <= error < 1e-3


def test_joining_periods_hardly_moves_a_bias():
    """131 periods cannot be joined, while 130 become 65 and 132 become 33."""
    m, call = MODELS["model3"].parameters, Contract(CALL, 100)
    coarser, prime, finer = (
        SchemeBias(Series(m, SCHEMES["FTE"]), steps).of(call)[0] for steps in (130, 131, 132)
    )
    # Joining lowers the variance of log G by a share of 1 / (4 n²), and the price by half of that.
    if_uncorrected = call.exact_price(m) / (8 * 33**2)
    assert abs((coarser + finer) / 2 - prime) < if_uncorrected / 50
