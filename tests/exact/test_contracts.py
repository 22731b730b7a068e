"""What a contract knows of itself without any path: its exact price, range and moments."""

import math

import numpy as np
import pytest
import QuantLib as ql
from scipy.integrate import quad

from cirheston_cli import InputError, Model, european_price, make_payoff
from cirheston_cli.exact import amounts, parity
from cirheston_cli.exact.contract import Contract
from cirheston_cli.exact.exact_law import (
    ExactLaw,
    black_price,
    black_volatility,
    moment_explodes_at,
)
from cirheston_cli.exact.geometric_law import (
    GeometricLaw,
    Weights,
    centre,
    geometric_moment,
    log_phi_of_the_mean,
)
from cirheston_cli.exact.payoffs import PAYOFFS
from tests.support.models import (
    MODELS,
    ODD,
    continuous_geometric_asian,
    published_cases,
    quantlib_process,
    quantlib_terms,
)

M = ODD.parameters
DISCOUNT = math.exp(-0.03 * 2)
DESK = Model(v0=0.04, kappa=1.5, theta=0.04, sigma=0.3, rho=-0.7, mu=0.05)


@pytest.mark.parametrize(
    ("payoff", "strike", "flat_at", "span", "jump", "growth"),
    [
        ("european-put", 90, [0], 90 * DISCOUNT, 0, 0),
        ("asian-call", 90, [0], 2 * 90 * DISCOUNT, 0, 1),
        ("european-call", 50, [0], 2 * 80, 0, 1),
        ("lookback-put", 90, [0], 10 * DISCOUNT, 0, 0),
        ("digital-call", 90, [0, DISCOUNT], DISCOUNT, DISCOUNT, 0),
        ("bond", math.nan, [1], 1, 0, 0),
    ],
)
def test_what_a_payoff_can_pay(payoff, strike, flat_at, span, jump, growth):
    found = PAYOFFS[payoff].range(M, strike)
    assert [*found.flat_at, *found[1:]] == pytest.approx([*flat_at, span, jump, growth])


def test_a_bond_without_noise_can_pay_one_amount_only():
    assert PAYOFFS["bond"].range(M._replace(sigma=0), math.nan).span == 0


@pytest.mark.parametrize(
    ("kappa", "sigma", "rho", "order"),
    [
        (0.1, 1, 0.95, 4),
        (0.5, 1.3, 0.1, 3),
        (1, 2, -0.7, 6),
        (0, 0.8, 0.99, 1.5),
        (0, 1, 0.5**0.5, 2),
    ],
)
def test_the_time_at_which_any_moment_explodes(kappa, sigma, rho, order):
    """It is the time that the moment's Riccati equation takes from zero to infinity."""

    def slope(B):
        return order * (order - 1) / 2 + (order * rho * sigma - kappa) * B + (sigma * B) ** 2 / 2

    m = ODD.replace(kappa=kappa, sigma=sigma, rho=rho).parameters
    assert moment_explodes_at(m, order) == pytest.approx(quad(lambda B: 1 / slope(B), 0, np.inf)[0])
    assert moment_explodes_at(m, 1) == moment_explodes_at(m._replace(sigma=0), order) == math.inf


@pytest.mark.parametrize("strike", [60, 110])
def test_without_noise_in_the_variance_a_digital_is_blacks(strike):
    m = M._replace(sigma=0)
    deviation = math.sqrt(m.mean_integrated_variance)
    black = ql.blackFormulaCashItmProbability(ql.Option.Call, strike, m.forward, deviation)
    assert ExactLaw(m).above(strike) == pytest.approx(black)
    certain = ExactLaw(m._replace(v0=0, theta=0))
    assert certain.above(strike) == (strike < m.forward)
    assert certain.capped(strike) == min(strike, m.forward)


def test_a_mean_of_a_tiny_or_a_huge_strike_stays_in_its_bounds():
    law, of_the_mean = ExactLaw(M), GeometricLaw(M, 2)
    for strike in (1e-4, 1e4):
        assert 0 <= law.above(strike) == pytest.approx(float(strike < 1), abs=1e-7)
        for one in (law, of_the_mean):
            assert one.capped(strike) == pytest.approx(min(strike, one.forward()), rel=1e-6)


