"""An engine that can be called. `make engines` runs the slow tests here."""

import itertools
import re
from pathlib import Path

import numpy as np
import pytest

from cirheston_cli import (
    InputError,
    RunError,
    Study,
    european_price,
    open_run,
    option_bias,
    scheme_price,
    verify,
)
from tests.support.commands import ROOT, SAMPLES, contents, read, refusal, run, words, write
from tests.support.engines import (
    ODDITIES,
    euler_engine,
    exact_engine,
    pyfeng_engine,
    qe_engine,
    quantlib_engine,
    with_a_factor,
)
from tests.support.models import CALM, MODELS, ODD, ROUGH

ENGINE, ADAPTER = ROOT / "examples/engine.py", ROOT / "examples/adapter.py"
GATE = {"steps": 52, "payoff": "put", "strike": "90%", "tolerance": "0.2vol"}
GATE_OPTIONS = " ".join(f"--{key} {value}" for key, value in GATE.items())
slow = pytest.mark.engines

CAUSES = {
    "rho flipped": "a flipped sign of rho: ",
    "rho dropped": "rho left out: ",
    "no root in rho_bar": "no root in sqrt(1 - rho²): ",
    "a normal twice": "one normal used twice: ",
    "v0 as a volatility": "v0 taken as a volatility: ",
    "sigma squared": "sigma squared: ",
    "no root of v": "no root of v in the noise: ",
    "no -v/2": "no -v/2 in the drift of x: the drift of x is too high",
    "no rate": "no rate in the drift: the drift of x is too low",
    "v from the end": "v taken from the end of the step: ",
    "no dividend": "no dividend in the drift: ",
    "Milstein without -h": "Milstein's term without its -h: ",
    "capped": "its variance is capped at 0.15",
    "stuck": "its variance stays at zero",
    "a step short": "one step short: with 4 steps, its paths have only",
    "a step long": "it takes one step too many",
}
_QUICK = "capped", "a step short", "a step long", "stuck"


@pytest.mark.parametrize("with_v", [True, False])
@pytest.mark.parametrize(
    "slip", [slip if slip in _QUICK else pytest.param(slip, marks=slow) for slip in CAUSES]
)
def test_a_slip_is_called_wrong_with_its_cause(slip, with_v):
    model = MODELS["model5"].replace(dividend=0.02 * (slip == "no dividend"))
    found = verify(euler_engine(slip, with_v), model)
    assert not found and found.verdict == "wrong" and found.schemes == []
    cause = found.cause
    if (slip, with_v) == ("no rate", False):
        # Without v, the reading stands between the name and the symptom.
        cause, count = re.subn(r"the rate less the dividend is too low[^;]* for 0.05; ", "", cause)
        assert count == 1
    assert cause.startswith(CAUSES[slip])
    assert found.cause in words(repr(found))


@slow
def test_an_engine_without_a_dividend_is_right_for_a_model_without_one_and_is_told_of_it():
    found = verify(euler_engine("no dividend"))
    assert found and "would be wrong for a model with both a rate and a dividend" in found.note


@slow
def test_without_v_a_wrong_parameter_is_read_and_takes_no_other_slips_name():
    found = verify(with_a_factor(euler_engine(with_v=False), "kappa", 2))
    assert found.cause.startswith("kappa is 100% high")


@slow
def test_scrambled_points_are_not_taken_for_a_fixed_seed():
    found = verify(SAMPLES / "halton_in_time.py", SAMPLES / "desk.yaml", paths=256)
    assert found.cause.startswith("the correlation between steps") and "seed" not in found.note


def changed(change, with_v=False):
    """FTE, with something done to what it returns."""
    engine = euler_engine(with_v=with_v)
    return lambda m, steps, paths, seed: change(engine(m, steps, paths, seed))


@pytest.mark.parametrize(
    "change",
    [
        lambda s: s[:, :-1],
        lambda s: np.hstack([s[:, :-1], s[:, -2:-1]]),
        lambda s: np.hstack([s[:, :1], s[:, :-1]]),
        lambda s: np.hstack([s[:, :-1], 0 * s[:, :1]]),
    ],
)
def test_a_missing_last_step_is_found_however_the_array_is_filled(change):
    found = verify(changed(change))
    assert found.verdict == "wrong" and found.cause.startswith("one step short")


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda sv: (np.log(sv[0]), sv[1]), "and not s0 = 100"),
        (lambda sv: sv[::-1], "give the prices first"),
        (lambda sv: (sv[0], np.sqrt(sv[1])), "give variances, and not volatilities"),
        (lambda sv: (None, sv[1]), "--set kind=cir"),
    ],
)
def test_a_mistake_of_the_adapter_is_no_accusation(change, said):
    found = verify(changed(change, with_v=True))
    assert not found and found.verdict == "undecided" and said in found.note


