import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from cirheston_cli import Study, fit_rates, local_slopes, simulate
from cirheston_cli.questions.errors.errors import error_table, errors_job
from cirheston_cli.study.plan import MAIN, Plan, Run, Sample
from tests.support.commands import DATA, SMALL, read, refusal, run, table, write
from tests.support.models import MODELS

SERIES = ["model", "scheme", "quantity"]


def over_seeds(study):
    """The errors of 200 runs. Their sums are taken directly, which spares each run's start."""
    plan, tables = Plan(study), []
    for seed in range(1, 201):
        sums = replace(errors_job(plan), seed=seed).run(range(study.paths))
        tables.append(error_table(Run(plan, {MAIN: Sample(sums, study.paths)})))
    return tables


@pytest.mark.parametrize(
    "keys",
    [
        {"models": "model5", "norms": "terminal, max", "paths": 1024, "levels": (4, 6)},
        pytest.param(
            {"models": "model1, model5", "norms": "terminal, max, sup", "p": [1, 2]}
            | {"paths": 2000, "levels": (4, 8)},
            marks=pytest.mark.thorough,
        ),
    ],
)
def test_the_interval_covers_the_long_run_rate(keys):
    study = Study(schemes="FTE", fit=keys["levels"], **keys)
    truth = fit_rates(simulate(study.replace(paths=200 * study.paths, seed=0)))["rate"]
    runs = map(fit_rates, over_seeds(study))
    shares = np.mean([(run["ci_low"] <= truth) & (truth <= run["ci_high"]) for run in runs], axis=0)
    assert shares.min() >= 0.90 and shares.max() <= 0.99


def test_the_standard_error_allows_for_the_correlation_between_levels():
    # With little noise in v, a path's errors on all levels are nearly proportional.
    model = MODELS["model3"].replace(v0=0.2, sigma=0.02, kind="cir")
    runs = over_seeds(
        Study(models=model, schemes="truncated-milstein", paths=500, levels=(4, 7), norms="sup")
    )

    rates = pd.concat(map(fit_rates, runs))
    honest = pytest.approx(rates["rate"].std(), rel=3 / np.sqrt(2 * len(runs)))
    assert rates["stderr"].mean() == honest
    # As one table, the runs lose their covariances.
    together = pd.concat(errors.assign(model=f"run {seed}") for seed, errors in enumerate(runs))
    assert fit_rates(together, fit=(5, 7))["stderr"].mean() != honest


def test_errors_meet_the_independent_implementation():
    errors = simulate(Study(models="model1, model5", paths=20_000, levels=(1, 9)))
    theirs = read(DATA / "independent_errors.csv")

    def distance(ours):
        both = ours.merge(theirs, on=[*SERIES, "N"])
        assert len(both) == len(ours)
        return (
            abs(both["error_x"] - both["error_y"]) / np.hypot(both["stderr_x"], both["stderr_y"])
        ).max()

    assert distance(errors) < 4.5
    assert distance(errors.replace({"scheme": {"FTE": "PTE", "PTE": "FTE"}})) > 4.5


def test_any_window_can_be_chosen_after_the_run():
    run(f"simulate {SMALL} --out r")
    errors = read("r/errors.csv").query("quantity == 'v' and 16 <= N <= 128")
    row = table("rates r --fit 4..7").iloc[0]
    assert (row["N_from"], row["N_to"], row["proved"], row["note"]) == (16, 128, 0.5, "")
    assert row["rate"] == pytest.approx(
        -np.polyfit(np.log(errors["N"]), np.log(errors["error"]), 1)[0]
    )
    assert row["ci_high"] - row["rate"] == pytest.approx(1.96 * row["stderr"], 1e-4)


@pytest.mark.parametrize(
    ("levels", "window"),
    [((1, 10), (64, 1024)), ((7, 10), (128, 1024)), ((0, 7), (16, 128)), ((0, 17), (64, 32768))],
)
def test_the_default_window(levels, window):
    rates = fit_rates(simulate(Study(models="model1", schemes="AE", paths=10, levels=levels)))
    assert set(zip(rates["N_from"], rates["N_to"], strict=True)) == {window}


def test_local_slopes():
    slopes = local_slopes(pd.DataFrame({"N": [2, 4, 16], "error": [1, 0.5, 0.25]}))
    assert slopes["rate"].tolist() == pytest.approx([1, 0.5])
    run(f"simulate {SMALL} --out r")
    assert table("rates r --local")["N_from"].tolist() == [8, 16, 32, 64, 128] * 2


def test_check_names_the_rows_that_moved():
    run(f"simulate {SMALL} --out r")
    assert "All 2 rates agree" in run("rates r --check r/rates.csv --tolerance 1e-12").stdout
    expected = read("r/rates.csv")
    expected.loc[1, "rate"] += 0.02
    expected.to_csv("moved.csv")
    run("rates r --check moved.csv")  # within the noise of 500 paths
    [line] = run("rates r --check moved.csv --tolerance 0.01", exits=1).stdout.splitlines()
    assert line.startswith("model1 FTE x") and "moved by -0.02" in line


def test_check_fails_on_a_row_that_is_missing():
    run(f"simulate {SMALL} --out r")
    write("other.csv", "model,scheme,quantity,rate\nmodel2,FTE,v,0.5\n")
    assert "model2 FTE v: missing" in run("rates r --check other.csv", exits=1).stdout
    assert "--check" in refusal("rates r --tolerance 0.1")


@pytest.mark.parametrize(("stderrs", "exits"), [(3.9, 0), (-3.9, 0), (4.1, 1), (-4.1, 1)])
def test_check_allows_four_combined_standard_errors(stderrs, exits):
    write("own.csv", "N,error,stderr\n1,1,0.03\n2,0.5,0.015\n4,0.25,0.0075")
    ours = 0.03 / np.log(2) / np.sqrt(2)  # the rate is 1
    write("theirs.csv", f"rate,stderr\n{1 + stderrs * np.hypot(ours, 0.02)},0.02")
    run("rates own.csv --check theirs.csv", exits=exits)


def test_a_noisy_run_checks_nothing():
    run(f"simulate {SMALL} --paths 32 --out r")
    assert "too noisy to check anything" in run("rates r --check r/rates.csv", exits=1).stderr
    run("rates r --check r/rates.csv --tolerance 1e-9")
    write("own.csv", "N,error,stderr\n1,1,0.1\n2,0.5,0.05\n4,0.25,0.025")
    write("one.csv", "rate\n1")
    assert "too noisy" in run("rates own.csv --check one.csv", exits=1).stderr


def test_check_honours_or_refuses_the_other_options():
    run(f"simulate {SMALL} --scheme AE --out r")
    rows = json.loads(run("rates r --check r/rates.csv --format json --scheme AE").stdout)
    assert [(row["scheme"], row["status"]) for row in rows] == [("AE", "agrees")] * 2
    assert "does not go with --local" in refusal("rates r --check r/rates.csv --local")
    write("one.csv", "rate\n0.5")
    assert "add the columns scheme, quantity" in refusal("rates r --check one.csv")


def test_a_covariance_is_not_used_for_rows_that_it_does_not_belong_to():
    errors = simulate(Study(models="model1", schemes="FTE", paths=500, levels=(4, 7), fit=(4, 7)))
    edited = errors.assign(stderr=10 * errors["stderr"])
    assert edited.attrs["covariances"]
    rates = fit_rates(edited)
    assert rates["note"].str.contains("taken as independent").all()
    assert (rates["stderr"] > 5 * fit_rates(errors)["stderr"]).all()
