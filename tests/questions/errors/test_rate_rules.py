"""The thresholds behind a rate's notes and a verdict, each tried from both sides."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from cirheston_cli import InputError, RunError, Study, fit_rates, notation, run, simulate
from cirheston_cli.core.measures.moments import Estimate
from cirheston_cli.notation import figure, with_error
from cirheston_cli.questions.errors import check, errors, power_law
from cirheston_cli.questions.errors.error_file import with_remarks
from cirheston_cli.questions.errors.rates import complete
from cirheston_cli.questions.errors.words import feller_notes, forewarnings
from cirheston_cli.questions.minimal import bracket
from cirheston_cli.questions.paper import claims, comparison, verdict
from cirheston_cli.questions.paper import words as paper_words
from cirheston_cli.study.plan import Plan
from tests.support.models import MODELS, ODD

N = 2.0 ** np.arange(5)


def test_a_drift_needs_four_points_if_there_are_no_standard_errors():
    bent = 2.0 ** -np.array([0, 0.3, 0.8, 1.5])
    assert power_law.drift(N[:4], bent, None)
    assert not power_law.drift(N[:3], bent[:3], None)


def test_a_written_rate_has_seven_digits_and_nine_decimals():
    written = [notation.as_written(one) for one in (1.23456789, 1.23456789e-5, -1e-12)]
    assert list(map(repr, written)) == ["1.234568", "1.2346e-05", "0.0"]


def test_what_a_bare_table_is_taken_to_mean():
    table = complete(pd.DataFrame({"dt": [0.33332, 0.3332], "error": 1, "scheme": "FTE"}))
    assert table["N"].tolist() == pytest.approx([3, 1 / 0.3332]) and set(table["p"]) == {1}
    named = {"N": 1, "error": 1, "scheme": "FTE", "quantity": "v", "feller": [0, 0.5, -1, 0.5]}
    proved = complete(pd.DataFrame(named | {"p": [1, 2, 3, 0.5]}))["proved"]
    assert proved.tolist() == pytest.approx([0, 0.125, math.nan, math.nan], nan_ok=True)
    with pytest.raises(InputError, match="N must be a number > 0"):
        complete(pd.DataFrame({"N": [0, 2], "error": 1}))


def test_a_series_is_mirrored_by_the_signs_of_its_clear_errors():
    table = pd.DataFrame({"N": N, "error": [-0.8, -0.4, 0.29, 0.29, 0.29], "stderr": 0.1})
    assert complete(table)["error"].tolist()[:2] == [0.8, 0.4]
    assert complete(table.assign(stderr=0.09))["error"].tolist()[:2] == [-0.8, -0.4]


def test_a_covariance_still_counts_after_a_spreadsheet_has_rounded_the_table():
    table = simulate(Study(models="model3", schemes="FTE", paths=99, levels=(2, 4)))
    for share, is_lost in ((1.009, False), (1.011, True)):
        notes = fit_rates(table.assign(stderr=share * table["stderr"]))["note"]
        assert set(notes.str.contains("independent")) == {is_lost}


@pytest.mark.parametrize(
    ("changes", "error", "is_rounding"),
    [
        ({"sigma": 0, "v0": 0.04}, 0.9e-9, True),
        ({"sigma": 0, "kappa": 0}, 0.9e-9, True),
        ({"sigma": 0, "kappa": 0}, 1.1e-9, False),
        ({"sigma": 0, "kappa": 0}, 0, False),
        ({"sigma": 0}, 0.9e-9, False),
        ({"v0": 0.04}, 0.9e-9, False),
    ],
)
def test_only_a_constant_variance_makes_a_tiny_error_rounding(changes, error, is_rounding):
    remarks = errors._remarks(ODD.replace(**changes), error, 0, 1, 1000, flaw=())
    assert remarks == (errors.OfAnError.ROUNDING(),) * is_rounding


def test_the_best_constant_at_another_maturity():
    row = {"quantity": "x", "norm": "terminal", "p": 1, "N": 9, "reference_N": 18}
    model = ODD.replace(feller=1.5)
    stated = 0.1410 * model.sigma * 0.8 * model.T / 3
    assert errors.best_constant(model, row) == pytest.approx(stated, rel=1e-3)
    assert math.isnan(errors.best_constant(ODD, row))


def test_a_step_is_too_long_from_one_over_kappa():
    study = Study(models=ODD.replace(kappa=6.1), levels=(0, 4), base_steps=3, fit=(2, 4))
    [caution] = forewarnings(Plan(study), None)
    assert "at level 2 (N = 12)" in caution
    assert list(forewarnings(Plan(study.replace(models=ODD.replace(kappa=5.9))), None)) == []


def test_only_a_model_below_a_feller_index_of_one_gets_a_note():
    models = [ODD.replace(name=str(nu), feller=nu) for nu in (0.9, 1, 1.5)]
    [note] = feller_notes(Plan(Study(models=models, schemes="FTE")))
    assert note.startswith("0.9 has nu = 0.9 < 1")


def checked(expected, paths=100, stderr=1e-3):
    rows = [
        pd.DataFrame({"N": N, "error": N**-p, "stderr": stderr * N**-p, "p": p, "paths": paths})
        for p in (1, 2)
    ]
    return check.check_table(with_remarks(pd.concat(rows)), pd.DataFrame(expected), None, None)[
        "status"
    ].item()


def test_a_check_means_the_papers_norm_and_needs_enough_paths():
    assert (checked({"rate": [1]}), checked({"rate": [2]})) == ("agrees", "moved")
    assert checked({"rate": [2], "p": 2, "N_from": 1, "N_to": 4}) == "agrees"
    assert checked({"rate": [1], "N_from": 1, "N_to": 32}) == "missing"
    # A slope over three levels has the standard error stderr / (sqrt(2) ln 2).
    widest = 0.25 / 4 * math.sqrt(2) * math.log(2)
    assert checked({"rate": [1]}, stderr=0.99 * widest) == "agrees"
    for noisy in ({"paths": 99}, {"stderr": 1.01 * widest}):
        with pytest.raises(RunError, match="too noisy"):
            checked({"rate": [1]}, **noisy)


@pytest.mark.parametrize(
    ("changes", "p", "orders"),
    [
        ({"feller": 1.5}, 1, [1, 0.5]),
        ({"feller": 0.7}, 1, [0.7, 0.5]),
        ({"feller": 0.7, "rho": 0}, 1, [0.7, None]),
        ({"feller": 1.5, "rho": -1}, 1, [1, None]),
        ({"sigma": 0}, 1, [None, None]),
        ({"feller": 1.5}, 2, [None, None]),
    ],
)
def test_the_orders_that_no_method_can_beat(changes, p, orders):
    assert [bracket._proved_order(ODD.replace(**changes), q, p) for q in "vx"] == orders


def test_the_defaults_of_a_minimal_error():
    for given, both in (({"copies": 2}, (2, 64)), ({"substeps": 2}, (24, 2))):
        study = run(Study(models="model3", schemes="FTE", levels=0, paths=2, **given)).study
        assert (study.copies, study.substeps) == both


def test_the_further_studies_of_the_claims():
    paper = Study(norms="terminal, max", negativity=True, paths=1001)
    puts, least, sweep = claims.further_studies(paper).values()
    assert (puts.levels, [model.name[-1] for model in puts.models]) == ((1, 12), ["1", "2", "3"])
    assert (least.levels, least.paths, least.copies, least.substeps) == ((1, 10), 101, 8, 32)
    assert least.p == (1,) and sweep.models == (MODELS["model5"],)


def test_a_logarithmic_factor_leaves_the_drift_that_is_said_to_come():
    steps = 2.0 ** np.arange(8, 17)
    values = Estimate(np.log(steps) / steps, np.zeros((9, 9)))
    order = verdict.measured_order(steps, values, fewest_steps=1)
    assert order.drifts_to_come == pytest.approx(10 / (14 - 10))
    limit = order.rate.value + order.drifts_to_come * order.drift.value
    assert limit == pytest.approx(1, abs=0.003) and order.rate.value < 0.9


@pytest.mark.parametrize(
    ("stderr", "difference", "words"),
    [
        (0.0016, -0.0049, "1 of 1 Heston rates are within 0.005 of"),
        (0.0016, 0.0051, "0 of 1 Heston rates are within 0.005 of"),
        (0.0099, 0.029, "1 of 1 Heston rates are within 0.005 or 3 standard errors"),
        (0.0101, 0, "too noisy"),
    ],
)
def test_when_a_rate_meets_the_papers(stderr, difference, words):
    rows = {"quantity": ["v", "x"], "N_from": 64, "N_to": 32768, "stderr": stderr}
    assert words in paper_words.verdict(pd.DataFrame(rows | {"difference": [0, difference]}))


@pytest.mark.parametrize(
    ("value", "digits", "text"),
    [
        (1.5e-9, 3, "0.0000000015"),
        (-0.9e-9, 3, "-9e-10"),
        (9.87e14, 2, "990,000,000,000,000"),
        (1.5e15, 3, "1.5e+15"),
        (9870, 2, "9900"),
        (-12_345, 2, "-12,000"),
        (12_345.678, 6, "12345.7"),
    ],
)
def test_a_figure_at_the_edges_of_its_forms(value, digits, text):
    assert figure(value, digits) == text


@pytest.mark.parametrize(
    ("value", "error", "digits", "texts"),
    [
        (1.23456e-11, 1.234e-13, 9, ("1.235e-11", "1.2e-13")),
        (1.23456e-11, 1.234e-13, 2, ("1.2e-11", "1.2e-13")),
        (-5e-9, 1.1e-12, 9, ("-0.0000000050", "0.0000000001")),
        (1.23456, 0.00201, 4, ("1.235", "0.003")),
        (1.23456, 0.0996, 4, ("1.23", "0.10")),
        (98765, 1234, 9, ("98800", "1200")),
    ],
)
def test_a_value_with_its_error(value, error, digits, texts):
    assert with_error(value, error, digits) == texts


@pytest.mark.parametrize("columns", [["N", "stderr"], ["error", "level"]])
def test_a_table_needs_both_its_steps_and_its_errors(columns):
    with pytest.raises(InputError, match="needs the columns error and N"):
        fit_rates(pd.DataFrame([[1, 2]], columns=columns))


def test_three_points_are_the_fewest_that_scatter():
    y = np.array([1, 0.6, 0.25])
    line = stats.linregress(np.log(N[:3]), np.log(y))
    assert power_law.rate_from_scatter(N[:3], y).stderr == pytest.approx(line.stderr)
    assert math.isnan(power_law.rate_from_scatter(N[:2], y[:2]).stderr)


@pytest.mark.parametrize(
    "keys",
    [{"norms": "max"}, {"p": 2}, {"reference": 17}, {"base_steps": 3}, {"payoffs": "bond"}],
    ids=str,
)
def test_only_the_papers_own_error_is_compared_with_its_tables(keys):
    assert len(comparison.published_rates(Study())) == 50
    assert comparison.published_rates(Study(**keys)).empty
