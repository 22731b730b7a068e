"""How advice decides: on biases that are made up, and in its search over the grids."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

import cirheston_cli
from cirheston_cli import Study, advise, open_run, option_bias
from cirheston_cli.exact.quadrature.scheme_bias import SchemeBias
from cirheston_cli.questions.advice import decisions
from cirheston_cli.questions.advice.words import tolerance_cautions
from cirheston_cli.questions.bias import jobs, quadrature
from cirheston_cli.questions.bias.evidence import Bias
from cirheston_cli.questions.bias.jobs import SamplingRound
from cirheston_cli.study.plan import Plan
from tests.support.commands import read, run
from tests.support.made_up import bias_series
from tests.support.models import ODD, random_models

Z = 2.5758293
TERMS = "--model model5 --scheme FTE --scheme AE --payoff put --strike 100 --levels 0..8 --out r"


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


def test_each_sample_of_advice_has_paths_of_its_own():
    plan = Plan(Study(models=ODD, schemes="FTE", payoffs="asian-put, put", strikes=80, levels=2))
    first = jobs.SamplingRound.of(plan.study, "odd", {"FTE": [2]}, ["asian-put"], 0, 100)
    starts = [first._replace(number=number).sampling(plan).job.first_path for number in (0, 1, 9)]
    starts.append(jobs.check_of_advice(plan, {"odd": {"FTE": [2]}}).job.first_path)
    # Stored sums rest on these very numbers.
    assert starts == [0, 2**40, 9 * 2**40, 32 * 2**40]


def test_a_tolerance_is_set_against_the_price_on_the_finest_grid():
    def warned(tolerance):
        study, series = bias_series([5, 4, 3], payoffs="asian-put", tolerance=tolerance)
        return list(tolerance_cautions(study, [series]))

    assert warned(9.9) == []
    assert warned(10.1) == [
        "The tolerance, 10.1, is as large as the price of the asian-put under odd, 10, so meeting "
        "it says little."
    ]


def test_the_coarsest_grid_may_be_the_open_one():
    study, series = bias_series([1, 1, 0], noise=0.3)
    assert decisions.decide(series, study)[1:3] == (2, [0, 1])


def test_each_round_is_announced(caplog):
    terms = {"payoffs": "asian-put", "strikes": 80, "fixings": 2, "levels": 2, "paths": 30}
    with caplog.at_level("INFO"):
        cirheston_cli.run(Study(models=ODD, schemes="FTE", tolerance=1, **terms))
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


def integrated(scheme):
    return read("r/bias.csv").query("method == 'quadrature' and scheme == @scheme")["N"].tolist()


def test_it_stops_below_the_first_grid_that_is_outside_and_bias_fills_in_the_rest():
    advised = run(f"advise {TERMS} --tolerance 0.05")
    assert read("r/advice.csv")["status"].tolist() == ["within", "not reached"]
    assert integrated("AE") == [64, 128, 256]
    assert read("r/advice.csv")["N"][0] / 2 in integrated("FTE") and 4 not in integrated("FTE")
    left_out = read("r/bias.csv").query("N == 1")
    assert set(left_out["method"]) == {"sampled"} and left_out["bias"].notna().all()
    assert left_out["note"].str.contains("no quadrature, since it was not computed").all()
    assert "Warning" not in advised.stderr
    assert open_run("r").bias["method"].tolist() == read("r/bias.csv")["method"].tolist()

    run(f"advise {TERMS} --tolerance 3")
    assert 4 in integrated("FTE")
    run(f"bias {TERMS} --paths 500")
    assert set(read("r/bias.csv")["method"]) == {"quadrature"}


@pytest.mark.parametrize(
    ("models", "seed"), [(1, 1), pytest.param(60, 2, marks=pytest.mark.thorough)]
)
def test_it_advises_what_every_grid_at_full_resolution_would(models, seed):
    for model in random_models(models, seed):
        study = Study(models=model, schemes="FTE, QE", payoffs="put", strikes=100, levels=(0, 7))
        every_grid = option_bias(study.replace(paths=200)).query("method == 'quadrature'")
        for tolerance in (0.003, 0.03):
            for row in advise(study.replace(max_paths=0), tolerance).itertuples():
                grids = every_grid[every_grid["scheme"] == row.scheme]
                distance = grids["bias"].abs() - tolerance
                not_within = grids["N"][distance + 2.58 * grids["bias_stderr"] > 0]
                first_within = 2 * max(not_within, default=0.5)
                if len(grids) == 8:
                    assert (row.N if row.status == "within" else 256) == first_within


def test_a_bias_near_the_tolerance_is_refined():
    assert quadrature.decides(tolerance=1, bias=0.5, error=0.04)
    assert not quadrature.decides(tolerance=1, bias=-0.9, error=0.04)
    assert not quadrature.decides(tolerance=1, bias=0.0, error=0.06)
    assert quadrature.decides(tolerance=1, bias=30, error=0.2)


def test_the_advised_grid_is_checked_on_more_paths_than_the_others(monkeypatch):
    """AE's bias here is 0.72. The 2,000 paths on all grids could not tell it from a wrong -1.3."""
    monkeypatch.setattr(SchemeBias, "of", lambda *_: (-1.3, 1e-9))
    monkeypatch.setattr(quadrature, "_entries", quadrature._entries.__wrapped__)
    study = Study(models="model5", schemes="AE", payoffs="put", strikes=100, levels=5)
    assert option_bias(study.replace(paths=2000))["method"].item() == "quadrature"
    [row] = advise(study, 1.5).itertuples()
    assert row.method == "sampled" and abs(row.bias - 0.72) < 4 * row.bias_stderr
