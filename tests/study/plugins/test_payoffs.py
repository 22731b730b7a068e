"""A user's payoff, on the prices or on v and its integral."""

import math
from pathlib import Path

import numpy as np
import pytest
import QuantLib as ql
from scipy.stats import ncx2

from cirheston_cli import (
    Model,
    RunError,
    Study,
    load_plugin,
    load_study,
    make_payoff,
    open_run,
    option_bias,
    price,
)
from cirheston_cli.exact.exact_law import ExactLaw
from cirheston_cli.exact.payoffs import Asian
from cirheston_cli.questions.bias import probe, quadrature
from tests.support.commands import ROOT, SAMPLES, read, refusal, run, table, words, write
from tests.support.models import ODD

BIAS = "bias --model model1 --scheme FTE --paths 300 --levels 0..2 --fixings 4 --strike 100"
ASIAN = """import numpy as np
def payoff(s, strike, m):
    return np.maximum(s[:, 1:].mean(axis=1) - strike, 0)
"""
RATES = Model(kind="cir", v0=0.03, kappa=0.5, theta=0.05, sigma=0.15, T=2, mu=0.04)
BOND_CALL = ROOT / "examples" / "bond_call.py"


def test_a_payoff_that_restates_the_asian_gives_its_numbers(monkeypatch):
    # A user's payoff has no twin, so here the Asian goes without its own.
    monkeypatch.setattr(Asian, "twin", None)
    monkeypatch.setattr(quadrature, "_entries", quadrature._entries.__wrapped__)
    printed = run(f"{BIAS} --payoff asian-call --plugin {write('mine.py', ASIAN)} --out r").stdout
    bias = read("r/bias.csv").groupby("payoff")[["N", "price", "bias", "bias_stderr"]]
    np.testing.assert_allclose(bias.get_group("mine"), bias.get_group("asian-call"), rtol=1e-7)
    assert "The asian-call has 4 equally spaced fixing dates" in words(printed)


def test_one_fixing_date_is_said_in_the_singular():
    terms = f"--payoff asian-call --plugin {write('mine.py', ASIAN)} --strike 100 --fixings 1"
    printed = words(run(f"bias --model model3 --scheme FTE --levels 0 --paths 99 {terms}").stdout)
    assert "The asian-call has one fixing date, at T." in printed
    assert "mine, on one fixing date:" in printed


def test_it_is_part_of_the_run_and_the_folder_never_runs_it():
    write("mine.py", ASIAN + "open('ran', 'w').close()")
    run(f"{BIAS} --plugin mine.py --out r")
    Path("ran").unlink()
    assert set(table("rates r")["payoff"]) == {"mine"}
    flags = refusal("bias r --paths 400").partition("; add ")[2]
    assert not Path("ran").exists()
    run(f"bias r --paths 400 {flags}")
    assert "mine: source" in refusal(f"{BIAS} --plugin {write('mine.py', ASIAN)} --out r")
    assert "is a payoff" in refusal("simulate --plugin mine.py")


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("1 / 0", "raised ZeroDivisionError: division by zero"),
        ("s", "returned the shape"),
        ("s.mean()", "returned the shape ()"),
        ("None", "returned nothing"),
        ("np.sqrt(s[:, -1] - strike)", "returned NaN"),
    ],
)
def test_a_broken_payoff_gets_one_line(body, message):
    write("mine.py", f"import numpy as np\ndef payoff(s, strike, m): return {body}")
    [line] = run(f"{BIAS} --plugin mine.py --quiet", exits=1).stderr.splitlines()
    assert f"the payoff mine {message}" in line


def test_the_usual_names_lead_to_the_right_thing():
    run(f"{BIAS} --payoff call --payoff up-and-out-call --out r")
    run("bias r --paths 400")
    assert set(read("r/bias.csv")["payoff"]) == {"european-call", "up-and-out-call"}


def test_the_variance_swap_needs_no_strike_and_is_worth_the_mean_variance():
    [row] = table(
        "price --model model3 --payoff variance-swap --fixings 52 --rmse 1e-4"
    ).itertuples()
    assert row.price == pytest.approx(0.04, abs=4e-4)
    warning = run(
        "bias --model model3 --scheme FTE --payoff variance-swap --levels 1 --paths 99"
    ).stderr
    assert "give --fixings" in warning


