import numpy as np
import pandas as pd
import pytest

from cirheston_cli import Study, fit_rates, local_slopes, simulate
from tests.support.commands import DATA, SMALL, read, refusal, run, table, write
from tests.support.models import MODELS

SERIES = ["model", "scheme", "quantity"]


def over_seeds(study):
    return [simulate(study.replace(seed=seed), workers=1) for seed in range(1, 201)]


def test_the_interval_covers_the_long_run_rate():
    study = Study(models="model1, model5", schemes="FTE", paths=2000, levels=(4, 8), fit=(4, 8))
    study = study.replace(norms="terminal, max, sup", p=[1, 2])
    truth = fit_rates(simulate(study.replace(paths=400_000, seed=0)))["rate"]
    runs = map(fit_rates, over_seeds(study))
    shares = np.mean([(run["ci_low"] <= truth) & (truth <= run["ci_high"]) for run in runs], axis=0)
    assert shares.min() >= 0.90 and shares.max() <= 0.99


def test_the_standard_error_allows_for_the_correlation_between_levels():
    # With little noise in v, a path's errors on all levels are nearly proportional.
    model = MODELS["model3"].replace(v0=0.2, sigma=0.02, kind="cir")
    runs = over_seeds(
        Study(models=model, schemes="truncated-milstein", paths=500, levels=(4, 7), norms="sup")
    )

    def stated_over_seen():
        rates = pd.concat(map(fit_rates, runs))
        return rates["stderr"].mean() / rates["rate"].std()

    honest = pytest.approx(1, abs=3 / np.sqrt(2 * len(runs)))
    assert stated_over_seen() == honest
    for errors in runs:
        del errors.attrs["covariances"]
    assert stated_over_seen() != honest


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
    ("levels", "window"), [((1, 10), (64, 1024)), ((7, 10), (128, 1024)), ((0, 7), (16, 128))]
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
