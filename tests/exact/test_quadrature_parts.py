"""Each part of the quadrature by itself, against a closed form or its stated rule."""

import math
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import gamma, norm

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
from cirheston_cli.questions.bias import quadrature as record
from cirheston_cli.questions.bias.quadrature import Check, SampledMean, sampled_bias
from cirheston_cli.study.lookup import find_scheme
from tests.support.models import ODD

M = ODD.parameters
RESOLUTIONS = scheme_bias._RESOLUTIONS
PUT, CALL = (Contract(PAYOFFS[f"european-{side}"], 80) for side in ("put", "call"))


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


@pytest.mark.parametrize(
    ("values", "uncertainty"),
    [([5, 5.5], 2 * 0.5), ([5, 5.5, 5.25], 2 * 0.25), ([1, 5.0, 5.0], 4 / 8)],
)
def test_an_error_estimate_is_twice_the_last_change_or_an_eighth_of_the_one_before(
    values, uncertainty
):
    cut_offs = [9] * (len(values) - 1) + [0.01]
    laws = [
        SimpleNamespace(capped=lambda _, pair=pair: pair, forward=lambda pair=pair: pair)
        for pair in zip(values, cut_offs, strict=True)
    ]
    variants, last, moved = scheme_bias._Variants(laws), values[-1], values[-1] + uncertainty + 0.01
    assert list(variants.capped(100)) == pytest.approx([last, moved, last])
    assert list(variants.forward()) == pytest.approx([last, last, moved])


@pytest.mark.parametrize(
    ("payoff", "bias", "nodes", "steps", "aim"),
    [
        ("european-put", 0.01, 100, 8, 7e-6),
        ("digital-put", 0.01, 100, 8, 3e-5),
        ("bond", 0.01, 100, 8, 3e-7),
        ("european-put", 0.06, 100, 8, 0.06 * 2e-3),
        ("european-put", 2e-5, 79, 8, 1e-6),
        ("european-put", 2e-5, 80, 8, 7e-6),
        ("european-put", 0, 79, 8, 1e-8),
        ("european-put", 0.01, 116, 65, 4 * 7e-6),
        ("european-put", 0.01, 116, 64, 7e-6),
        ("european-put", 0.01, 115, 65, 7e-6),
    ],
)
def test_the_error_that_it_aims_at(payoff, bias, nodes, steps, aim):
    quadrature = SchemeBias(Series(M, SCHEMES["FTE"]), steps)
    assert quadrature._aim(PAYOFFS[payoff], bias, nodes) == pytest.approx(aim)


@pytest.mark.parametrize(("bias", "most_error"), [(0.1, 2e-4 * M.s0), (-5, 0.02 * 5)])
def test_a_bias_whose_error_estimate_stays_large_is_not_given(bias, most_error, monkeypatch):
    quadrature = SchemeBias(Series(M, SCHEMES["FTE"]), 8)
    monkeypatch.setattr(quadrature, "_refined", lambda *_: (bias, 0.99 * most_error))
    assert quadrature.of(PUT) == (bias, 0.99 * most_error)
    monkeypatch.setattr(quadrature, "_refined", lambda *_: (bias, 1.01 * most_error))
    with pytest.raises(Untrusted, match="UNSETTLED"):
        quadrature.of(PUT)


@pytest.mark.parametrize(
    ("tolerance", "bias", "most_error"), [(2, 0.2, 2 / 20), (2, -1.5, 0.5 / 10), (2, -50, 50 / 100)]
)
def test_how_exactly_advice_needs_a_bias(tolerance, bias, most_error):
    assert record.decides(tolerance, bias, 0.99 * most_error)
    assert not record.decides(tolerance, bias, 1.01 * most_error)


def test_a_control_put_is_as_exact_as_usual_or_as_the_tolerance_needs():
    suits = record._suits_any_payoff(PUT, M)
    for tolerance, most_error in ((1, 7e-6 * M.s0), (0.002, 0.002 / 20)):
        assert suits(tolerance, 9, 0.99 * most_error) and not suits(tolerance, 9, 1.01 * most_error)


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


@pytest.mark.parametrize(("jump", "jumps"), [(0.49, False), (0.51, True), (-0.51, True)])
def test_a_step_jumps_at_zero_from_half_its_drift(jump, jumps):
    step = made_up_step(lambda u, w: u + 0.01 * (1 + jump * (u > 0)))
    assert state_space._jumps_at_zero(step, drift=0.01) == jumps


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


@pytest.mark.parametrize(("stderr", "allowed"), [(0.1, 5 * (0.1 + 0.03) + 0.2), (math.nan, 0.35)])
def test_how_far_a_sample_may_lie_from_the_quadrature(stderr, allowed):
    def contradicts(distance):
        return SampledMean(7 + distance, stderr, paths=1000, span=10).contradicts(7, error=0.2)

    distances = allowed * np.array([-1.01, -0.99, 0.99, 1.01])
    assert list(map(contradicts, distances)) == [True, False, False, True]


@pytest.mark.parametrize(
    ("contract", "changes", "steps", "stderr", "may_fall_short"),
    [
        (CALL, {}, 4, 0.04, False),
        (CALL, {}, 3, 0.04, True),
        (CALL, {"kappa": 0.9, "sigma": 0.7}, 3, 0.04, False),
        (CALL, {"kappa": 0.9, "sigma": 0.8}, 3, 0.04, True),
        (CALL, {"kappa": 0.5, "sigma": 1, "rho": 0.9}, 64, 0.04, True),
        # This sample has 1 / (0.045² + 1e-6) = 494 effective paths.
        (CALL, {}, 64, 0.045, True),
        (PUT, {}, 1, 0.045, False),
    ],
)
def test_when_a_sample_may_fall_short(contract, changes, steps, stderr, may_fall_short):
    m = ODD.replace(**changes).parameters
    sampled = sampled_bias(contract, m, steps, 1, stderr, 10**6)
    assert sampled.may_fall_short == may_fall_short
    assert sampled.value == 1 - contract.exact_price(m)


def test_a_check_runs_on_the_deepest_tree_with_its_steps():
    grids = Check(Series(M, SCHEMES["FTE"]), 24, (PUT,)).job(seed=1).measure.grids
    assert (grids.base_steps, grids.levels) == (3, (3,))


def exploding(u, w, h, m):
    """From a variance below m.dividend it leaps to m.s0, and otherwise it stays where it is."""
    return m.s0 if u < m.dividend else u


@pytest.mark.parametrize(
    ("leap", "chance", "is_refused"),
    # The variances that it tries are a factor of 1.32 apart, so their chances are one of 2.3.
    [(1.05, 2.4e-9, True), (1.05, 0.99e-9, False), (0.95, 1e-3, False)],
)
def test_a_step_may_explode_only_from_where_hardly_a_path_goes(leap, chance, is_refused):
    """`leap` is a multiple of the least explosion. A path gets there with this chance in all."""
    m, h = ODD.replace(feller=3).parameters, 0.5
    least_explosion = 100 * (m.theta + m.sigma**2 * h) * (1 + m.kappa * h) ** 2
    # The variance has a gamma law around v0, which the check takes as twice as wide.
    below = gamma.ppf(chance * h / m.T, 3, scale=m.v0 / 3) / 2
    m = m._replace(s0=leap * least_explosion, dividend=below)
    series = Series(m, make_scheme(exploding, start=lambda m: m.v0))
    if is_refused:
        with pytest.raises(Untrusted, match="EXPLODES_NEAR_ZERO"):
            step_for_quadrature(series, h)
    else:
        assert step_for_quadrature(series, h)(0.04, 0.0).u == 0.04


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