@slow
@pytest.mark.parametrize("kept", [lambda m: ODD.parameters, lambda m: m._replace(T=ODD.T)])
def test_an_engine_with_its_own_parameters_is_judged_under_them(kept):
    def simulate(m, steps, paths, seed):
        return euler_engine()(kept(m), steps, paths, seed)

    found = verify(simulate, ODD, steps=16)
    assert found.schemes == ["FTE"] and "only its paths under yours" in found.note
    assert verify(simulate, ODD.replace(T=0.5, rho=0.6), steps=16).verdict == "wrong"


@slow
def test_the_variance_alone_can_be_verified():
    cir = ODD.replace(kind="cir")
    assert "FTE" in verify(changed(lambda sv: (None, sv[1]), True), cir).schemes
    assert verify(euler_engine("sigma squared"), cir).cause.startswith("sigma squared")


@slow
def test_a_cap_out_of_the_models_reach_is_a_remark():
    found = verify(euler_engine("capped"), CALM.replace(sigma=0.1))
    assert "capped at 0.15, which this model hardly ever reaches" in found.note
    assert found.verdict == "consistent"


@slow
def test_a_fault_at_zero_alone_does_not_pass_and_a_slow_scheme_does():
    assert "near v = 0" in verify(euler_engine("back to theta")).note
    assert verify(euler_engine("tamed"))


def enforcing_feller(engine, key, least=1):
    def simulate(m, steps, paths, seed):
        share = min(2 * m.kappa * m.theta / m.sigma**2 / least, 1)
        value = m.sigma * share**0.5 if key == "sigma" else getattr(m, key) / share
        return engine(m._replace(**{key: value}), steps, paths, seed)

    return simulate


def bounding(engine, key, low, high):
    def simulate(m, steps, paths, seed):
        m = m._replace(**{key: float(np.clip(getattr(m, key), low, high))})
        return engine(m._replace(rho_bar=(1 - m.rho**2) ** 0.5), steps, paths, seed)

    return simulate


def with_new_numbers(engine):
    """No two calls share their random numbers."""
    seeds = itertools.count()
    return lambda m, steps, paths, seed: engine(m, steps, paths, next(seeds))


def on_whole_days(engine, in_a_year):
    def simulate(m, steps, paths, seed):
        return engine(m._replace(T=max(round(in_a_year * m.T), 1) / in_a_year), steps, paths, seed)

    return simulate


@slow
@pytest.mark.parametrize(
    ("engine", "model"),
    [
        (enforcing_feller(euler_engine(), "kappa"), MODELS["model4"]),
        (on_whole_days(enforcing_feller(euler_engine(with_v=False), "sigma"), 365), ROUGH),
        # This one fits foster, which is not defined where the guard would rule it out.
        (enforcing_feller(qe_engine(with_v=False), "theta"), ODD.replace(T=0.1, feller=0.7)),
        # Under this model the guard moves kappa by only 5%.
        (enforcing_feller(euler_engine(with_v=False), "kappa"), ODD.replace(feller=0.95)),
        (enforcing_feller(euler_engine(with_v=False), "theta", 0.5), ODD.replace(feller=0.47)),
    ],
)
def test_an_engine_that_enforces_the_feller_condition_does_not_pass(engine, model):
    found = verify(with_new_numbers(engine), model, steps=13)
    assert found.verdict == "undecided" and "to meet the Feller condition" in found.note
    assert "worth up to" not in found.note and not found.schemes


@slow
@pytest.mark.parametrize(
    ("guard", "key", "limits", "changes"),
    [
        (enforcing_feller, "theta", [0.5], {"feller": 0.45}),
        (enforcing_feller, "kappa", [1.1], {"feller": 1}),
        (bounding, "sigma", [0, 2], {"sigma": 2.05}),
    ],
)
def test_a_parameter_that_the_engine_replaces_is_named(guard, key, limits, changes):
    engine = guard(qe_engine(with_v=False), key, *limits)
    found = verify(engine, ODD.replace(**changes), steps=13)
    assert (
        found.verdict == "undecided" and f"stay the same when your {key} is changed" in found.note
    )


