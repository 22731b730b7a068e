"""A scheme converges path by path, or in law only, or to another limit. Only the last is wrong."""

import re
from math import copysign, sqrt

import numpy as np
import pytest
from scipy.stats import norm

from cirheston_cli import european_price, load_plugin, load_study, make_scheme, scheme_price
from cirheston_cli.core.schemes import SCHEMES
from cirheston_cli.core.walk.layout import Series
from cirheston_cli.questions.verify import of_a_plugin
from cirheston_cli.study.catalog import built_in
from cirheston_cli.study.consistency import check, moments, probes
from cirheston_cli.study.consistency.faults import Limit
from cirheston_cli.study.lookup import find_scheme
from tests.support.commands import SAMPLES, write
from tests.support.engines import SLIPS, euler_engine, pyfeng_engine
from tests.support.models import CALM, COUPLED, ODD, ROUGH, random_models
from tests.support.plugins import edited

EDGES = [{}, {"sigma": 0}, {"sigma": 1e-10}, {"kappa": 0}, {"rho": 1}, {"rho": -1}, {"v0": 0}]
EDGES += [
    {"theta": 0},
    {"kappa": 500},
    {"s0": 1e6, "dividend": 0.3},
    {"v0": 1e-4, "theta": 1e-4, "T": 1e-3},
]
MILD = SAMPLES / "mild.yaml"


def flaws_of(series, quantities=("v", "x")):
    return of_a_plugin.Check().flaws(series, quantities)[0]


def accusations(scheme, model=ODD):
    flaws = flaws_of(Series(model.parameters, scheme), model.quantities)
    return [str(flaw.fault) for flaw in flaws if flaw.limit is Limit.ANOTHER]


def limits(scheme, model=ODD):
    return {flaw.quantity: flaw.limit for flaw in flaws_of(Series(model.parameters, scheme))}


