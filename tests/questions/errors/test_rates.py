import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from cirheston_cli import InputError, RunError, Study, fit_rates, local_slopes, open_run, simulate
from cirheston_cli.questions.errors import check, errors, power_law
from cirheston_cli.questions.errors.error_file import with_remarks
from cirheston_cli.questions.errors.errors import error_table, errors_job
from cirheston_cli.questions.errors.rates import complete
from cirheston_cli.study.plan import MAIN, Plan, Run, Sample
from tests.support.commands import DATA, SAMPLES, SMALL, read, refusal, run, table, words, write
from tests.support.models import MODELS, ODD

SERIES = ["model", "scheme", "quantity"]
N = 2.0 ** np.arange(5)
FROM_ZERO = (
    f"simulate {SAMPLES}/from-zero.yaml --set sigma=0.8 --scheme truncated-milstein "
    "--levels 4..10 --paths 4000"
)
TOO_NEAR = "the reference is too near"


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
@pytest.mark.statistics
def test_the_interval_covers_the_long_run_rate(keys):
    study = Study(schemes="FTE", fit=keys["levels"], **keys)
    truth = fit_rates(simulate(study.replace(paths=200 * study.paths, seed=0)))["rate"]
    runs = map(fit_rates, over_seeds(study))
    shares = np.mean([(run["ci_low"] <= truth) & (truth <= run["ci_high"]) for run in runs], axis=0)
    assert shares.min() >= 0.90 and shares.max() <= 0.99


@pytest.mark.statistics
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


def test_a_drift_needs_four_points_if_there_are_no_standard_errors():
    bent = 2.0 ** -np.array([0, 0.3, 0.8, 1.5])
    assert power_law.drift(N[:4], bent, None)
    assert not power_law.drift(N[:3], bent[:3], None)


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


def test_the_best_constant_at_another_maturity():
    row = {"quantity": "x", "norm": "terminal", "p": 1, "N": 9, "reference_N": 18}
    model = ODD.replace(feller=1.5)
    stated = 0.1410 * model.sigma * 0.8 * model.T / 3
    assert errors.best_constant(model, row) == pytest.approx(stated, rel=1e-3)
    assert math.isnan(errors.best_constant(ODD, row))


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


@pytest.mark.parametrize("columns", [["N", "stderr"], ["error", "level"]])
def test_a_table_needs_both_its_steps_and_its_errors(columns):
    with pytest.raises(InputError, match="needs the columns error and N"):
        fit_rates(pd.DataFrame([[1, 2]], columns=columns))


def test_three_points_are_the_fewest_that_scatter():
    y = np.array([1, 0.6, 0.25])
    line = stats.linregress(np.log(N[:3]), np.log(y))
    assert power_law.rate_from_scatter(N[:3], y).stderr == pytest.approx(line.stderr)
    assert math.isnan(power_law.rate_from_scatter(N[:2], y[:2]).stderr)


def test_step_sizes_that_do_not_divide_one():
    write("own.csv", "dt,error\n0.3,4\n0.15,2\n0.075,1")
    assert open_run("own.csv").rates["rate"].item() == pytest.approx(1)
    run("rates own.csv --check " + str(write("one.csv", "rate\n1.000000000001")))


@pytest.mark.parametrize("has_stderr", [True, False])
def test_noise_is_seldom_taken_for_a_drift_and_a_drift_is_seen_through_it(has_stderr):
    steps, series = 2.0 ** np.arange(6, 13), 200
    noise = np.exp(np.random.default_rng(1).normal(0, 0.02, (series, len(steps))))

    def marked(errors):
        table = pd.DataFrame({"N": np.tile(steps, series), "error": (errors * noise).ravel()})
        table["scheme"] = np.repeat(np.arange(series), len(steps)).astype(str)
        if has_stderr:
            table["stderr"] = 0.02 * table["error"]
        return fit_rates(table)["not_asymptotic"].sum()

    # At most 1% are false alarms, and 7 of 200 would be over three standard errors more.
    assert marked(steps**-0.5) < 7
    assert marked(steps**-0.5 + 200 / steps**1.5) > 0.95 * series


def test_mean_step_counts_are_fitted():
    write("t.csv", "N,error\n" + "".join(f"{N},{1 / N}\n" for N in (23.7, 48.1, 100, 190.25)))
    [row] = table("rates t.csv").to_dict("records")
    assert row["rate"] == pytest.approx(1) and (row["N_from"], row["N_to"]) == (23.7, 190.25)
    assert "48.1 2.08e-02 1.00" in words(run("rates t.csv --errors").stdout)
    run("plot t.csv --axis h")


def test_a_near_reference_is_named_and_the_level_that_is_offered_does():
    printed = words(run(f"{FROM_ZERO} --reference 14 --out near").stdout)
    assert f"{TOO_NEAR}, so the rate may be too high: --reference 18 or more would do" in printed
    [near] = read("near/rates.csv").to_dict("records")
    [far] = table(f"{FROM_ZERO} --reference {near['reference_needed']:.0f}").to_dict("records")
    assert near["ci_low"] > far["ci_high"] + 0.05
    assert TOO_NEAR in near["note"] and far["note"] == ""
    assert TOO_NEAR in Path(run("report near").stdout.strip()).read_text().partition("<table")[0]
    # The table alone says as much, and a window that ends further from the reference needs no note.
    Path("near/errors.csv").rename("errors.csv")
    assert TOO_NEAR in table("rates errors.csv")["note"].item()
    assert TOO_NEAR not in table("rates near --fit 4..7")["note"].item()


@pytest.mark.parametrize(
    ("options", "is_noted"),
    [
        ("--model model3 --reference 9", True),
        ("--model model3 --reference 10", False),
        ("--model model3 --reference 9 --reference-scheme FTE", True),
        ("--model model3 --reference 9 --reference-scheme QE-M", False),
        ("--model model3", False),
        ("--model model5 --set feller=0.03 --reference 10", False),
    ],
)
def test_four_levels_do_for_ordinary_runs(options, is_noted):
    notes = table(f"simulate --scheme FTE --levels 3..6 --paths 2000 {options}")["note"]
    assert list(notes.str.contains(TOO_NEAR)) == [is_noted] * 2


def test_a_rate_that_is_too_low_for_any_level_is_told_so():
    N = 2 ** np.arange(6, 11)
    errors = pd.DataFrame({"N": N, "error": N**-0.05, "reference_N": 2**18, "feller": 0.03})
    assert "leave --reference out" in fit_rates(errors.assign(scheme="SE"), "6..10")["note"].item()


def test_milstein_with_ijk_has_the_best_constant():
    study = Study(models="model3", schemes="implicit-milstein+ijk, FTE", levels=11, paths=20_000)
    best, euler_error = simulate(study).query("quantity == 'x'")["error"]
    m = MODELS["model3"].parameters
    assert best == pytest.approx(0.1410 * m.sigma * m.rho_bar * m.T / np.sqrt(2048), rel=0.02)
    assert euler_error > 1.5 * best
