"""Each part of the quadrature by itself, against a closed form or on a step that it refuses."""

import math
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from cirheston_cli import make_scheme
from cirheston_cli.core.schemes import SCHEMES
from cirheston_cli.core.walk.direct import OneStep, Stepped
from cirheston_cli.core.walk.layout import Series
from cirheston_cli.exact.contract import Contract
from cirheston_cli.exact.exact_law import ExactLaw, log_phi
from cirheston_cli.exact.payoffs import PAYOFFS
from cirheston_cli.exact.quadrature import chain, scheme_bias, state_space
from cirheston_cli.exact.quadrature.chain import Chain
from cirheston_cli.exact.quadrature.law_error import LawError
from cirheston_cli.exact.quadrature.objections import Untrusted
from cirheston_cli.exact.quadrature.scheme_bias import SchemeBias
from cirheston_cli.exact.quadrature.state_space import Extent, Splines, extent_of
from cirheston_cli.exact.quadrature.variance_step import step_for_quadrature
from cirheston_cli.study.lookup import find_scheme
from tests.support.models import ODD

M = ODD.parameters
RESOLUTIONS = scheme_bias._RESOLUTIONS
PUT = Contract(PAYOFFS["european-put"], 80)


def chain_of(scheme, steps, m=M, resolution=1, **extent):
    step = OneStep(Series(m, find_scheme(scheme)), m.T / steps)
    return Chain(
        step, m, steps, extent_of(step, m, steps)._replace(**extent), RESOLUTIONS[resolution]
    )


def test_each_resolution_is_finer_than_the_last_in_every_respect():
    for coarse, fine in pairwise(RESOLUTIONS):
        for name in coarse._fields:
            growth = getattr(fine, name) / getattr(coarse, name)
            assert growth < 0.8 if name in ("tolerance", "spacing") else growth > 1.2, name


def test_the_splines_hold_a_quintic_and_may_jump_at_a_break():
    extent = Extent(0.01, 0.002, bulk=0.1, lowest=-0.5, highest=2, switches=[0.3, 9])
    splines = Splines(extent, knots_per_unit=2, reach=1)

    def function(u):
        return (u - 0.7) ** 5 + (u > 0.3) + 2 * (u > 0)

    u = np.linspace(-0.499, 1.999, 500)
    first, values = splines.basis(u)
    coefficients = splines.coefficients_from_values @ function(splines.nodes)
    held = (coefficients[first[:, None] + np.arange(6)] * values).sum(axis=1)
    np.testing.assert_allclose(held, function(u), atol=1e-9)


@pytest.mark.parametrize("power", [0, 1, 32, 33, 101])
def test_a_power_of_a_matrix(power):
    matrices = np.random.default_rng(1).random((2, 3, 3)) * (0.6 + 0.1j)
    plain = np.linalg.matrix_power(matrices, power).sum(axis=2)
    np.testing.assert_allclose(chain._applied(matrices, power, 1.0), plain, rtol=1e-12)


def test_one_euler_step_has_a_normal_log_price():
    z = np.array([0.5, 3 - 0.5j, -1j])
    normal = np.exp(-z * (z + 1j) * M.v0 * M.T / 2)
    np.testing.assert_allclose(chain_of("FTE", 1).phi(z), normal, atol=1e-9)


def test_the_chance_that_two_absorbed_steps_pass_a_bound():
    m = ODD.replace(T=0.5).parameters
    h, bound = m.T / 2, 0.1

    def law_after(v):
        return norm(v + m.kappa * (m.theta - v) * h, m.sigma * math.sqrt(v * h))

    first = law_after(m.v0)
    later, _ = quad(lambda v: first.pdf(v) * law_after(v).sf(bound), 0, bound, epsrel=1e-3)
    rough, fine = (
        chain_of("AE", 2, m, resolution, highest=bound / RESOLUTIONS[resolution].reach)
        for resolution in (1, 4)
    )
    true = first.sf(bound) + later
    misses = [abs(one.mass_that_leaves() / true - 1) for one in (rough, fine)]
    # It only enters an error estimate, and so is allowed to be crude.
    assert misses[1] < misses[0] < 0.2
    assert chain_of("AE", 2, m).mass_that_leaves() < 1e-9


