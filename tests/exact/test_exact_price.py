import numpy as np
import pytest
import QuantLib as ql
from scipy.integrate import quad

from cirheston_cli import Model, european_price
from cirheston_cli.exact.exact_law import moment_explodes_at
from cirheston_cli.exact.geometric_law import geometric_moment
from tests.support.models import (
    MODELS,
    ODD,
    continuous_geometric_asian,
    published_cases,
    quantlib_process,
    quantlib_terms,
)

DESK = Model(v0=0.04, kappa=1.5, theta=0.04, sigma=0.3, rho=-0.7, mu=0.05)


def quantlib_price(model, strike, kind=ql.Option.Call):
    engine = ql.AnalyticHestonEngine
    option = ql.VanillaOption(*quantlib_terms(model, strike, kind))
    # Its Gauss-Lobatto rule is off by up to 4e-4 on three of these models; its others agree.
    quadrature = ql.FourierIntegration.expSinh(1e-12)
    heston = ql.HestonModel(quantlib_process(model))
    option.setPricingEngine(engine(heston, engine.AngledContour, quadrature, 1e-14))
    return option.NPV()


@pytest.mark.parametrize(("model", "strike", "call"), list(published_cases()))
def test_published_prices(model, strike, call):
    assert european_price(model, strike) == pytest.approx(call, abs=1e-8)


def test_random_models_agree_with_quantlib():
    random = np.random.default_rng(1)

    def spread(low, high):
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    for index in range(200):
        model = Model(
            v0=spread(0.005, 0.5),
            kappa=spread(0.1, 10),
            theta=spread(0.005, 0.5),
            sigma=spread(0.05, 2),
            rho=random.uniform(-0.95, 0.95),
            mu=random.uniform(-0.01, 0.08),
            dividend=random.uniform(0, 0.05),
            T=round(spread(1, 30 * 365)) / 365,
        )
        strike = spread(50, 200)
        payoff, kind = [("european-call", ql.Option.Call), ("european-put", ql.Option.Put)][
            index % 2
        ]
        ours = european_price(model, strike, payoff)
        assert ours == pytest.approx(quantlib_price(model, strike, kind), abs=1e-6), (model, strike)
        assert ours >= 0


def test_a_short_maturity_that_defeats_a_fixed_cutoff():
    assert european_price(DESK.replace(T=0.02), 100) == pytest.approx(1.1775, abs=5e-5)


@pytest.mark.parametrize(("days", "strike"), [(1, 200), (1, 50), (15 * 365, 400), (15 * 365, 20)])
def test_far_from_the_money(days, strike):
    model = DESK.replace(T=days / 365)
    assert (
        0 <= european_price(model, strike) == pytest.approx(quantlib_price(model, strike), abs=1e-8)
    )


@pytest.mark.parametrize("sigma", [0, 1e-9])
def test_without_noise_in_the_variance_it_is_black_scholes(sigma):
    m = ODD.replace(sigma=sigma)
    variance, _ = quad(lambda t: m.theta + (m.v0 - m.theta) * np.exp(-m.kappa * t), 0, m.T)
    forward, discount = m.s0 * np.exp((m.mu - m.dividend) * m.T), np.exp(-m.mu * m.T)
    black = ql.blackFormula(ql.Option.Call, 90, forward, np.sqrt(variance), discount)
    assert european_price(m, 90) == pytest.approx(black, abs=1e-7)


@pytest.mark.parametrize(("kappa", "sigma", "rho"), [(0.5, 1, 0), (0.3, 0.9, -0.5), (0.1, 1, 0.9)])
def test_the_time_at_which_the_variance_of_the_price_explodes(kappa, sigma, rho):
    time, _ = quad(
        lambda y: 1 / (sigma**2 * y**2 / 2 + (2 * rho * sigma - kappa) * y + 1), 0, np.inf
    )
    model = DESK.replace(kappa=kappa, sigma=sigma, rho=rho)
    assert moment_explodes_at(model.parameters, 2) == pytest.approx(time)
    assert moment_explodes_at(DESK.parameters, 2) == np.inf


@pytest.mark.parametrize("order", [2, 4])
def test_a_geometric_mean_of_one_date_explodes_with_the_price(order):
    model = DESK.replace(kappa=0.5, sigma=1, rho=0)
    time = moment_explodes_at(model.parameters, order)
    before, after = (model.replace(T=share * time).parameters for share in (0.99, 1.01))
    assert geometric_moment(before, order, 1) < np.inf == geometric_moment(after, order, 1)
    assert geometric_moment(after, order, 12) < np.inf


def test_the_forward_of_the_geometric_mean_is_quantlibs_call_less_its_put():
    model = MODELS["model5"]
    call, put = (continuous_geometric_asian(model, 100, s) for s in (ql.Option.Call, ql.Option.Put))
    forward = 100 + (call - put) * np.exp(model.mu)
    assert 100 * geometric_moment(model.parameters, 1, 0) == pytest.approx(forward, abs=1e-4)
