"""The four built-in schemes that converge in law, and the payoffs on the variance."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from cirheston_cli import (
    InputError,
    Model,
    RunError,
    Study,
    option_bias,
    price,
    scheme_price,
    solve,
)
from cirheston_cli.core.job import Job
from cirheston_cli.core.measures.prices import OptionPrices
from cirheston_cli.core.schemes import IN_LAW
from cirheston_cli.core.walk.layout import Grids
from cirheston_cli.exact.contract import Contract
from cirheston_cli.exact.exact_law import ExactLaw
from cirheston_cli.exact.payoffs import PAYOFFS
from cirheston_cli.exact.quadrature.scheme_bias import SchemeBias
from tests.support.commands import DATA, read, refusal, run, table, words
from tests.support.engines import pyfeng_model
from tests.support.models import ANDERSEN_I, CALM, MODELS, ODD, ROUGH, series_of

AFFINE = IN_LAW[:3]
NUMBERS = "v0", "kappa", "theta", "sigma", "rho", "mu", "T"


def rows_of(file):
    rows = read(DATA / file).to_dict("records")
    models = (
        Model(**{"rho": 0} | {key: row[key] for key in NUMBERS if key in row}) for row in rows
    )
    return list(zip(models, rows, strict=True))


def sampled(model, scheme, steps, contracts, paths):
    """Each contract's price, and its standard error."""
    measure = OptionPrices(Grids(steps, (0,)), tuple(contracts))
    job = Job(1, (series_of(model, scheme),), measure)
    sums = job.unpack(job.run(range(paths)))
    found = [measure.prices(sums, paths, contract, 0) for contract in contracts]
    return np.array([(one.mean[0], one.stderr[0]) for one in found]).T


def test_the_transforms_give_the_reference_biases():
    for model, row in rows_of("affine_biases.csv"):
        found = scheme_price(model, row["scheme"], row["N"], row["strike"], row["payoff"])
        # This is one unit in the reference's last decimal.
        assert found.bias == pytest.approx(row["bias"], abs=1e-5 + found.error), row
        assert found.error < 1e-3


def test_the_biases_of_the_variance_are_the_reference_ones():
    for model, row in rows_of("variance_biases.csv"):
        contract = Contract(PAYOFFS[row["payoff"]], row["strike"])
        assert contract.exact_price(model.parameters) == pytest.approx(row["exact"], abs=1e-10)
        terms = model, row["scheme"], int(row["N"])
        if (row["scheme"], row["case"]) == ("alfonsi2", "wild"):
            # Its prices jump with v0 there, which splines would miss by more than they claim.
            with pytest.raises(RunError, match="the step is discrete, and also switches formula"):
                scheme_price(*terms, row["strike"], row["payoff"])
            [found], [stderr] = sampled(*terms, [contract], 2**19)
            assert found - row["exact"] == pytest.approx(row["bias"], abs=4 * stderr), row
        else:
            found = scheme_price(*terms, row["strike"], row["payoff"])
            assert found.bias == pytest.approx(row["bias"], abs=found.error) and found.error < 3e-7