def test_a_bias_on_long_steps_allows_for_the_mass_that_leaves(monkeypatch):
    def error(contract, steps, mass):
        monkeypatch.setattr(Chain, "mass_that_leaves", lambda _: mass)
        return quadratures[steps]._estimate(contract, 1)[1]

    quadratures = {n: SchemeBias(Series(M, SCHEMES["AE"]), n) for n in (7, 9)}
    digital, far = Contract(PAYOFFS["digital-put"], 120), Contract(PUT.payoff, 120)
    # kappa h is 4/7 and 4/9.
    for contract, steps, at_stake in [(far, 7, 120), (digital, 7, 1), (far, 9, 0)]:
        added = error(contract, steps, 0.01) - error(contract, steps, 0)
        assert added == pytest.approx(0.01 * at_stake)


def test_only_some_schemes_keep_the_forward():
    kept = [name for name in ("FTE", "AE", "QE", "FTE+ijk") if chain_of(name, 8).is_martingale()]
    assert kept == ["FTE", "AE"]


@pytest.mark.parametrize("changes", [{"v0": 0.03}, {"v0": 0.002, "theta": 0.002, "sigma": 0.8}])
@pytest.mark.parametrize("strike", [25, 83.2, 110])
def test_a_scheme_that_solves_another_model_has_the_difference_of_the_two(changes, strike):
    """The second model's characteristic function falls off far more slowly than the first's."""
    other = ODD.replace(**changes).parameters
    solver = SimpleNamespace(phi=lambda all_z: np.exp([log_phi(other, complex(z)) for z in all_z]))
    law = LawError(solver, M, spacing=0.08)
    for mean, unit in (("capped", strike), ("above", 1)):
        true = getattr(ExactLaw(other), mean)(strike) - getattr(ExactLaw(M), mean)(strike)
        found, cut_off = getattr(law, mean)(strike)
        assert 0 <= cut_off < 2e-5 * unit
        assert found == pytest.approx(true, abs=cut_off + 1e-9 * unit)


def test_a_bias_whose_error_estimate_stays_large_is_not_given(monkeypatch):
    quadrature = SchemeBias(Series(M, SCHEMES["FTE"]), 8)
    monkeypatch.setattr(quadrature, "_refined", lambda *_: (-5, 0.05))
    assert quadrature.of(PUT) == (-5, 0.05)
    monkeypatch.setattr(quadrature, "_refined", lambda *_: (0.1, 0.05))
    with pytest.raises(Untrusted, match="UNSETTLED"):
        quadrature.of(PUT)


def made_up_step(next_state, move=lambda u, w, b, x: 0 * u):
    def step(u, w, b=0.0, x=0.0):
        u, w, b, x = np.broadcast_arrays(*map(np.asarray, (u, w, b, x)))
        return Stepped(next_state(u, w), u, x + move(u, w, b, x))

    step.h = 0.04
    return step


@pytest.mark.parametrize(
    ("move", "reason"),
    [
        (lambda u, w, b, x: u * w + 3 * w * b, None),
        (lambda u, w, b, x: 1e-7 * b * b, "NOT_AFFINE_IN_B"),
        (lambda u, w, b, x: np.maximum(b, -0.6), "NOT_AFFINE_IN_B"),
        (lambda u, w, b, x: np.minimum(b, 0.8), "NOT_AFFINE_IN_B"),
        (lambda u, w, b, x: b * b * (w < -0.4), "NOT_AFFINE_IN_B"),
        (lambda u, w, b, x: b + 1e-8 * x, "DEPENDS_ON_X"),
        (lambda u, w, b, x: b + (x > 7.9), "DEPENDS_ON_X"),
        (lambda u, w, b, x: b + ((x > 1) & (x < 2.1)), "DEPENDS_ON_X"),
    ],
)
def test_which_log_price_steps_it_can_integrate(move, reason):
    given = made_up_step(lambda u, w: u, move), np.array([0.1, 2]), 5
    if reason is None:
        assert chain.require_normal_moves(*given) is None
    else:
        with pytest.raises(Untrusted, match=reason):
            chain.require_normal_moves(*given)