@pytest.mark.parametrize("thorough", [False, pytest.param(True, marks=pytest.mark.thorough)])
@pytest.mark.parametrize("name", [*COUPLED, "HM+ijk", "FTE+trapezoid", *built_in("plugins")])
def test_a_sound_scheme_passes(name, thorough):
    scheme = load_plugin(name) if name in built_in("plugins") else find_scheme(name)
    models = [m.replace(**edge).parameters for m in random_models(25, seed=2) for edge in EDGES]
    defined = [m for m in models if not scheme.undefined(m)]
    assert len(defined) > 50
    # A check by whole paths takes a hundred times as long.
    if not thorough:
        defined = defined[:: len(defined) // (50 if scheme.is_plain else 6)]
    assert [(m, flaws) for m in defined if (flaws := flaws_of(Series(m, scheme)))] == []


def euler(u, w, h, m):
    return u + m.kappa * (m.theta - max(u, 0.0)) * h + m.sigma * sqrt(max(u, 0.0)) * w


def no_root(u, w, h, m):
    return u + m.kappa * (m.theta - u) * h + m.sigma * u * w


def scaled_twice(u, w, h, m):
    return euler(u, sqrt(h) * w, h, m)


def reverting_outwards(u, w, h, m):
    return euler(u, w, -h, m)


def too_rough(u, w, h, m):
    return euler(u, w, h, m) + 0.1 * (w * w - h) / sqrt(h)


def no_ito(x, v, v_next, w, b, h, m):
    return x + (m.mu - m.dividend) * h + sqrt(v) * (m.rho * w + m.rho_bar * b)


def no_dividend(x, v, v_next, w, b, h, m):
    return no_ito(x, v, v_next, w, b, h, m) + (m.dividend - v / 2) * h


def uncorrelated(x, v, v_next, w, b, h, m):
    return x + (m.mu - m.dividend - v / 2) * h + sqrt(v) * m.rho_bar * b


def too_rough_in_x(x, v, v_next, w, b, h, m):
    return no_ito(x, v, v_next, w, b, h, m) - v / 2 * h + 0.1 * w * b / sqrt(h)


def no_rho_bar(x, v, v_next, w, b, h, m):
    return x + (m.mu - m.dividend - v / 2) * h + sqrt(v) * (m.rho * w + b)


@pytest.mark.parametrize(
    ("step", "log_price", "account"),
    [
        (no_root, None, "the noise of v in W is off by -0.08 at v = 0.04 (0.02 for 0.1)"),
        (scaled_twice, None, "the noise of v in W is off by -0.1"),
        (
            reverting_outwards,
            None,
            "the drift of v is off by -0.096 at v = 0.016 (-0.048 for 0.048)",
        ),
        (too_rough, None, "the variance of v is off by 0.02"),
        (euler, no_ito, "the drift of x is off by v/2 = 0.02 at v = 0.04"),
        (euler, no_dividend, "the drift of x is off by 0.01 at"),
        (euler, uncorrelated, "the noise of x in W is off by 0.12"),
        (euler, too_rough_in_x, "the variance of x is off by 0.01"),
        (euler, no_rho_bar, "the noise of x in B is off by 0.04"),
    ],
)
def test_a_wrong_scheme_fails_with_its_coefficient_named(step, log_price, account):
    [flaw] = flaws_of(Series(ODD.parameters, make_scheme(step, log_price=log_price)))
    assert str(flaw.fault).startswith(account)
    assert flaw.quantity == ("x" if log_price else "v")


@pytest.mark.parametrize(
    ("scheme", "probe", "off"),
    [("FTE", "of_one_step", 6.3e-7), ("two-step", "of_whole_paths", 1.9e-5)],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_a_tiny_error_in_the_drift_is_found(scheme, probe, off, sign, monkeypatch):
    """The scheme is run on a model whose theta of 0.04 is off by this much."""
    real, m = getattr(probes, probe), ODD.replace(sigma=0.3)
    another = m.replace(theta=m.theta + sign * off).parameters

    def on_another_model(series, *more):
        return real(series._replace(model=another), *more)

    monkeypatch.setattr(probes, probe, on_another_model)
    found = load_plugin(scheme) if scheme == "two-step" else SCHEMES[scheme]
    [flaw] = flaws_of(Series(m.parameters, found))
    assert str(flaw.fault).startswith("the drift of v is off")


@pytest.mark.parametrize(
    ("formula", "size"),
    [
        ("sigma^2/4", 0.0225),
        ("sigma^2/2", 0.045),
        ("rho sigma/2", -0.135),
        ("rho sigma/4", -0.0675),
        ("v/2", np.array([0.02, 0.5])),
    ],
)
def test_a_forgotten_ito_term_is_named(formula, size):
    # With this rho, no two of the terms have one size.
    m, v = ODD.replace(sigma=0.3, rho=-0.9).parameters, np.array([0.04, 1])
    off = size * np.ones(2)
    assert moments._forgotten_term(off, m, v) == formula
    assert moments._forgotten_term(-off, m, v) == f"-{formula}"
    assert moments._forgotten_term(1.01 * off, m, v) is None


def frozen(u, w, h, m):
    return u if u < 0 else euler(u, w, h, m)


def held_at_a_floor(u, w, h, m):
    return 1e-12 if u <= 1e-12 else euler(u, w, h, m)


def without_theta_below_zero(u, w, h, m):
    return u - m.kappa * u * h if u <= 0 else euler(u, w, h, m)


def restarted(u, w, h, m):
    return m.theta if u < 0 else euler(u, w, h, m)


def resting_for_a_step(u, w, h, m):
    return 0.0 if u < 0 else euler(u, w, h, m)


@pytest.mark.parametrize(
    ("step", "account"),
    [
        (frozen, "stays at zero"),
        (held_at_a_floor, "stays at zero"),
        (without_theta_below_zero, "stays at zero"),
        (restarted, "jumps from zero to 0.04"),
    ],
)
def test_a_wrong_rule_at_zero_fails_only_where_the_model_reaches_zero(step, account):
    scheme = make_scheme(step)
    for nu in (0.03, 0.9):
        [flaw] = flaws_of(Series(ODD.replace(feller=nu).parameters, scheme))
        assert account in str(flaw.fault)
    assert flaws_of(Series(ODD.replace(feller=1.1).parameters, scheme)) == []


def test_a_scheme_that_is_only_slow_at_zero_is_not_accused():
    for scheme in (SCHEMES["AE"], SCHEMES["SE"], make_scheme(resting_for_a_step)):
        for nu in (0.001, 0.03, 0.9):
            assert flaws_of(Series(ODD.replace(feller=nu).parameters, scheme)) == []


def in_numpy(slip=None):
    """FTE as a solve, with one of the usual slips."""

    def solve(dW, dB, m):
        paths, N = dW.shape
        h = 1 / N if slip == "T" else m.T / N
        v, x = np.empty((2, N + 1, paths))
        u = v[0] = m.v0
        x[0] = m.s0 if slip == "s0" else np.log(m.s0)
        for k in range(N):
            root = np.sqrt(v[0] if slip == "v0" else v[k])
            w = dW[:, k] + np.random.default_rng(k).random(paths) * h**1.5 * (slip == "noise")
            u = u + m.kappa * (m.theta - v[k]) * h + m.sigma * root * w
            if slip == "Ito":
                u += m.sigma**2 / 4 * w**2
            if slip == "zero":
                u = np.where(v[k] > 0, u, 0)
            v[k + 1] = np.maximum(u, 0)
            drift = m.mu - v[k] / 2 - (0 if slip == "dividend" else m.dividend)
            x[k + 1] = x[k] + drift * h + np.sqrt(v[k]) * (m.rho * w + m.rho_bar * dB[:, k])
        return v.T, x.T

    return make_scheme(solve=solve)


@pytest.mark.parametrize(
    ("slip", "account"),
    [
        ("Ito", "the drift of v is off by sigma^2/4 = 0.0625"),
        ("v0", "the noise of v in W is off by"),
        ("dividend", "the drift of x is off by 0.01 at"),
        ("zero", "its variance stays at zero"),
        ("T", "its variance does not depend on m.T"),
        ("s0", "x starts at 80, and not at log s0 = 4.382"),
        ("noise", "its solve draws random numbers of its own"),
    ],
)
def test_a_wrong_solve_fails_with_its_slip_named(slip, account):
    assert str(flaws_of(Series(ODD.parameters, in_numpy(slip)))[0].fault).startswith(account)


@pytest.mark.parametrize("slip", ["Ito", "zero"])
def test_a_missing_log_price_hides_no_flaw_in_the_variance(slip):
    of_v = in_numpy(slip).form.solve

    def without_x(dW, dB, m):
        v, _ = of_v(dW, dB, m)
        return v, np.zeros_like(v)

    flaws = flaws_of(Series(ODD.parameters, make_scheme(solve=without_x)))
    assert [flaw.quantity for flaw in flaws] == ["x", "v"]


@pytest.mark.parametrize("nu", [0.001, 0.03, 0.9])
def test_a_solve_whose_hidden_state_climbs_slowly_from_below_zero_is_not_accused(nu):
    assert flaws_of(Series(ODD.replace(feller=nu).parameters, in_numpy())) == []


def bdf2(u, w, h, m):
    """From this start, its first step has only two thirds of the drift."""
    now, before, last_noise = u
    noise = m.sigma * sqrt(max(now, 0.0)) * w
    known = (4 * now - before) / 3 + 2 / 3 * h * m.kappa * m.theta + noise - last_noise / 3
    return known / (1 + 2 / 3 * h * m.kappa), now, noise


def wrong_after_its_first_step(u, w, h, m):
    v, has_begun = u
    return euler(v, w, h * (1.05 if has_begun else 1.0), m), 1


def test_a_two_step_scheme_is_judged_by_its_later_steps():
    sound = make_scheme(bdf2, start=lambda m: (m.v0, m.v0, 0))
    assert flaws_of(Series(ODD.parameters, sound)) == []
    wrong = make_scheme(wrong_after_its_first_step, start=lambda m: (m.v0, 0))
    assert str(flaws_of(Series(ODD.parameters, wrong))[0].fault).startswith("the drift of v is off")


def test_a_state_that_is_not_the_variance_is_pointed_to_start():
    source = built_in("plugins")["lognormal"].read_text().replace("def start", "def first")
    [flaw] = flaws_of(Series(ODD.parameters, load_plugin(write("mine.py", source))))
    assert str(flaw.fault) == (
        "its variance starts at 1.02, and not at v0 = 0.02; a state other than v needs a function "
        "start(m)"
    )


@pytest.mark.parametrize(
    ("old", "new", "account"),
    [
        (" - p / 2", "", "the drift of x is off by v/2"),
        ("m.rho * dW", "-m.rho * dW", "the covariance of v and x is off"),
        ("m.sigma * np", "0.9 * m.sigma * np", "the noise of v in W is off"),
    ],
)
def test_another_mixture_hides_no_slip(old, new, account):
    assert accusations(edited("price_first", old, new))[0].startswith(account)


def test_eulers_step_for_x_does_not_suit_a_discrete_variance():
    [model], scheme = load_study(MILD).models, load_plugin(SAMPLES / "discrete.py")
    [account] = accusations(scheme, model)
    assert account.endswith("Use --scheme discrete+trapezoid")
    # The limit is the model in which rho is times the correlation of w with its three values.
    weaker = model.replace(rho=model.rho * 2 * sqrt(3) * norm.pdf(norm.ppf(5 / 6)))
    found = scheme_price(model, scheme, 1024, 100, "put")
    assert found == pytest.approx(european_price(weaker, 100, "put"), abs=2e-4)
    assert found.bias > 0.009


def test_a_discrete_step_with_a_wrong_variance_is_still_found():
    assert accusations(edited("discrete", "sqrt(3.0)", "1.5"))[0].startswith(
        "the variance of v is too low"
    )


def signs_of_b(x, v, v_next, w, b, h, m):
    noise = m.rho * w + m.rho_bar * copysign(sqrt(h), b)
    return x + (m.mu - m.dividend - v / 2) * h + sqrt(v) * noise


def minus_b(x, v, v_next, w, b, h, m):
    return x + (m.mu - m.dividend - v / 2) * h + sqrt(v) * (m.rho * w - m.rho_bar * b)


@pytest.mark.parametrize("start", [None, lambda m: m.v0])
@pytest.mark.parametrize(
    ("log_price", "limit"), [(signs_of_b, Limit.IN_LAW), (minus_b, Limit.ON_OTHER_NOISE)]
)
def test_x_may_leave_the_path_while_v_stays_on_it(log_price, limit, start):
    assert limits(make_scheme(euler, log_price=log_price, start=start)) == {"x": limit}


def test_a_seed_that_is_not_fixed_is_no_flaw():
    assert limits(edited("own_seed", "default_rng(42)", "default_rng()")) == {"v": Limit.IN_LAW}


def test_one_fixed_normal_of_two_is_noticed():
    fixed = "dW, dB = np.random.default_rng(42).normal(0, h**0.5, (2, P, N))"
    assert (
        limits(edited("own_seed", fixed, fixed.replace("dW, dB", "_, dB")))["v"]
        is Limit.NOT_SAMPLED
    )


@pytest.mark.parametrize("floor", ["(h/m.T)**0.25", "h**0.25"])
@pytest.mark.parametrize("changes", [{"sigma": 0.3}, {"sigma": 0.2}, {"sigma": 0.3, "T": 0.25}])
def test_a_floor_that_sinks_with_the_step_is_not_accused(floor, changes):
    [model] = load_study(SAMPLES / "from-zero.yaml").models
    scheme = edited("projected", "(h/m.T)**0.25", floor)
    assert flaws_of(Series(model.replace(**changes).parameters, scheme), ("v",)) == []


def starting_at(start, shows):
    def simulate(m, steps, paths, seed):
        s, v = euler_engine()(m._replace(v0=start(m)), steps, paths, seed)
        v[:, 0] = m.v0
        return {"v": (s, v), "s": s, "no time 0": (s[:, 1:], v[:, 1:])}[shows]

    return make_scheme(simulate=simulate)


@pytest.mark.parametrize("shows", ["v", "s", "no time 0"])
@pytest.mark.parametrize("start", [lambda m: m.theta, lambda m: 0.07, lambda m: sqrt(m.v0)])
def test_a_start_that_time_zero_does_not_show_is_found_and_taken_for_no_bound(start, shows):
    [account] = accusations(starting_at(start, shows))
    found = float(re.fullmatch(r"its variance starts at (.*), and not at v0 = 0.02", account)[1])
    # The returns give a variance to 1.1%.
    assert found == pytest.approx(start(ODD.parameters), rel=0.04)


@pytest.mark.parametrize(("slip", "term"), [("no dividend", "dividend"), ("no rate", "mu")])
def test_a_black_box_need_not_know_a_term_that_the_model_lacks(slip, term):
    scheme = make_scheme(simulate=euler_engine(slip))
    assert accusations(scheme) and not accusations(scheme, ODD.replace(**{term: 0}))


def test_a_cap_out_of_the_models_reach_is_not_accused():
    assert accusations(load_plugin(SAMPLES / "capped.py"), CALM) == []


def test_a_floor_or_a_cap_in_the_noise_alone_is_found_too():
    floored = edited("capped", "min(0.5,", "max(0.01,")
    assert accusations(floored, ODD.replace(feller=2))[0].startswith(
        "its variance has a floor at 0.01"
    )
    assert accusations(floored, ODD.replace(sigma=0.02)) == []
    tame = edited(
        "nodt",
        "(m.theta - u) + m.sigma * max(u, 0.0)",
        "(m.theta - u) * h + m.sigma * min(abs(u), 0.3)",
    )
    assert accusations(tame)[0].startswith("the noise of v in W is off")


@pytest.mark.parametrize(
    ("name", "old", "new", "account"),
    [
        ("unscaled", "", "", "the noise of v lacks the factor sqrt(h)"),
        ("nodt", "", "", "the drift of v lacks the factor h"),
        ("price_first", "(m.theta - p) * h", "(m.theta - p)", "the drift of v lacks the factor h"),
        ("price_first", "p / 2) * h", "p / 2)", "the drift of x lacks the factor h"),
        ("price_first", "* zs", "* zs / h**0.5", "the noise of x lacks the factor sqrt(h)"),
    ],
)
def test_a_missing_factor_is_one_fault_with_its_usual_name(name, old, new, account):
    [found] = accusations(edited(name, old, new))
    assert found.startswith(account)


@pytest.mark.parametrize("with_v", [True, False])
@pytest.mark.parametrize("slip", SLIPS)
@pytest.mark.engines
def test_a_black_box_with_a_slip_has_another_limit(slip, with_v):
    assert len(accusations(make_scheme(simulate=euler_engine(slip, with_v)))) == 1


@pytest.mark.parametrize("with_v", [True, False])
@pytest.mark.parametrize(
    "oddity", [None, "antithetic", "two values", "Euler on s", "float32", "tamed"]
)
def test_a_right_black_box_is_not_accused(oddity, with_v):
    scheme = make_scheme(simulate=euler_engine(oddity, with_v))
    assert limits(scheme, ROUGH) == {"v": Limit.IN_LAW}


@pytest.mark.parametrize("sampler", ["chi-square", "poisson", "QE-M"])
def test_pyfengs_samplers_are_not_accused(sampler):
    assert limits(make_scheme(simulate=pyfeng_engine(sampler))) == {"v": Limit.IN_LAW}


@pytest.mark.parametrize("name", ["SE", "AE", "HM", "QE-M", "implicit-sqrt", "foster", "alfonsi2"])
def test_no_built_in_scheme_has_a_wrong_moment_in_a_sample(name):
    assert of_a_plugin.Check().wrong_moments(find_scheme(name), ODD.parameters)[0] == []


def test_a_wrong_built_in_one_has():
    [flaw], _ = of_a_plugin.Check().wrong_moments(find_scheme("FTE+lookahead"), ODD.parameters)
    assert str(flaw.fault).startswith("the drift of x is too low")


@pytest.mark.parametrize("count", [12, pytest.param(200, marks=pytest.mark.thorough)])
def test_no_model_makes_a_right_black_box_look_seeded_or_bounded(count):
    for number, model in enumerate(random_models(count, seed=3)):
        scheme = make_scheme(simulate=euler_engine([None, "antithetic"][number % 2]))
        edge = [{}, {"v0": 0}, {"sigma": 0}, {"feller": 0.03}, {"kappa": 0}][number % 5]
        flaws = check.flaws_of(
            Series(model.replace(**edge).parameters, scheme), ("v", "x"), lambda *_: []
        )
        assert [flaw.limit for flaw in flaws] == [Limit.IN_LAW], model


def test_a_probe_has_the_noise_of_a_step():
    weights, w, b, area = probes._rule(0.6, 12, 3, 3)
    assert [weights @ z**2 for z in (w, b, area)] == pytest.approx([0.6, 0.6, 0.05])
    # 2,048 values give their variance to 3%.
    variances = probes.random_noise(0.6).var(axis=(1, 2))
    assert variances == pytest.approx([0.6, 0.6, 0.05], rel=0.12)
