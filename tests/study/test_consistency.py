from math import sqrt
from pathlib import Path

import numpy as np
import pytest

from cirheston_cli import Study, fit_rates, load_plugin, make_scheme, open_run, simulate
from cirheston_cli.core.schemes import SCHEMES
from cirheston_cli.core.walk.layout import Series
from cirheston_cli.study.catalog import built_in
from cirheston_cli.study.consistency.check import flaws_of
from cirheston_cli.study.lookup import find_scheme
from tests.support.commands import SAMPLES, SMALL, read, run, words, write
from tests.support.models import COUPLED, MODELS, ODD, random_models

EDGES = [{}, {"sigma": 0}, {"sigma": 1e-10}, {"kappa": 0}, {"rho": 1}, {"rho": -1}, {"v0": 0}]
EDGES += [
    {"theta": 0},
    {"kappa": 500},
    {"s0": 1e6, "dividend": 0.3},
    {"v0": 1e-4, "theta": 1e-4, "T": 1e-3},
]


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


def test_a_scheme_that_sticks_at_zero_is_marked_and_fails_the_check():
    both = f"--model model5 --scheme FTE --plugin {SAMPLES}/stuck.py --paths 500 --levels 3..8"
    warning = run(f"simulate {both} --out r").stderr
    assert "stuck does not converge to the model. On model5, its variance stays at zero" in warning
    assert set(read("r/rates.csv").query("scheme == 'stuck'")["note"]) == {"inconsistent scheme"}
    check = "rates r --check r/rates.csv --tolerance 0.01"
    assert "fails for stuck" in run(check, exits=1).stderr
    run(f"{check} --scheme FTE")
    printed = run(f"advise {both} --scheme stuck --payoff put --strike 100 --tolerance 0.5 --out a")
    assert "stuck inconsistent" in words(printed.stdout)
    assert "no quadrature, since the step jumps at zero" in printed.stderr


def test_a_wrong_limit_runs_and_is_marked_everywhere():
    source = (
        SAMPLES / "wrong_limit.py"
    ).read_text() + "def order(nu, quantity, norm, p): return 1\n"
    result = run(
        f"simulate {SMALL} --scheme FTE+lookahead --plugin {write('mine.py', source)} --out r"
    )
    assert "the drift of v is off by sigma^2/4 = 0.093" in result.stderr
    assert "the drift of x is off by rho sigma/2 = -0.21" in result.stderr
    assert "FTE+lookahead x, mine v, mine x: inconsistent scheme" in words(result.stdout)
    for file in ("r/errors.csv", "r/rates.csv"):
        rows = read(file)
        wrong = (rows["scheme"] == "mine") | (rows["scheme"] + rows["quantity"] == "FTE+lookaheadx")
        assert rows["note"].eq("inconsistent scheme").equals(wrong)
        assert rows["proved"].isna().equals(wrong)
    [figure] = open_run("r").plot()
    marks = [
        ["WRONG" in text.get_text() for text in axes.get_legend().get_texts()[:3]]
        for axes in figure.axes
    ]
    assert marks == [[False, False, True], [False, True, True]]
    assert "mine does not converge to the model" in Path(run("report r").stdout.strip()).read_text()


def test_a_reference_scheme_is_checked_too():
    assert (
        "FTE+lookahead does not"
        in run(f"simulate {SMALL} --reference 9 --reference-scheme FTE+lookahead").stderr
    )


def test_a_step_that_draws_its_own_area_is_pointed_to_the_argument():
    source = built_in("plugins")["taylor"].read_text().replace(", area: float", "")
    drawn = "    area = sqrt(h / 12) * np.random.standard_normal()\n    v = "
    write("mine.py", "import numpy as np\n" + source.replace("    v = ", drawn))
    result = run(f"simulate {SMALL} --plugin mine.py --out r")
    assert "mine converges in law only" in result.stderr and "does not" not in result.stderr
    assert "for the Lévy area H write step(u, w, h, m, area)" in result.stderr
    assert "mine v, mine x: converges in law only" in words(result.stdout)
    assert "fails for mine" in run("rates r --check r/rates.csv --tolerance 0.01", exits=1).stderr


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


def test_against_the_best_scheme_a_wrong_limit_does_not_fall():
    best = {"reference": 13, "reference_scheme": "QE-M", "levels": (6, 9), "paths": 4000}
    rates = fit_rates(simulate(Study(models="model2", schemes="FTE, FTE+lookahead", **best)))
    right, wrong = rates.query("quantity == 'x'")["rate"]
    assert right == pytest.approx(0.5, abs=0.05)
    assert abs(wrong) < 0.03


def test_milstein_with_ijk_has_the_best_constant():
    study = Study(models="model3", schemes="implicit-milstein+ijk, FTE", levels=11, paths=20_000)
    best, euler_error = simulate(study).query("quantity == 'x'")["error"]
    m = MODELS["model3"].parameters
    assert best == pytest.approx(0.1410 * m.sigma * m.rho_bar * m.T / np.sqrt(2048), rel=0.02)
    assert euler_error > 1.5 * best