@pytest.mark.parametrize(("strike", "is_call"), [(70, True), (95, False)])
def test_an_implied_volatility_at_another_maturity_and_at_its_limits(strike, is_call):
    side = ql.Option.Call if is_call else ql.Option.Put

    def implied(price):
        return black_volatility(M, strike, is_call, price)

    for volatility in (0.3, 9.9 / math.sqrt(M.T)):
        price = ql.blackFormula(side, strike, M.forward, volatility * math.sqrt(M.T), DISCOUNT)
        assert implied(price) == pytest.approx(volatility)
    intrinsic = DISCOUNT * abs(M.forward - strike)
    assert implied(intrinsic + 1.2e-11 * M.s0) > 0 and math.isnan(
        implied(intrinsic + 0.8e-11 * M.s0)
    )
    assert math.isnan(implied(black_price(M, strike, is_call, 10.1 / math.sqrt(M.T))))


@pytest.mark.parametrize("strike", [50, 83])
def test_a_tolerance_in_volatility_is_the_smaller_move_of_the_price(strike):
    put = Contract(PAYOFFS["european-put"], strike)
    exact = put.exact_price(M)
    volatility = put.implied_volatility(M, exact)
    moves = [abs(black_price(M, strike, False, volatility + d) - exact) for d in (0.02, -0.02)]
    assert put.in_price_units("2vol", M) == pytest.approx(min(moves))


def test_a_change_of_a_bond_as_a_yield():
    bond = Contract(PAYOFFS["bond"])
    exact = bond.exact_price(M)
    assert bond.as_a_yield(exact * math.expm1(-0.003 * M.T), M) == pytest.approx(30)
    assert math.isnan(bond.as_a_yield(-1.5 * exact, M))
    assert math.isnan(Contract(PAYOFFS["european-put"], 80).as_a_yield(0.1, M))


def test_a_strike_may_be_any_positive_amount():
    parse = amounts.parser("%")
    assert (parse(0.5), parse("0.5%"), amounts.in_price_units("0.5%", 80)) == (0.5, "0.5%", 0.4)
    for amount in (0, "-1%", "5bp"):
        with pytest.raises(InputError, match="must be a number > 0"):
            parse(amount)


@pytest.mark.parametrize("fixings", [0, 3, 700])
def test_the_two_ways_to_the_forward_of_a_geometric_mean_agree(fixings):
    weights = Weights.of_the_contract(fixings)
    closed = centre(M) * np.exp(log_phi_of_the_mean(M, np.array([-1j]), weights)).real.item()
    solved = M.s0 * geometric_moment(M, 1, fixings)
    assert closed == pytest.approx(solved, rel=2e-11 if fixings != 3 else 1e-10)


def test_the_forward_of_a_continuous_mean():
    mean, _ = quad(lambda t: M.s0 * math.exp((M.mu - M.dividend) * t) / M.T, 0, M.T)
    asian = PAYOFFS["asian-call"]
    assert asian.underlying_forward(M, 0) == pytest.approx(mean)
    assert asian.underlying_forward(M._replace(dividend=M.mu), 0) == M.s0


def weighted_call(s, strike, m):
    return np.maximum(s[:, 0] + 2 * s[:, 1] + 0.5 * s[:, 2] - strike, 0)


def test_a_users_payoff_loses_its_slopes_and_nothing_else():
    contract = Contract(make_payoff(weighted_call), 300, fixings=2)
    s = np.array([[80.0, 10, 20], [80, 500, 900]])
    rest = parity.without_forward(contract).payoff.checked(s, 300, M)
    assert rest == pytest.approx([-30, 80 - 300], abs=1e-6)
    forwards = M.s0 * np.exp((M.mu - M.dividend) * np.array([1, 2]))
    assert parity.forward_value(contract, M) == pytest.approx(DISCOUNT * forwards @ [2, 0.5])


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
