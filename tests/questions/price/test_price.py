"""Multilevel prices, against prices from elsewhere."""

import math
import re
from pathlib import Path

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import simpson, solve_ivp

from cirheston_cli import Model, RunError, Study, european_price, open_run, price
from cirheston_cli.exact.exact_law import black_volatility
from cirheston_cli.questions.price.multilevel import COMPARISON, SampleSet, sets_between
from cirheston_cli.questions.price.sample_sets import SampleSets
from cirheston_cli.study.plan import Plan
from tests.support.commands import ROOT, SAMPLES, contents, read, run, table, words
from tests.support.models import (
    ANDERSEN_I,
    MODELS,
    ODD,
    black_scholes_lookback_put,
    continuous_geometric_asian,
)

NINOMIYA_VICTOIR = Model(s0=1, mu=0.05, kappa=2, v0=0.09, theta=0.09, sigma=0.1, rho=0)
SHORT_RATE = Model(kind="cir", v0=0.03, kappa=0.5, theta=0.04, sigma=0.4, T=5)  # nu = 0.25
PRICE = "price --model model3 --payoff asian-put --strike 100"


def textbook_bond(m):
    g = math.sqrt(m.kappa**2 + 2 * m.sigma**2)
    D = (g + m.kappa) * math.expm1(g * m.T) + 2 * g
    factor = (2 * g * math.exp((m.kappa + g) * m.T / 2) / D) ** m.feller
    return factor * math.exp(-2 * m.v0 * math.expm1(g * m.T) / D)


@pytest.mark.parametrize(
    ("model", "terms", "rmse", "outside"),
    [
        (
            "model5",
            {"payoffs": "geometric-asian-call", "strikes": 100, "fixings": 12},
            0.02,
            7.600127,
        ),
        ("model5", {"payoffs": "digital-call", "strikes": 100}, 1e-3, 0.550913),
        (SHORT_RATE, {"payoffs": "bond"}, 2e-4, textbook_bond(SHORT_RATE)),
        (
            NINOMIYA_VICTOIR,
            {"payoffs": "asian-call", "strikes": 1.05},
            1e-4,
            0.0604721 * math.exp(-0.05),
        ),
    ],
    ids=["QuantLib's Asian", "QuantLib's digital", "bond", "Ninomiya and Victoir"],
)
def test_outside_prices(model, terms, rmse, outside):
    [row] = price(Study(models=model, **terms), rmse).itertuples()
    assert abs(row.price - outside) < 3 * rmse
    assert 0.9 * rmse < row.rmse == math.hypot(row.stderr, row.bias) <= rmse  # no paths are wasted


def test_a_geometric_asian_on_which_quantlib_does_not_settle():
    """The mean of x is affine in v, so its characteristic function solves a Riccati equation."""
    model = ANDERSEN_I.replace(T=1)
    m, u = model.parameters, np.sinh(np.linspace(0, 8, 1201)) / 2
    s = 0.5 + 1j * u

    def riccati(tau, y):
        z, B = s * tau / m.T, y[: len(u)]
        slope = (z * z - z) / 2 + (m.rho * m.sigma * z - m.kappa) * B + m.sigma**2 * B * B / 2
        return np.append(slope, m.kappa * m.theta * B)

    B, A = solve_ivp(riccati, (0, m.T), 0j * np.append(u, u), rtol=1e-8).y[:, -1].reshape(2, -1)
    capped = 100 / np.pi * simpson(np.exp(A + m.v0 * B).real / (u * u + 0.25), x=u)
    [row] = price(
        Study(models=model, payoffs="geometric-asian-put", strikes=100), 0.01
    ).itertuples()
    assert abs(row.price - (100 - capped)) < 0.03


def test_exact_prices():
    assert european_price("model5", 100, "digital-call") == pytest.approx(0.550913, abs=1e-6)
    both = sum(european_price("model5", 90, f"digital-{side}") for side in ("call", "put"))
    assert both == pytest.approx(math.exp(-0.05))
    assert european_price(SHORT_RATE, 1, "bond") == pytest.approx(
        textbook_bond(SHORT_RATE), rel=1e-12
    )
    feller_holds = SHORT_RATE.replace(sigma=0.1)
    theirs = ql.CoxIngersollRoss(0.03, 0.04, 0.5, 0.1).discountBond(0, 5, 0.03)
    assert european_price(feller_holds, 1, "bond") == pytest.approx(theirs, rel=1e-12)
    for payoff in ("bond", "digital-put"):
        calm = [
            european_price(MODELS["model5"].replace(sigma=s, v0=0.02), 90, payoff)
            for s in (0, 1e-9)
        ]
        assert calm[0] == pytest.approx(calm[1], rel=1e-7)