def refusing_a_tiny_sigma(engine):
    """No parameter can be read off it without v."""

    def simulate(m, steps, paths, seed):
        if m.sigma < 0.01:
            raise ValueError("sigma is out of range")
        return engine(m, steps, paths, seed)

    return simulate


@slow
@pytest.mark.parametrize(
    ("wrapped", "said"),
    [
        (lambda engine: engine, "stay the same when your mu is changed"),
        (with_new_numbers, "the rate less the dividend is too low"),
    ],
)
def test_an_engine_that_fails_on_the_test_models_is_still_held_to_the_users(wrapped, said):
    engine = refusing_a_tiny_sigma(bounding(euler_engine(with_v=False), "mu", 0, 0.3))
    found = verify(wrapped(engine), ODD.replace(mu=0.35))
    assert found.verdict == "undecided" and said in found.note.lower()


@slow
def test_a_parameter_that_is_only_rounded_is_not_taken_for_one_that_is_replaced():
    def simulate(m, steps, paths, seed):
        return euler_engine()(m._replace(theta=round(m.theta, 4)), steps, paths, seed)

    assert verify(simulate, ODD.replace(v0=0.004, theta=0.0036, sigma=0.1), steps=1)


@slow
@pytest.mark.parametrize(("with_v", "in_a_year", "off"), [(False, 365, 4.1), (True, 252, 0.79)])
def test_a_rounded_maturity_is_named_and_no_other_parameter(with_v, in_a_year, off):
    found = verify(on_whole_days(euler_engine(with_v=with_v), in_a_year), ODD.replace(T=0.02))
    named = re.fullmatch(r"T is ([\d.]+)% low, as if it were [\d.]+ for 0.02", found.cause)
    assert named and float(named[1]) == pytest.approx(off, abs=0.25)


@slow
def test_a_bound_on_rho_is_found_where_rho_cannot_be_read():
    engine = bounding(exact_engine, "rho", -0.9, 0.9)
    found = verify(
        lambda m, steps, paths, seed: engine(m, steps, paths, seed)[0], ODD.replace(rho=-0.97)
    )
    assert found.verdict == "undecided" and "stay the same when your rho is changed" in found.note


@slow
@pytest.mark.parametrize(
    ("key", "low", "high", "with_v"),
    [("sigma", 0.01, 5, False), ("v0", 0.002, 0.12, False), ("v0", 0.002, 0.12, True)],
)
def test_a_bound_on_an_input_that_leaves_the_users_model_alone_is_no_fault(key, low, high, with_v):
    found = verify(bounding(euler_engine(with_v=with_v), key, low, high), ODD, steps=13)
    assert found and "capped" not in found.note


@slow
def test_a_guard_that_leaves_the_users_model_alone_is_no_fault():
    assert verify(enforcing_feller(euler_engine(), "kappa"), ODD.replace(feller=1), steps=13)


@slow
@pytest.mark.parametrize("in_a_year", [365, 252])
def test_an_unknown_scheme_that_rounds_a_short_maturity_is_not_accused(in_a_year):
    found = verify(on_whole_days(euler_engine("four steps in one"), in_a_year))
    assert found and ("only at your values" in found.note) == (in_a_year == 252)


@slow
@pytest.mark.parametrize("oddity", ["Milstein", "two values"])
def test_a_maturity_that_is_rounded_by_very_little_is_no_accusation(oddity):
    model = ODD.replace(v0=0.04, kappa=1, theta=0.04, sigma=0.25, T=1)
    assert verify(on_whole_days(euler_engine(oddity), 252), model, seed=0)


@slow
@pytest.mark.parametrize("number", [n for n, one in enumerate(ODDITIES) if one != "no seed"])
def test_an_odd_engine_is_consistent(number):
    oddity, model = ODDITIES[number], [ODD, ROUGH, MODELS["model1"]][number % 3]
    found = verify(euler_engine(oddity, with_v=number % 2 == 0), model, seed=number)
    is_fte = oddity not in ("four steps in one", "two values", "Euler on s", "Milstein", "tamed")
    assert found and found.schemes == ["FTE"] * is_fte


@slow
@pytest.mark.parametrize("edge", [{"sigma": 0}, {"kappa": 0}, {"v0": 0}, {"rho": -1}])
def test_a_model_at_an_edge_gets_an_answer(edge):
    assert "FTE" in verify(euler_engine(), ODD.replace(**edge)).schemes