@pytest.mark.parametrize("scheme", [*AFFINE, "FTE"])
@pytest.mark.parametrize(("model", "steps"), [(ODD, 2), (ROUGH, 6), (CALM, 4), (ODD, 130)])
@pytest.mark.statistics
def test_the_paths_bear_out_every_computed_price(scheme, model, steps):
    strikes = {"laplace-variance": 20.0, "laplace-integral": 10.0, "bond": None}
    names = ["european-put", "digital-call", "geometric-asian-call", *strikes]
    contracts = [Contract(PAYOFFS[name], strikes.get(name, 80.0)) for name in names]
    for group in (contracts, [Contract(PAYOFFS["geometric-asian-put"], 80.0, 2)]):
        quadrature = SchemeBias(series_of(model, scheme), steps)
        computed = [one.exact_price(model.parameters) + quadrature.of(one)[0] for one in group]
        found, stderr = sampled(model, scheme, steps, group, 2**21 // steps)
        assert (np.abs(found - computed) < 4 * stderr).all()


@pytest.mark.parametrize("model", [ANDERSEN_I, MODELS["model5"].replace(T=4)])
def test_pyfengs_samplers_give_our_prices_and_not_each_others(model):
    put, theirs, ours = Contract(PAYOFFS["european-put"], 100.0), {}, {}
    for scheme, sampler in (("exact-variance", "chi-square"), ("poisson", "poisson")):
        prices = [
            pyfeng_model(model, sampler)
            .configure(n_path=2**15, dt=model.T / 2, rn_seed=seed + 1)
            .price(100, 100, model.T, cp=-1)
            for seed in range(32)
        ]
        theirs[scheme] = np.mean(prices), np.std(prices, ddof=1) / math.sqrt(32)
        ours[scheme] = sampled(model, scheme, 2, [put], 2**21)[:, 0]
    for scheme, (found, stderr) in ours.items():
        for other, (wanted, noise) in theirs.items():
            assert (abs(found - wanted) < 4 * math.hypot(stderr, noise)) == (scheme == other)


@given(
    kappa=st.sampled_from([0, 1e-9, 0.3, 6]),
    sigma=st.sampled_from([0, 1e-9, 0.2, 2]),
    a=st.sampled_from([0, 0.5, 40]),
    b=st.sampled_from([0, 1, 30]),
)
def test_the_exact_transform_of_the_variance_solves_the_riccati_equation(kappa, sigma, a, b):
    m = ODD.replace(kappa=kappa, sigma=sigma).parameters

    def slopes(_, y):
        return [kappa * m.theta * y[1], b - kappa * y[1] - sigma**2 * y[1] ** 2 / 2]

    A, B = solve_ivp(slopes, (0, m.T), [0, a], rtol=1e-11, atol=1e-13).y[:, -1]
    assert ExactLaw(m).laplace(a, b) == pytest.approx(math.exp(-A - B * m.v0), rel=1e-8)


def test_where_alfonsi2_has_no_quadrature_another_scheme_is_its_control():
    keys = {"payoffs": "put", "strikes": 100, "levels": 3, "paths": 20_000}
    [row] = option_bias(Study(models="model5", schemes="alfonsi2", **keys)).to_dict("records")
    [found], [stderr] = sampled(
        MODELS["model5"], "alfonsi2", 8, [Contract(PAYOFFS["european-put"], 100.0)], 2**20
    )
    # A second sample without a control would leave 1 / sqrt(2) of the error, which is 0.71.
    assert row["method"] == "sampled" and row["bias_stderr"] < 0.65 * row["price_stderr"]
    assert abs(found - row["exact"] - row["bias"]) < 4 * math.hypot(stderr, row["bias_stderr"])


def test_the_weak_orders_are_one_and_two():
    keys = "--payoff laplace-integral --strike 5 --levels 3..7 --paths 500"
    run(f"bias --model model3 --scheme {','.join(IN_LAW)} {keys} --out r")
    rates = read("r/weak_rates.csv")
    assert rates["rate"].tolist() == pytest.approx([1, 2, 2, 2], abs=0.1)


@pytest.mark.parametrize("scheme", IN_LAW)
def test_a_schemes_paths_depend_on_nothing_but_the_seed_and_the_path(scheme):
    put = Contract(PAYOFFS["asian-put"], 80.0)

    def prices(schemes, levels, *chunks):
        series = tuple(series_of(ODD, one) for one in schemes)
        job, sums = Job(2**63 + 1, series, OptionPrices(Grids(3, levels), (put,))), None
        for chunk in chunks:
            sums = job.run(chunk, sums)
        return job.measure.prices(job.unpack(sums), 150, put, 0).mean

    alone = prices([scheme], (0, 2), range(150))
    # With the finer grid, a block has only a part of one step of the others.
    among_others = prices([scheme, "poisson", "ivi"], (0, 2, 9), range(37), range(37, 150))
    np.testing.assert_allclose(among_others[:2], alone, rtol=1e-13)


@pytest.mark.parametrize("scheme", IN_LAW)
def test_away_from_zero_the_grids_stay_near_each_other(scheme):
    keys = {"payoffs": "put", "strikes": 80, "levels": 5, "paths": 2000}
    [row] = option_bias(Study(models=CALM, schemes=scheme, **keys)).to_dict("records")
    # Grids with noise of their own would have sqrt(2).
    assert row["difference_stderr"] < 0.7 * row["price_stderr"]


@pytest.mark.parametrize("scheme", IN_LAW)
@pytest.mark.parametrize(
    "edge", [{"v0": 0}, {"kappa": 0}, {"theta": 0}, {"v0": 0, "theta": 0}, {"sigma": 1e-4}]
)
def test_the_edges_of_the_model_get_a_bias(scheme, edge):
    keys = {"payoffs": "put", "strikes": 85, "levels": 4, "paths": 2000}
    [row] = option_bias(Study(models=ODD.replace(**edge), schemes=scheme, **keys)).to_dict(
        "records"
    )
    assert row["price"] - row["exact"] == pytest.approx(
        row["bias"], abs=4 * row["price_stderr"] + 1e-6
    )
    assert "contradicts" not in row["note"]


@pytest.mark.parametrize("scheme", IN_LAW)
def test_each_gives_a_price(scheme):
    study = Study(models="model5", schemes=scheme, payoffs="put", strikes=100)
    [row] = price(study, 0.05).to_dict("records")
    assert abs(row["price"] - row["exact"]) < 3 * row["rmse"] <= 0.15


@pytest.mark.parametrize(
    "command",
    [
        "simulate --scheme ivi",
        "sweep --vary feller=1,2 --scheme FTE,poisson",
        "minimal-error --scheme alfonsi2",
        "reproduce --scheme FTE,exact-variance",
        "simulate --reference 16 --reference-scheme ivi",
    ],
)
def test_a_command_that_needs_coupled_paths_points_to_bias(command):
    assert "converges in law only, so it has no strong error" in (said := words(refusal(command)))
    assert "`bias`" in said


def test_they_take_no_increments_and_no_other_step_for_x():
    assert "ivi takes no other step for x" in refusal("bias --scheme ivi+ijk --payoff bond")
    with pytest.raises(InputError, match="does not follow given increments"):
        solve(ODD, "poisson", np.zeros((2, 2)), np.zeros((2, 2)))


def test_all_has_them_only_where_they_can_be_measured():
    small = "--model model3 --scheme all --levels 2..2 --paths 64"
    said = words(run(f"simulate {small} --out r").stderr)
    assert "ivi, exact-variance, poisson, alfonsi2 are skipped, since they converge in law" in said
    assert read("r/errors.csv")["scheme"].nunique() == 14
    assert table(f"bias {small} --payoff bond")["scheme"].nunique() == 18


def test_advice_names_them_unless_the_user_has_chosen():
    command = "advise --model model3 --payoff put --strike 100 --tolerance 0.5 --levels 0..3"
    line = "There are more schemes to try: --scheme ivi,exact-variance,poisson,alfonsi2, or all."
    assert line in words(run(command).stdout)
    assert "more schemes" not in run(f"{command} --scheme FTE").output


def test_a_transform_of_the_variance_has_no_yield_and_no_strike_in_per_cent():
    command = "bias --model model3 --scheme ivi --levels 2..2 --paths 64 --payoff laplace-variance"
    printed = run(f"{command} --strike 2").stdout
    assert "Yield" not in printed and "Short rate" not in printed
    assert "takes a number, and no share of the spot" in refusal(f"{command} --strike 90%")