def test_the_continuous_lookback_without_volatility_of_variance_is_quantlibs():
    model = MODELS["model3"].replace(sigma=0, mu=0.03)
    [row] = price(Study(models=model, payoffs="lookback-put", strikes=110), 0.005).itertuples()
    assert abs(row.price - black_scholes_lookback_put(model, 110)) < 0.015


@pytest.mark.parametrize(
    ("seeds", "target"), [(16, 0.1), pytest.param(100, 0.05, marks=pytest.mark.thorough)]
)
@pytest.mark.parametrize(
    ("model", "payoff"),
    [(MODELS["model3"], "call"), (ANDERSEN_I, "call"), (MODELS["model3"], "geometric-asian-put")],
    ids=["model3", "andersen", "asian"],
)
def test_the_error_over_seeds_is_the_stated_one(model, payoff, seeds, target):
    exact = (
        european_price(model, 100)
        if payoff == "call"
        else continuous_geometric_asian(model, 100, ql.Option.Put)
    )
    studies = (Study(models=model, payoffs=payoff, strikes=100, seed=seed) for seed in range(seeds))
    rmse = np.sqrt(
        np.mean([(price(study, target)["price"].item() - exact) ** 2 for study in studies])
    )
    print(f"rmse over the stated one {rmse / target:.2f}")
    # With 100 seeds that is 1.2; the root mean square of n normals has the deviation 1 / sqrt(2n).
    assert 1 / 3 < rmse / target < 1 + 2.8 / np.sqrt(2 * seeds)


def test_a_tighter_error_reuses_what_is_stored(computed):
    on_one_grid = f"{PRICE} --levels 6"  # so that both plans need the same parts
    run(f"{on_one_grid} --rmse 0.015 --out fresh")
    from_nothing = len(computed)
    run(f"{on_one_grid} --rmse 0.02 --out r")
    computed.clear()
    printed = run(f"{on_one_grid} --rmse 0.015 --out r").stdout
    assert len(computed) < 0.8 * from_nothing
    assert contents("r")["price.csv"] == contents("fresh")["price.csv"]
    before, computed[:] = contents("r"), []
    run(f"{on_one_grid} --rmse 0.015 --out r")
    assert (contents("r"), computed) == (before, [])

    [row], levels = read("r/price.csv").itertuples(), read("r/levels.csv")
    columns = "model scheme payoff strike price rmse stderr bias finest_N steps note"
    assert list(read("r/price.csv"))[:11] == columns.split()
    assert row.price == pytest.approx(levels["mean"].sum())
    assert row.stderr**2 == pytest.approx((levels["variance"] / levels["paths"]).sum())
    assert (row.finest_N, row.coarsest_N) == (levels["N"].max(), levels["N"].min())
    assert levels["steps"].sum() < row.steps < 1.3 * levels["steps"].sum()
    assert f"is worth {row.price:.3f}, with a root mean square error of {row.rmse:.3f}" in words(
        printed
    )
    assert "continuous contract" in printed and Path("r/plots/price-model3.png").exists()
    assert f"is worth {row.price:.3f}" in Path(run("report r").stdout.strip()).read_text()


@pytest.mark.parametrize(
    ("options", "reason"),
    [("--rmse 1e-6", "years|days"), ("--rmse 0.01 --max-paths 1e4", "limit of")],
)
def test_an_error_out_of_reach_is_said_at_once(options, reason, computed):
    message = run(f"{PRICE} {options}", exits=1).stderr
    assert "out of reach" in message and re.search(reason, message)
    assert len(computed) < 10**6


def test_a_scheme_with_a_wrong_limit_is_never_chosen():
    run(
        f"{PRICE} --scheme FTE+lookahead --scheme FTE --rmse 0.1 --out r "
        f"--plugin {SAMPLES}/wrong_limit.py"
    )
    assert read("r/price.csv")["scheme"].item() == "FTE"
    assert "No scheme" in run(f"{PRICE} --scheme FTE+lookahead --rmse 0.1", exits=1).stderr


