"""The rules of a sampled bias and of advice, on biases that are made up."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cirheston_cli import Study, run
from cirheston_cli.core.measures.moments import Estimate
from cirheston_cli.display.data_formats import with_notes
from cirheston_cli.questions.advice import decisions
from cirheston_cli.questions.advice.words import tolerance_cautions
from cirheston_cli.questions.bias import jobs, weak_rates
from cirheston_cli.questions.bias.evidence import Bias, Comparison, Controls, against_reference
from cirheston_cli.questions.bias.jobs import SamplingRound
from cirheston_cli.questions.bias.quadrature import ControlGrid
from cirheston_cli.questions.bias.series import _remarks
from cirheston_cli.questions.bias.terms import as_large_as_the_price
from cirheston_cli.questions.bias.words import on_the_references, tail_cautions, unpaid_cautions
from cirheston_cli.questions.errors.power_law import Rate
from cirheston_cli.remarks import note as worded
from cirheston_cli.study.plan import Plan, Run
from tests.support.made_up import bias_series
from tests.support.models import ODD

Z = 2.5758293


@given(st.floats(0, 0.5), st.floats(0.4, 5), st.floats(0, 2), st.floats(0, 0.1))
def test_the_paths_that_would_decide_bring_the_error_down_to_the_distance(
    value, noise, unseen, systematic_error
):
    bias = Bias(-value, noise, systematic_error, "reference", paths=1000, unseen=unseen)
    growth = decisions.paths_to_decide(bias, tolerance=1) / 1000
    stderr = math.hypot(noise / math.sqrt(growth), unseen / growth, systematic_error)
    assert (Z + 1) * stderr == pytest.approx(1 - value)


def test_a_single_path_asks_for_a_first_sample():
    assert decisions.paths_to_decide(Bias(0, math.nan, 0, "reference", paths=1), 1) == 2000


@pytest.mark.parametrize(
    ("noise", "paths", "most", "spent", "added"),
    [
        (0.2, 100, 10**7, 0, [2000]),
        (0.2, 10_000, 10**7, 0, [10_000]),
        (0.2, 10_000, 9000, 8998, [2]),
        (0.2, 10_000, 9000, 8999, []),
    ],
)
def test_the_size_of_a_round(noise, paths, most, spent, added):
    study, series = bias_series([0.5], noise, paths=paths, max_paths=most)
    earlier = [SamplingRound.of(study, "odd", {}, [], number, spent) for number in (0, 1)]
    earlier.append(SamplingRound.of(study, "another", {}, [], 1, spent))
    assert [one.paths for one in decisions.next_rounds(study, [series], earlier, 2)] == added


@pytest.mark.parametrize(
    ("biases", "first"), [([0, 0, 0, 0, 0], 0), ([9, -9, 0, 0, 0], 1), ([9] * 5, 2), ([0, 9], 0)]
)
def test_the_grids_that_matter(biases, first):
    study, series = bias_series(biases)
    assert decisions.grids_that_matter(series, study) == range(first, len(biases))


@pytest.mark.parametrize(
    ("payoff", "strike", "method", "is_withheld"),
    [
        ("call", "401%", "sampled", True),
        ("call", "399%", "sampled", False),
        ("put", "24%", "sampled", True),
        ("put", "26%", "sampled", False),
        # The quadrature needs no path that pays, unless the option is worthless.
        ("put", "24%", "quadrature", False),
        ("call", "401%", "quadrature", True),
    ],
)
def test_a_strike_that_is_taken_for_a_mistake(payoff, strike, method, is_withheld):
    study, series = bias_series([0], method=method, payoffs=payoff, strikes=strike)
    withheld = decisions.decide(series._replace(pays=False), study).withheld
    assert withheld.startswith("no path pays") if is_withheld else withheld is None
    assert decisions.decide(series, study).withheld is None


@pytest.mark.parametrize(
    ("keys", "first_round", "later"),
    [
        ({"levels": (0, 11)}, 11, 9),
        ({"base_steps": 12}, 6, 6),
        ({"base_steps": 1000}, 2, 1),
        ({"models": [ODD, ODD.replace(name="stiff", kappa=32)]}, 10, 10),
        ({"models": ODD.replace(kappa=32.1)}, 11, 11),
        ({"models": ODD.replace(kappa=1e4)}, 15, 15),
    ],
)
def test_the_level_of_the_reference(keys, first_round, later):
    plan = Plan(Study(**{"models": ODD, "levels": (0, 2)} | keys))
    assert [jobs.reference_level(plan, first) for first in (True, False)] == [first_round, later]


def test_each_sample_of_advice_has_paths_of_its_own():
    plan = Plan(Study(models=ODD, schemes="FTE", payoffs="asian-put, put", strikes=80, levels=2))
    first = jobs.SamplingRound.of(plan.study, "odd", {"FTE": [2]}, ["asian-put"], 0, 100)
    starts = [first._replace(number=number).job(plan).first_path for number in (0, 1, 9)]
    starts.append(jobs.AdviceCheck({"odd": {"FTE": [2]}}).job(plan).first_path)
    # Stored sums rest on these very numbers.
    assert starts == [0, 2**40, 9 * 2**40, 32 * 2**40]


@pytest.mark.parametrize(("paths", "noise"), [(199, 0.1), (200, 0.06)])
def test_controls_need_200_paths(paths, noise):
    difference = Estimate(np.array([1.0, 0.5]), 0.01 * np.array([[1, -0.8], [-0.8, 1]]))
    found = against_reference(difference, paths, Controls([[0.4, 0.01]]), Controls([[0.1, 0.02]]))
    assert found.noise == pytest.approx(noise)
    assert found.systematic_error == pytest.approx(0.8 * 0.03 / 2 * (paths == 200))


@pytest.mark.parametrize(
    ("payoff", "steps", "may_fall_short"),
    [("asian-call", 2, True), ("asian-call", 64, False), ("asian-put", 2, False)],
)
def test_only_a_calls_twin_on_long_steps_may_fall_short(payoff, steps, may_fall_short):
    [contract] = Study(models=ODD, payoffs=payoff, strikes=80).contracts
    difference = Estimate(np.array([0, 0, 0, 0, -5.0]), np.zeros((5, 5)))
    comparison = Comparison(difference, difference, [], 10**6, contract, steps)
    known = Controls(twin=[0, 0])
    assert comparison.contradicts(ODD.parameters, known, known) != may_fall_short


@pytest.mark.parametrize(
    ("difference", "bias", "method", "note"),
    [
        (-3.1, -1.97, "reference", ""),
        (2.9, 1.97, "reference", "difference within the noise"),
        (3.1, 1.95, "reference", "bias within the noise"),
        (3.1, 1.95, "quadrature", "bias within its error estimate"),
    ],
)
def test_what_counts_as_within_the_noise(difference, bias, method, note):
    assert worded(_remarks(difference / 10, 0.1, Bias(bias / 10, 0.1, 0, method), flaw=())) == note


@pytest.mark.parametrize(
    ("scheme", "rate", "stderr", "is_marked"),
    [
        ("FTE", 1.04, 0.001, True),
        ("FTE", 1.02, 0.001, False),
        ("FTE+ijk", 1.31, 0.1, True),
        ("FTE", 1.29, 0.1, False),
        ("QE+ijk", 2, 0.001, False),
    ],
)
def test_a_weak_rate_above_one_is_marked_for_a_scheme_of_first_order(
    scheme, rate, stderr, is_marked
):
    _, series = bias_series([1], schemes=scheme)
    assert bool(weak_rates._too_fast(series, Rate(rate, stderr))) == is_marked


@pytest.mark.parametrize(
    ("nu", "payoff", "proved"),
    [
        (1.1, "put", 0.5),
        (0.9, "put", math.nan),
        (3, "call", math.nan),
        (3, "digital-put", math.nan),
    ],
)
def test_proposition_1_3_covers_puts_above_a_feller_index_of_one(nu, payoff, proved):
    study, series = bias_series([1], models=ODD.replace(feller=nu), payoffs=payoff)
    table = weak_rates.weak_rate_table(study, [series], [weak_rates.weak_rate(study, series)])
    row = with_notes(table).iloc[0]
    assert row["proved"] == pytest.approx(proved, nan_ok=True)
    assert row["note"].endswith("three significant, falling differences of one sign")


@pytest.mark.parametrize(("miss", "is_a_caution"), [(0.9, False), (1.2, True)])
def test_a_reference_gets_a_caution_from_one_basis_point(miss, is_a_caution, monkeypatch):
    monkeypatch.setattr(ControlGrid, "biases", lambda *_: [(miss * 1e-4 * ODD.s0, 0)])
    study = Study(models=ODD, payoffs="asian-put", strikes=80, levels=1)
    cautions, notes = on_the_references(Run(Plan(study)))
    [said] = cautions if is_a_caution else notes
    assert f"misses European puts by {miss}bp of s0" in said


def test_a_tolerance_is_set_against_the_price_on_the_finest_grid():
    def warned(tolerance):
        study, series = bias_series([5, 4, 3], payoffs="asian-put", tolerance=tolerance)
        return list(tolerance_cautions(study, [series]))

    assert warned(9.9) == []
    assert warned(10.1) == [
        "The tolerance, 10.1, is as large as the price of the asian-put under odd, 10, so meeting "
        "it says little."
    ]


def test_several_cases_are_counted_in_a_caution():
    cases = [{"model": "m", "payoff": "p", "price": price, "allowed": 1} for price in (-1, 0, -2)]
    [caution] = as_large_as_the_price("target", Study(rmse="5bp"), cases)
    assert "That holds for 2 of the 3 cases. A figure in % or bp is a share" in caution
    unpaid = [bias_series([0], strikes=strike)[1]._replace(pays=False) for strike in (1, 2, 3)]
    words = "odd: no path of the european-put pays at 1 (s0 is 80)"
    assert list(unpaid_cautions(unpaid[:1])) == [f"{words}."]
    assert list(unpaid_cautions(unpaid[:2])) == [f"{words}, nor at 1 more strikes."]


@pytest.mark.parametrize(
    ("T", "cause"), [(2, "the variance of S_T is"), (1, "the variance of what")]
)
def test_a_caution_says_which_moment_is_infinite(T, cause):
    wild = ODD.replace(kappa=0.5, sigma=1, rho=0.9, T=T)
    _, series = bias_series([0], models=wild, payoffs="call")
    [caution] = tail_cautions([series._replace(has_finite_variance=False, heavy_grids={0})])
    assert caution.startswith(f"odd: {cause}")


def test_the_coarsest_grid_may_be_the_open_one():
    study, series = bias_series([1, 1, 0], noise=0.3)
    assert decisions.decide(series, study)[1:3] == (2, [0, 1])


def test_each_round_is_announced(caplog):
    terms = {"payoffs": "asian-put", "strikes": 80, "fixings": 2, "levels": 2, "paths": 30}
    with caplog.at_level("INFO"):
        run(Study(models=ODD, schemes="FTE", tolerance=1, **terms))
    assert "Round 2: 2,000 more paths for one undecided grid." in caplog.messages


@given(
    st.lists(st.sampled_from([(0, 0.01), (0, 5), (3, 0.01), (0.99, 0.01)]), min_size=1, max_size=8)
)
def test_off_the_tree_an_advised_grid_begins_a_row_within_and_no_finer_one_is_outside(grids):
    study, series = bias_series(*zip(*grids, strict=True))
    off_the_tree = decisions.decide(series._replace(follows_the_tree=False), study)
    if (first := off_the_tree.first_within) is not None:
        assert set(grids[first : first + 3]) == {(0, 0.01)} and (3, 0.01) not in grids[first:]
    if (strict := decisions.decide(series, study).first_within) is not None:
        assert first <= strict


def test_off_the_tree_paths_go_to_the_coarsest_row_that_could_hold():
    study, series = bias_series([3, 0.99, 0, 0, 0, 0, 0], [0.01, 0.01, 5, 5, 5, 5, 5])
    assert decisions.decide(series._replace(follows_the_tree=False), study).open_grids == [
        1,
        2,
        3,
        4,
    ]
    assert decisions.decide(series, study).open_grids == [1, 2, 3, 4, 5, 6]