def test_a_bond_goes_with_kind_cir_and_needs_no_strike():
    printed = run(
        "bias --model model1 --set kind=cir --scheme FTE --payoff bond --levels 2..5 --out r"
    ).stdout
    assert "model1, FTE: bond, exact price 0.96" in printed
    assert read("r/bias.csv")["strike"].isna().all()
    run("report r")


def quantlib_call(strike):
    model = ql.CoxIngersollRoss(RATES.v0, RATES.theta, RATES.kappa, RATES.sigma)
    return model.discountBondOption(ql.Option.Call, strike, RATES.T, RATES.T + 1)


@pytest.mark.parametrize("scheme", ["QE-M", "poisson"])
def test_a_call_on_a_cir_bond_has_quantlibs_price(scheme):
    study = Study(
        models=RATES, schemes=scheme, payoffs=[load_plugin(BOND_CALL)], strikes=0.95, fixings=1
    )
    [row] = price(study, 2e-5).to_dict("records")
    assert abs(row["price"] - quantlib_call(0.95)) < 3 * row["rmse"] <= 6e-5
    assert abs(row["price"] - quantlib_call(0.9505)) > 3 * row["rmse"]


def test_its_bias_is_the_price_less_quantlibs_and_the_folder_opens():
    write("rates.yaml", "{kind: cir, v0: 0.03, kappa: 0.5, theta: 0.05, sigma: 0.15, T: 2}")
    terms = "--strike 0.95 --fixings 1 --levels 0..2 --scheme FTE,ivi --paths 2e4 --out r"
    said = run(f"bias rates.yaml --plugin {BOND_CALL} {terms}")
    assert "Warning" not in said.stderr
    bias = read("r/bias.csv")
    noise = np.hypot(bias["price_stderr"], bias["bias_stderr"])
    assert (abs(bias["price"] - quantlib_call(0.95) - bias["bias"]) < 4 * noise).all()
    assert (abs(bias["bias"]) > 4 * noise).any()
    np.testing.assert_allclose(open_run("r").bias["bias"], bias["bias"], rtol=1e-5)


@pytest.mark.parametrize("scheme", ["FTE", "ivi", "poisson"])
@pytest.mark.parametrize("grids", [{"levels": (0, 2)}, {"levels": 7}])
def test_the_last_date_has_what_the_built_in_payoffs_see(scheme, grids):
    def of_the_integral(s, strike, m, integral):
        assert (integral[:, 0] == 0).all()
        return np.exp(m.mu * m.T - strike * integral[:, -1])

    def of_v(s, strike, m, integral, v):
        assert v.shape == integral.shape == s.shape == (len(s), 4)
        return np.exp(m.mu * m.T - strike * v[:, -1]) * (v[:, 0] > 0)

    mine = [make_payoff(f, name=f.__name__) for f in (of_v, of_the_integral)]
    payoffs = [*mine, "laplace-variance", "laplace-integral"]
    keys = {"strikes": 5, "fixings": 3, "paths": 200, **grids}
    prices = option_bias(Study(models=ODD, schemes=scheme, payoffs=payoffs, **keys))["price"]
    np.testing.assert_allclose(*prices.to_numpy().reshape(2, -1), rtol=1e-6)


@pytest.mark.parametrize("scheme", ["FTE", "poisson"])
def test_an_earlier_date_has_its_own_values(scheme):
    def first(s, strike, m, v, integral):
        return np.exp(m.mu * m.T - 10 * v[:, 1] - 5 * integral[:, 1])

    study = Study(models=ODD, schemes=scheme, payoffs=[make_payoff(first)], fixings=4, levels=6)
    [row] = option_bias(study.replace(paths=4000)).to_dict("records")
    for time, is_right in ((ODD.T / 4, True), (ODD.T / 2, False)):
        exact = ExactLaw(ODD.replace(T=time).parameters).laplace(10, 5)
        assert (abs(row["price"] - exact) < 4 * row["price_stderr"]) == is_right