def test_a_plugin_without_a_scheme_beside_it_gives_its_own_price():
    put = "price --model model3 --payoff put --strike 100 --rmse 0.5"
    engine = f"{put} --plugin {ROOT / 'examples/engine.py'}"
    assert "No price here" not in run(f"{engine} --out alone").stderr
    assert read("alone/price.csv")["scheme"].item() == "engine"
    assert table(f"{engine} --scheme engine")["price"].item() == read("alone/price.csv")["price"][0]
    assert "No price here is by engine" in run(f"{engine} --scheme QE-M --out beside").stderr
    assert "No price here is by engine" in " ".join(open_run("beside").cautions)
    # No built-in scheme stands in for one that is wrong.
    assert "No scheme" in run(f"{put} --plugin {SAMPLES}/wrong_limit.py", exits=1).stderr


def test_a_scheme_that_breaks_down_gives_no_price():
    tiny = f"{PRICE.replace('put', 'call')} --set sigma=1e-10 --set v0=0.09 --rmse 0.1"
    assert "try FTE" in run(f"{tiny} --scheme QE", exits=1).stderr
    run(f"{tiny} --out r")
    assert set(read("r/price.csv")["scheme"]) == {"FTE"}


def test_a_scheme_that_is_grossly_off_on_every_grid_gives_no_price():
    study = Study(models=ANDERSEN_I, schemes="AE", payoffs="asian-put", strikes=100, levels=(0, 5))
    with pytest.raises(RunError, match="no grid's bias is known to be that small"):
        price(study, 1)


def test_a_contract_that_never_pays_is_noted():
    assert (
        "few paths pay"
        in run("price --model model3 --payoff asian-call --strike 640 --rmse 1bp").stderr
    )


def test_a_loose_target_takes_one_quadrature_and_one_pilot(computed):
    run("price --model model5 --payoff call --strike 100 --rmse 1 --out r")
    assert len(computed) == 1024
    assert len(open_run("r").source.run.cached["quadrature"]) == 1


def test_every_strike_meets_the_target_on_the_parts_that_they_share():
    study = Study(models="model2", payoffs="asian-put", strikes=(50, 100, 130), fixings=4)
    prices = price(study, 0.03)
    assert (prices["rmse"] <= 0.03).all()
    alone = price(study.replace(strikes=100), 0.03)["price"].item()
    assert abs(prices["price"][1] - alone) < 0.1


def test_the_chunk_size_holds_for_every_part():
    run(f"{PRICE} --rmse 0.1 --chunk-size 500 --out small")
    run(f"{PRICE} --rmse 0.1 --out default")
    sizes = [
        np.diff([int(n) for n in f.stem.split("-")]) for f in Path().glob("small/*/*/chunks/*")
    ]
    assert max(sizes) == 500 and len(sizes) > 10
    assert read("small/price.csv")["price"].item() == pytest.approx(
        read("default/price.csv")["price"].item(), rel=1e-12
    )


@given(st.floats(0.05, 1), st.floats(85, 120), st.booleans())
def test_implied_volatility_inverts_quantlibs_black_formula(volatility, strike, is_call):
    m = MODELS["model5"].parameters
    side = ql.Option.Call if is_call else ql.Option.Put
    quoted = ql.blackFormula(side, strike, m.forward, volatility, math.exp(-m.mu))
    assert black_volatility(m, strike, is_call, quoted) == pytest.approx(volatility, rel=1e-6)


def test_no_two_levels_of_a_price_share_a_path(computed):
    """Their errors are added as if they were independent."""
    plan = Plan(Study(models="model3", schemes="FTE", payoffs="asian-put", strikes=100, rmse=1))
    sample_sets = SampleSets(plan, plan.pairs[0], plan.study.contracts[0])
    summed = sets_between(2, 5)
    for sample_set in [*summed, SampleSet(COMPARISON, 2), SampleSet(COMPARISON, 5)]:
        sample_sets.job(sample_set).run(range(10))
    assert len(set(computed)) == len(computed) == 60


def test_a_price_knows_the_exact_one():
    [row] = price(Study(models=ODD, payoffs="geometric-asian-put", strikes=85), 0.05).itertuples()
    theirs = continuous_geometric_asian(ODD, 85, ql.Option.Put, cutoff=300)
    assert row.exact == pytest.approx(theirs, abs=2e-5)
    assert abs(row.price - theirs) < 3 * row.rmse <= 0.15