def test_kinks_and_jumps_in_the_state_are_found_unless_they_are_too_many():
    states = np.linspace(0.01, 1, 100)

    def switches(next_state):
        return state_space._switches(made_up_step(next_state), states)

    assert switches(lambda u, w: u * u + np.abs(w - u)) == []
    found = switches(lambda u, w: u + 0.1 * np.abs(u - 0.2533) + 1e-3 * (u > 0.7071))
    assert found == pytest.approx([0.2533, 0.7071], abs=1e-10)
    assert len(switches(lambda u, w: np.floor(5.7 * u))) == 5
    with pytest.raises(Untrusted, match="MANY_SWITCHES"):
        switches(lambda u, w: np.floor(6.7 * u))


def test_a_step_that_jumps_at_zero_is_refused():
    with pytest.raises(Untrusted, match="JUMPS_AT_ZERO"):
        extent_of(made_up_step(lambda u, w: u + 0.01 * (u > 0)), M, 50)


def in_the_root(u, w, h, m):
    return u + m.sigma / 2 * w - m.kappa / 2 * u * h


def squared(u, m):
    return u * u


def test_a_root_below_zero_counts_as_a_negative_variance():
    scheme = make_scheme(in_the_root, start=lambda m: math.sqrt(m.v0), variance=squared)
    step, v, w = step_for_quadrature(Series(M, scheme), 0.1), np.array([0.04, -0.04]), -1.2
    root = np.array([0.2, -0.2]) * (1 - M.kappa / 2 * 0.1) + M.sigma / 2 * w
    assert step(v, w).u == pytest.approx(-(root**2)) and (root < 0).all()


@pytest.mark.parametrize("share", [1 + 3e-7, 0.5])
def test_a_start_that_does_not_stand_for_its_variance_gets_no_quadrature(share):
    scheme = make_scheme(in_the_root, start=lambda m: math.sqrt(share * m.v0), variance=squared)
    with pytest.raises(Untrusted, match="STATE_NOT_FOUND"):
        step_for_quadrature(Series(M, scheme), 0.1)


def test_without_noise_in_the_variance_the_log_price_is_normal():
    m, z = M._replace(sigma=0), 1.5 - 0.5j
    variance = m.mean_integrated_variance
    assert log_phi(m, z) == pytest.approx(1j * z * (-variance / 2) - z * z * variance / 2)


@pytest.mark.parametrize("strike", [30, 79.9, 200])
def test_a_geometric_bias_at_any_strike_of_a_short_option(strike):
    """With one date it is the European option, whose integral runs along another line."""
    quadrature = SchemeBias(Series(ODD.replace(T=0.01).parameters, SCHEMES["FTE"]), 2)
    geometric = quadrature.of(Contract(PAYOFFS["geometric-asian-put"], strike, fixings=1))
    european = quadrature.of(Contract(PUT.payoff, strike))
    assert abs(geometric[0] - european[0]) <= geometric[1] + european[1] < 1e-5


def test_a_log_price_step_is_tried_from_negative_states_too(monkeypatch):
    def curved_below_zero(u, w, b=0.0, x=0.0):
        after = real(u, w, b, x)
        return after._replace(x=after.x + np.square(b) * (np.asarray(u) < 0))

    quadrature = SchemeBias(Series(M, SCHEMES["FTE"]), 4)
    real = quadrature._step()
    curved_below_zero.h = real.h
    monkeypatch.setattr(quadrature, "_step", lambda: curved_below_zero)
    with pytest.raises(Untrusted, match="NOT_AFFINE_IN_B"):
        quadrature.of(PUT)