# For ODD, E[exp(a V_T)] is finite below a = 16.3, and the Feller index is 0.64.
@pytest.mark.parametrize(
    ("function", "order"),
    [
        (lambda s, k, m, v: np.exp(4 * v[:, -1]), 4),
        (lambda s, k, m, v: v[:, -1] * np.exp(8 * v[:, -1]), 2),
        (lambda s, k, m, v: np.exp(8.3 * v[:, -1]), 1),
        (lambda s, k, m, v: v[:, -1] ** 6, 4),
        (lambda s, k, m, v: np.exp(-50 * v[:, -1]), 4),
        (lambda s, k, m, v: (v[:, -1] + 1e-300) ** -0.5, 1),
        (lambda s, k, m, v: (v[:, -1] + 1e-3) ** -0.5, 4),
        (lambda s, k, m, integral: np.exp(2 * integral[:, -1]), 4),
        (lambda s, k, m, integral: np.exp(12 * integral[:, -1]), 1),
        (lambda s, k, m, integral: integral[:, -1] ** -0.5, 4),
        (lambda s, k, m, v: s[:, -1] ** -9.0 * (v[:, -1] > 0.1), 0),
    ],
)
def test_the_model_says_which_moments_are_finite(function, order):
    [contract] = Study(models=ODD, payoffs=[make_payoff(function)], fixings=2).contracts
    assert probe._finite_order(contract, ODD.parameters) == order


def test_an_infinite_variance_in_v_gets_no_price():
    payoff = make_payoff(lambda s, k, m, v: np.exp(9 * v[:, -1]))
    with pytest.raises(RunError, match="has an infinite variance"):
        price(Study(models=ODD, payoffs=[payoff], fixings=1), 0.1)


def test_a_call_with_heavy_tails_that_reads_v_is_priced_without_its_forward():
    def call(s, strike, m, integral):
        return np.maximum(s[:, -1] - strike, 0) + integral[:, -1]

    model = ODD.replace(rho=0.5, sigma=1, T=3)
    study = Study(models=model, payoffs=[make_payoff(call), "call"], strikes=80, fixings=1)
    mine, plain = price(study, 0.1).to_dict("records")
    swap = math.exp(-model.mu * model.T) * model.parameters.mean_integrated_variance
    assert abs(mine["price"] - plain["exact"] - swap) < 3 * mine["rmse"]
    assert "the forward was taken out" in mine["note"]


def test_mistakes_are_named():
    command = "bias --model model3 --plugin mine.py --fixings 1 --levels 0..0 --paths 64"
    write("mine.py", "def payoff(s, strike, m, var): return var[:, -1]")
    assert "further ones only if they are named v or integral" in words(refusal(command))
    write("mine.py", "def payoff(s, strike, m, v): return s[:, -1]")
    assert "for the kind cir, s is None" in words(run(f"{command} --set kind=cir", exits=1).stderr)
    with pytest.raises(Exception, match="means another thing for the kind cir"):
        Study(models=[ODD, RATES], payoffs=[load_plugin("mine.py")])


def test_an_argument_with_a_default_of_its_own_keeps_it():
    study = Study(models=ODD, schemes="FTE", levels=0, paths=10, fixings=1)
    payoff = make_payoff(lambda s, strike, m, v=3.0: v + 0 * s[:, 0])
    found = option_bias(study.replace(payoffs=[payoff]))["price"].item()
    assert found == pytest.approx(3 * math.exp(-ODD.mu * ODD.T))


def test_a_payoff_that_sees_an_atom_at_zero_has_a_reference_without_one():
    model = load_study(SAMPLES / "andersen-1.yaml").models[0].replace(kind="cir")
    c = model.sigma**2 * -math.expm1(-model.kappa * model.T) / (4 * model.kappa)
    true = ncx2.cdf(1e-8 / c, 2 * model.feller, model.v0 * math.exp(-model.kappa * model.T) / c)
    study = Study(
        models=model, payoffs=[load_plugin(SAMPLES / "low_v.py")], strikes=1e-8, fixings=1
    )
    rows = option_bias(study.replace(schemes="exact-variance, FTE, QE-M", levels=5, paths=5000))
    noise = np.hypot(rows["price_stderr"], rows["bias_stderr"])
    assert (abs(rows["price"] - true - rows["bias"]) < 4 * noise).all()
    assert (rows["bias"] > 4 * noise).tolist() == [False, True, True]
    [row] = price(study, 0.02).to_dict("records")
    assert abs(row["price"] - true) < 3 * row["rmse"]