@slow
@pytest.mark.parametrize(
    ("discretisation", "name"),
    [
        ("FullTruncation", "FTE"),
        ("PartialTruncation", "PTE"),
        ("Reflection", "SE"),
        ("QuadraticExponentialMartingale", "QE-M"),
    ],
)
def test_quantlibs_schemes_are_named(discretisation, name):
    assert verify(quantlib_engine(discretisation)).schemes == [name]


@slow
@pytest.mark.parametrize(
    ("sampler", "name"),
    [("chi-square", "exact-variance"), ("gamma", "exact-variance"), ("poisson", "poisson")],
)
def test_pyfengs_samplers_pass(sampler, name):
    assert verify(pyfeng_engine(sampler)).schemes == [name]


@slow
def test_financepy_is_a_step_short_and_sound_otherwise():
    from financepy.models.heston import get_paths

    def adapter(scheme, extra_steps):
        def simulate(m, steps, paths, seed):
            numbers = m.s0, m.mu, m.dividend, m.v0, m.kappa, m.theta, m.sigma, m.rho
            h = m.T / steps
            return get_paths(*numbers, m.T + extra_steps * h, h, paths, seed, scheme)

        return simulate

    for scheme in (1, 2, 3):
        assert verify(adapter(scheme, 0)).cause.startswith("one step short")
    assert verify(adapter(3, 1.5)).schemes == ["QE-M"]
    m = MODELS["model3"]
    assert "one step short" in repr(verify(adapter(2, 0)(m.parameters, 12, 50_000, 1), m))


@slow
def test_the_guides_gate_fails_when_fte_is_swapped_for_reflection():
    """The guide's own example shows that it passes with FTE."""
    swapped = write("swapped.py", ADAPTER.read_text().replace("FullTruncation", "Reflection"))
    said = words(run(f"verify --model model5 --plugin {swapped} {GATE_OPTIONS}", exits=1).stdout)
    assert "Verdict: consistent" in said and "like SE" in said and "outside the tolerance" in said


def test_the_gate_is_one_assert():
    assert verify(ENGINE, "model5", **GATE)
    reflects = ENGINE.read_text().replace("np.maximum(state, 0)", "state = abs(state)")
    found = verify(write("swapped.py", reflects), "model5", **GATE)
    assert not found and (found.verdict, found.schemes) == ("consistent", ["SE"])
    assert "outside the tolerance" in repr(found)
    [row], true = found.bias.to_dict("records"), scheme_price("model5", "SE", 52, 90, "put").bias
    assert row["method"] == "sampled" and abs(row["bias"] - true) < 4 * row["bias_stderr"]
    assert row["scheme_bias"] == pytest.approx(true)


def with_an_annual_rate(m, steps, paths, seed):
    return euler_engine()(m._replace(mu=np.log1p(m.mu)), steps, paths, seed)


def test_a_slip_that_still_fits_a_scheme_does_not_pass_on_that_schemes_bias():
    model, terms = MODELS["model3"].replace(mu=0.06), {"steps": 16, "payoff": "call", "strike": 100}
    # The payoff is still discounted at the right rate.
    true = scheme_price(model.replace(dividend=0.06 - np.log1p(0.06)), "FTE", 16, 100, "call")
    true -= european_price(model, 100, "call")
    tolerance = 0.9 * abs(true)
    dump = with_an_annual_rate(model.parameters, 16, 8000, 1)
    found = verify(dump, model, **terms, tolerance=tolerance)
    [row] = found.bias.to_dict("records")
    assert "FTE" in found.schemes and abs(row["scheme_bias"]) < tolerance
    assert not found and abs(row["bias"] - true) < 4 * row["bias_stderr"]
    assert row["status"] == "undecided" and row["paths_needed"] > row["paths"]


def test_an_engine_that_is_a_step_has_a_quadrature_of_its_own():
    found = verify(ROOT / "examples/milstein.py", "model3", **GATE | {"tolerance": "0.1vol"})
    assert found and found.bias["method"].item() == "quadrature"


def test_a_contract_without_an_exact_price_is_set_against_a_sharper_one():
    terms = {"payoff": "asian-put", "strike": 100, "fixings": 4}
    found = verify(ENGINE, "model5", steps=4, tolerance=0.2, **terms)
    fte = option_bias(Study(models="model5", schemes="FTE", levels=0, **terms)).iloc[0]
    [row] = found.bias.to_dict("records")
    assert abs(row["bias"] - fte["bias"]) < 4 * np.hypot(row["bias_stderr"], fte["bias_stderr"])
    assert row["price_stderr"] < row["bias_stderr"] < 1.1 * row["price_stderr"]
    assert row["status"] == "outside" and fte["bias"] > 0.2


