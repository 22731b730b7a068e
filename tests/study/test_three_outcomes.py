"""A scheme converges path by path, or in law only, or to another limit. Only the last is wrong."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

from cirheston_cli import european_price, load_plugin, load_study, make_scheme, scheme_price
from cirheston_cli.core.walk.layout import Series
from cirheston_cli.study.consistency import by_sampling
from cirheston_cli.study.consistency.check import flaws_of
from cirheston_cli.study.consistency.faults import Limit
from cirheston_cli.study.lookup import find_scheme
from tests.support.commands import SAMPLES, read, refusal, run, table, words, write
from tests.support.engines import SLIPS, euler_engine, pyfeng_engine
from tests.support.models import CALM, ODD, ROUGH, random_models

MILD, SPX = SAMPLES / "mild.yaml", SAMPLES / "spx.json"
PUT = "--payoff put --strike 100"


def alone(name):
    return f"--plugin {SAMPLES}/{name}.py --scheme {name}"


def accusations(scheme, model=ODD):
    flaws = flaws_of(Series(model.parameters, scheme), model.quantities)
    return [str(flaw.fault) for flaw in flaws if flaw.limit is Limit.ANOTHER]


def limits(scheme, model=ODD):
    return {flaw.quantity: flaw.limit for flaw in flaws_of(Series(model.parameters, scheme))}


def edited(name, old, new):
    source = (SAMPLES / f"{name}.py").read_text()
    assert old in source
    return load_plugin(write("edited.py", source.replace(old, new)))


def test_fte_with_the_price_first_gets_ftes_advice():
    both = f"{MILD} {alone('price_first')} --scheme FTE"
    advice = table(f"advise {both} {PUT} --tolerance 0.02 --levels 0..6")
    assert advice["status"].tolist() == ["within"] * 2 and advice["N"].tolist() == [16, 16]
    assert advice["bias"][0] == pytest.approx(advice["bias"][1], abs=1e-6)


def test_its_errors_are_valid_but_against_another_schemes_path():
    both = f"{MILD} {alone('price_first')} --scheme FTE --levels 4..7 --paths 2000"
    own = run(f"simulate {both} --out r")
    assert "Warning" not in own.stderr
    mine, fte = (rows for _, rows in read("r/errors.csv").groupby("scheme", sort=False))
    noise = np.hypot(mine["stderr"], fte["stderr"].to_numpy())
    assert (abs(mine["error"] - fte["error"].to_numpy()) < 4 * noise).all()

    for reference, marked in (("QE-M", "price_first"), ("price_first", "FTE")):
        said = run(f"simulate {both} --reference 9 --reference-scheme {reference} --out {marked}")
        assert "price_first cannot be compared with another scheme's path" in said.stderr
        errors = read(f"{marked}/errors.csv")
        assert set(errors[errors["note"].str.contains("not comparable")]["scheme"]) == {marked}
    minimal = run(f"minimal-error {MILD} {alone('price_first')} --levels 2..2 --paths 64")
    assert "cannot be compared" in minimal.stderr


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


def test_a_discrete_step_converges_in_law_only():
    command = (
        f"simulate {MILD} --set kind=cir {alone('discrete')} --levels 2..6 --paths 200 --out r"
    )
    said = run(command)
    assert "discrete converges in law only" in said.stderr and "inconsistent" not in said.output
    assert set(read("r/errors.csv")["note"]) == {"converges in law only"}
    assert (
        "1 series of discrete converge in law only"
        in Path(run("report r").stdout.strip()).read_text()
    )
    assert "converges in law only" in words(run("rates r/errors.csv").stdout)


def test_a_discrete_step_gets_its_bias_and_it_is_alfonsis():
    mine = f"--plugin {SAMPLES}/discrete.py --scheme discrete+trapezoid --scheme alfonsi2"
    bias = table(f"bias {MILD} {mine} {PUT} --levels 1..3 --paths 500").set_index("scheme")
    paired, built_in = bias.loc["discrete+trapezoid"], bias.loc["alfonsi2"]
    np.testing.assert_allclose(paired["bias"], built_in["bias"], atol=1e-4)
    assert not paired["note"].str.contains("inconsistent").any()


def test_eulers_step_for_x_does_not_suit_a_discrete_variance():
    [model], scheme = load_study(MILD).models, load_plugin(SAMPLES / "discrete.py")
    [account] = accusations(scheme, model)
    assert account.endswith("Use --scheme discrete+trapezoid")
    # The limit is the model in which rho is times the correlation of w with its three values.
    weaker = model.replace(rho=model.rho * 2 * math.sqrt(3) * norm.pdf(norm.ppf(5 / 6)))
    found = scheme_price(model, scheme, 1024, 100, "put")
    assert found == pytest.approx(european_price(weaker, 100, "put"), abs=2e-4)
    assert found.bias > 0.009


def test_a_discrete_step_with_a_wrong_variance_is_still_found():
    assert accusations(edited("discrete", "sqrt(3.0)", "1.5"))[0].startswith(
        "the variance of v is too low"
    )


def signs_of_b(x, v, v_next, w, b, h, m):
    noise = m.rho * w + m.rho_bar * math.copysign(math.sqrt(h), b)
    return x + (m.mu - m.dividend - v / 2) * h + math.sqrt(v) * noise


def minus_b(x, v, v_next, w, b, h, m):
    return x + (m.mu - m.dividend - v / 2) * h + math.sqrt(v) * (m.rho * w - m.rho_bar * b)


def euler(u, w, h, m):
    return u + m.kappa * (m.theta - max(u, 0.0)) * h + m.sigma * math.sqrt(max(u, 0.0)) * w


@pytest.mark.parametrize("start", [None, lambda m: m.v0])
@pytest.mark.parametrize(
    ("log_price", "limit"), [(signs_of_b, Limit.IN_LAW), (minus_b, Limit.ON_OTHER_NOISE)]
)
def test_x_may_leave_the_path_while_v_stays_on_it(log_price, limit, start):
    assert limits(make_scheme(euler, log_price=log_price, start=start)) == {"x": limit}


def test_exact_steps_get_advice():
    command = f"advise {MILD} {alone('exact_steps')} {PUT} --tolerance 0.5 --levels 0..8"
    [row] = table(command).to_dict("records")
    assert row["status"] == "within" and row["N"] <= 16
    assert "were left undecided" in row["note"]


def test_a_fixed_seed_is_refused_where_it_would_spoil_a_sample():
    for command in ("bias", "advise --tolerance 1", "price --rmse 1"):
        said = refusal(f"{command} {MILD} {alone('own_seed')} {PUT}")
        assert "own_seed cannot be sampled" in said and "fixed seed" in words(said)
    said = run(f"simulate {MILD} {alone('own_seed')} --levels 2..4 --paths 100")
    assert "its seed is fixed" in words(said.stdout)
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


def test_a_cap_that_the_variance_reaches_fails_the_check():
    terms = "--payoff put --strike 90% --tolerance 0.1vol --levels 7..7 --check"
    said = run(f"advise {SPX} {alone('capped')} {terms}", exits=1)
    assert "its variance is capped at 0.5, where the model's reaches 1.4" in said.stderr
    assert "capped inconsistent" in words(said.stdout)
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


def test_a_bias_that_does_not_fall_is_named_and_a_slow_one_is_not():
    terms = "--payoff put --strike 60% --levels 6..9 --paths 200"
    run(f"bias {SPX} {alone('capped')} --scheme FTE {terms} --out r")
    rates = read("r/weak_rates.csv")
    assert rates["note"].str.contains("the bias does not fall").tolist() == [True, False]
    slow = f"--model model5 --set feller=0.03 --scheme AE {PUT} --levels 8..11 --paths 200"
    assert "does not fall" not in run(f"bias {slow}").output
    level = f"--model model5 --set feller=0.001 --scheme AE {PUT} --levels 0..5 --paths 200"
    assert "no bias falls there" in words(run(f"advise {level} --tolerance 0.01").stdout)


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


def test_a_solve_is_as_sharp_as_the_built_in_scheme_with_its_paths():
    terms = "--payoff put --strike 90% --base-steps 4 --levels 0..0 --paths 2000"
    theirs, ours = table(f"bias {SPX} {alone('quantlib_step')} --scheme QE-M {terms}").to_dict(
        "records"
    )
    assert theirs["bias"] == pytest.approx(ours["bias"], abs=1e-6) == pytest.approx(1.515, abs=2e-3)
    assert theirs["bias_stderr"] == pytest.approx(ours["bias_stderr"], rel=0.01)
    assert "QE-M on the same paths is its control variate" in theirs["note"]


def test_a_scheme_that_is_only_near_a_built_in_one_gets_its_own_bias():
    source = (
        (SAMPLES / "price_first.py").read_text().replace("(m.theta - p)", "(m.theta - abs(v[k]))")
    )
    command = f"bias --model model5 --plugin {write('mine.py', source)} --scheme mine"
    bias = table(
        f"{command} --scheme euler-id-sym-pos --scheme FTE {PUT} --levels 2..2 --paths 4e4"
    )
    mine, same, fte = bias.to_dict("records")
    assert (
        abs(mine["bias"] - same["bias"]) < 4 * mine["bias_stderr"] < abs(mine["bias"] - fte["bias"])
    )
    assert mine["bias_stderr"] < mine["price_stderr"] / 3


@pytest.mark.parametrize("slip", SLIPS)
def test_a_black_box_with_a_slip_has_another_limit(slip):
    assert len(accusations(make_scheme(simulate=euler_engine(slip)))) == 1


@pytest.mark.parametrize("slip", SLIPS)
def test_the_prices_alone_show_a_slip(slip):
    assert len(accusations(make_scheme(simulate=euler_engine(slip, with_v=False)))) == 1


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
    assert by_sampling.wrong_moments(find_scheme(name), 1 / 16) == []


def test_a_wrong_built_in_one_has():
    [flaw] = by_sampling.wrong_moments(find_scheme("FTE+lookahead"), 1 / 16)
    assert str(flaw.fault).startswith("the drift of x is too low")


@pytest.mark.parametrize("count", [12, pytest.param(200, marks=pytest.mark.thorough)])
def test_no_model_makes_a_right_black_box_look_seeded_or_bounded(count):
    for number, model in enumerate(random_models(count, seed=3)):
        scheme = make_scheme(simulate=euler_engine([None, "antithetic"][number % 2]))
        edge = [{}, {"v0": 0}, {"sigma": 0}, {"feller": 0.03}, {"kappa": 0}][number % 5]
        flaws = flaws_of(
            Series(model.replace(**edge).parameters, scheme), ("v", "x"), lambda *_: []
        )
        assert [flaw.limit for flaw in flaws] == [Limit.IN_LAW], model
