import re
from pathlib import Path

import numpy as np
import pytest

from cirheston_cli import Study
from cirheston_cli.questions.errors import errors
from cirheston_cli.questions.errors.errors import _remarks
from cirheston_cli.questions.errors.words import feller_notes, forewarnings
from cirheston_cli.remarks import note as worded
from cirheston_cli.study.plan import Plan
from tests.support.commands import read, refusal, run, write
from tests.support.models import ODD

SIMULATE = "simulate --model model1 --paths 500 --levels 1..9 --out r"


def outcome(settings, more=""):
    result = run(f"{SIMULATE} {more} " + " ".join(f"--set {s}" for s in settings.split()))
    return result, read("r/errors.csv"), read("r/rates.csv")


def test_a_violated_feller_condition_runs_and_says_what_is_proved():
    result, _, rates = outcome("kappa=0.1 theta=0.042 sigma=0.3 v0=0.02")
    assert "Feller condition fails for model1 (nu = 0.0933)" in result.stderr
    proved = dict(re.findall(r"(?m)^(\w+) +\S+ ± \S+ +(none listed|\S+)", result.stdout))
    assert proved == {"SE": "none listed", "AE": "none listed"} | dict.fromkeys(
        ("FTE", "PTE", "HM"), "0.0467"
    )
    assert rates["rate"].notna().all()


@pytest.mark.parametrize("setting", ["rho=1", "rho=-1", "v0=0", "kappa=0", "theta=0"])
def test_the_edges_of_the_parameters_give_finite_errors(setting):
    _, errors, _ = outcome(setting, "--scheme all --levels 3..6")
    assert np.isfinite(errors[["error", "stderr"]]).all(axis=None)


def test_without_noise_v_has_rate_one():
    result, _, rates = outcome("sigma=0 v0=0.09", "--scheme FTE --scheme QE --levels 9..12")
    assert "QE is skipped for model1: it needs sigma > 0" in result.stderr
    assert rates["feller"].tolist() == [np.inf] * 2
    assert rates["rate"][0] == pytest.approx(1, abs=0.03)


@pytest.mark.real_figures
def test_a_constant_variance_has_no_rate_and_still_plots():
    _, _, rates = outcome("sigma=0", "--scheme all")
    assert set(rates.query("quantity == 'v'")["note"]) == {"no rate: the errors are zero"}
    run("plot r")
    run("report r")
    assert Path("r/plots/model1.png").stat().st_size > 0


def test_steps_that_overshoot_inside_the_window_are_named():
    result, _, _ = outcome("kappa=200")
    assert "kappa*h > 1 inside the fit window, at levels 6, 7 (N = 64, 128)" in result.stderr
    assert "kappa*h" not in run("rates r --fit 8..9").stderr


@pytest.mark.real_figures
def test_rows_that_overflow_are_empty_and_the_others_stand():
    result, errors, rates = outcome("kappa=5000", "--norm terminal --norm max --norm sup")
    diverged = errors[errors["note"] == "diverged"]
    assert set(diverged["scheme"]) == {"SE", "PTE", "HM"}
    assert diverged[["error", "stderr"]].isna().all(axis=None)
    assert np.isfinite(errors.drop(diverged.index)["error"]).all()
    assert set(rates[rates["rate"].isna()]["scheme"]) == {"SE", "PTE", "HM"}
    assert "SE on model1: diverged at N" in result.stderr
    run("report r")


def test_heavy_tails_are_warned_of():
    warnings = run("simulate --model model4 --scheme all --paths 2e4 --levels 1..7").stderr
    assert [line.split()[1] for line in warnings.splitlines() if "too heavy" in line] == [
        "euler-id-sym-sym"
    ]


def test_fewer_than_three_levels_give_errors_but_no_rate():
    _, errors, rates = outcome("", "--levels 4..5")
    assert errors["error"].notna().all() and rates["rate"].isna().all()
    assert set(rates["note"]) == {"no rate: fewer than three levels in the window"}


def test_one_path_gives_errors_without_standard_errors():
    _, errors, _ = outcome("", "--paths 1")
    assert errors["error"].notna().all() and errors["stderr"].isna().all()


def test_an_undefined_scheme_is_skipped_and_nothing_left_is_refused():
    assert "Nothing is left to run" in refusal("simulate --model model5 --scheme implicit-sqrt")
    result, errors, _ = outcome("", "--model model5 --scheme implicit-sqrt")
    assert "implicit-sqrt is skipped for model5: it needs nu >= 1/2" in result.stderr
    assert set(errors["model"]) == {"model1"}


def test_a_cir_model_needs_no_rho_and_has_no_x():
    write("cir.yaml", "kind: cir\nv0: 0.04\nkappa: 5\ntheta: 0.04\nsigma: 0.61")
    _, errors, _ = outcome("", "--model cir.yaml")
    cir, heston = (errors[errors["model"] == name] for name in ("cir", "model1"))
    assert cir["error"].tolist() == heston.query("quantity == 'v'")["error"].tolist()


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


def test_a_step_is_too_long_from_one_over_kappa():
    study = Study(models=ODD.replace(kappa=6.1), levels=(0, 4), base_steps=3, fit=(2, 4))
    [caution] = forewarnings(Plan(study), None)
    assert "at level 2 (N = 12)" in caution
    assert list(forewarnings(Plan(study.replace(models=ODD.replace(kappa=5.9))), None)) == []


def test_only_a_model_below_a_feller_index_of_one_gets_a_note():
    models = [ODD.replace(name=str(nu), feller=nu) for nu in (0.9, 1, 1.5)]
    [note] = feller_notes(Plan(Study(models=models, schemes="FTE")))
    assert note == "The Feller condition fails for 0.9 (nu = 0.9)."


def test_few_effective_paths_are_called_heavy_tails():
    def note(relative_stderr):
        return worded(_remarks(Study().models[0], 2.0, 2 * relative_stderr, 1, 10_000, flaw=()))

    # 1 / (0.05² + 1 / 10,000) is 385 paths, and the limit is 400.
    assert (note(0.05), note(0.048)) == ("heavy tails", "")