def test_a_fixed_seed_has_only_the_paths_of_one_call():
    found = verify(euler_engine("fixed seed"), **GATE | {"steps": 8, "tolerance": 0.4})
    assert found.bias["paths"].item() == 2**14 and "seed is fixed" in found.note


@slow
def test_the_bias_of_an_unknown_scheme_is_sampled_until_it_decides():
    terms = GATE | {"steps": 8, "tolerance": 0.08}
    [row] = verify(euler_engine("four steps in one"), **terms).bias.to_dict("records")
    true = scheme_price("model5", "FTE", 32, 90, "put").bias
    assert (row["method"], row["status"]) == ("sampled", "within") and row["paths"] > 2**14
    assert abs(row["bias"] - true) < 4 * row["bias_stderr"]
    found = verify(euler_engine("four steps in one"), **terms, max_paths=0)
    assert not found and "paths would decide it" in found.bias["note"].item()


def test_the_folder_holds_the_verdict_and_a_report_that_stands_alone():
    shown = run(f"verify --plugin {ENGINE} {GATE_OPTIONS} --out r").stdout
    assert len(shown.splitlines()) < 24
    [row] = read("r/verdict.csv").to_dict("records")
    assert (row["source"], row["verdict"], row["schemes"]) == ("function", "consistent", "FTE")
    assert row["cause"] == "" and row["note"].startswith("It could not have seen")
    report = Path("r/report.html").read_text()
    for part in ("def simulate", "Full truncation Euler", "Lord, Koekkoek", "variance of v"):
        assert part in report

    before = contents("r")
    opened = open_run("r")
    assert opened and opened.schemes == ["FTE"] and opened.bias["status"].item() == "within"
    run("report r")
    run("verify r --plugin r/plugins/engine.py")
    assert contents("r") == before
    run("verify r --plugin r/plugins/engine.py --tolerance 0.01 --max-paths 0", exits=1)
    assert not open_run("r")
    assert "has no rates" in refusal("rates r") and "has no figures" in refusal("plot r")
    Path("r/facts/verdict.json").unlink()
    with pytest.raises(RunError, match="holds no verdict"):
        open_run("r")


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("", "verify takes one engine"),
        (f"--plugin {ENGINE} --dump {ENGINE}", "verify takes one engine"),
        (f"--plugin {ENGINE} --payoff put --strike 90", "--steps 52"),
        (f"--plugin {ENGINE} --tolerance 1", "needs an option"),
        (f"--plugin {ENGINE} --steps 10 --payoff asian-put --strike 9 --fixings 4", "multiple"),
        (f"--plugin {ENGINE} --steps 16777216", "past the limit of 131,072 steps"),
        (f"--model model5 --dump {ENGINE} --steps 16777216", "past the limit of 131,072 steps"),
        (f"--dump {ENGINE}", "Say which model"),
        ("--model model5 --dump nothing.npz", "nothing.npz: no such file"),
    ],
)
def test_a_request_that_cannot_be_met_is_refused(options, said):
    assert said in refusal(f"verify {options}")


def test_a_payoff_on_v_needs_v_and_a_failing_engine_leaves_no_folder():
    with pytest.raises(InputError, match="needs v"):
        verify(euler_engine(with_v=False), steps=4, payoff="bond")
    broken = write("broken.py", ENGINE.read_text().replace("m.rho_bar", "m.rhobar"))
    assert "broken.py, line 14" in words(run(f"verify --plugin {broken} --out r", exits=1).stderr)
    assert not Path("r").exists()


def test_an_engine_that_now_fails_loses_its_verdict(monkeypatch):
    late = "assert steps != int(os.environ['FAILS_AT']); return s, v"
    write("mine.py", ENGINE.read_text().replace("return s, v", late) + "import os\n")
    monkeypatch.setenv("FAILS_AT", "0")
    run("verify --plugin mine.py --steps 12 --out r")
    monkeypatch.setenv("FAILS_AT", "12")
    assert "is withdrawn" in run("verify --plugin mine.py --steps 12 --out r", exits=1).stderr
    assert not [*Path("r").glob("*.csv"), *Path("r").glob("*.html")]
    assert "holds no verdict" in run("report r", exits=1).stderr and open_run("r/earlier")
