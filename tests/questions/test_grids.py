"""Step counts that do not double."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cirheston_cli import Study, advise, fit_rates, make_scheme, option_bias, scheme_price, simulate
from tests.support.commands import read, refusal, run, write
from tests.support.engines import euler_engine

GRIDS = [3, 5, 10, 20, 52]
ERRORS = "simulate --model model5 --scheme FTE --scheme AE --norm terminal --norm sup --negativity"
ASIAN = "bias --model model5 --scheme FTE --payoff asian-call --payoff put --strike 100"


def test_each_row_is_that_of_a_run_on_its_grid():
    study = Study(models="model5", schemes="FTE", norms="terminal, max, sup", paths=20_000)
    together = simulate(study.replace(grids=GRIDS))
    assert together["level"].isna().all() and (together["reference_N"] == 2 * together["N"]).all()
    for steps in GRIDS:
        own = together[together["N"] == steps].reset_index(drop=True)
        # Its random numbers depend on its N alone.
        pd.testing.assert_frame_equal(own, simulate(study.replace(grids=steps)))
        doubling = simulate(study.replace(base_steps=steps, levels=0))
        noise = np.hypot(own["stderr"], doubling["stderr"])
        assert ((own["error"] - doubling["error"]).abs() < 4 * noise).all()


@pytest.mark.statistics
def test_two_grids_share_no_numbers():
    study = Study(models="model3", schemes="FTE", grids=[4, 8], paths=256)
    errors = np.array([simulate(study.replace(seed=seed))["error"][:2] for seed in range(100)])
    assert abs(np.corrcoef(errors.T)[0, 1]) < 3 / math.sqrt(100)


@pytest.mark.statistics
def test_the_interval_of_the_rate_covers_the_long_run_rate():
    study = Study(models="model5", schemes="FTE", grids=GRIDS)

    def rates(paths, seed):
        return fit_rates(simulate(study.replace(paths=paths, seed=seed))).set_index("quantity")

    true = rates(2 * 10**6, 1000)["rate"]
    found = [rates(2000, seed) for seed in range(200)]
    covered = np.mean([(one["rate"] - true).abs() < 1.96 * one["stderr"] for one in found], 0)
    assert ((covered >= 0.9) & (covered <= 0.99)).all()


@pytest.mark.parametrize(("line", "table"), [(ERRORS, "errors.csv"), (ASIAN, "bias.csv")])
def test_a_run_tops_up_and_resumes_to_the_same_bytes(line, table):
    line += " --grids 12,3,5 --chunk-size 256"
    run(f"{line} --paths 1000 --out whole")
    run(f"{line} --paths 300 --out r")
    run(f"{line.split()[0]} r --paths 1000")
    assert Path("r", table).read_bytes() == Path("whole", table).read_bytes()
    sorted(Path("r/chunks").iterdir())[1].unlink()
    Path("r/totals.sums").unlink()
    run(f"{line.split()[0]} r")
    assert Path("r", table).read_bytes() == Path("whole", table).read_bytes()
    assert read(f"r/{table}")["N"].unique().tolist() == [3, 5, 12]
    run("plot r")
    run("report r")
    assert "fitted on all" in refusal("rates r --fit 1..3")
    assert "holds a different study" in refusal(f"{line} --grids 3,5 --out r")


def test_a_rate_is_fitted_on_all_of_them_even_if_they_double():
    run(
        "sweep --model model5 --scheme FTE --vary rho=0,-0.5 --grids 2,4,8,16,64,128,256 "
        "--paths 200 --out r"
    )
    Path("r/errors.csv").rename("errors.csv")
    Path("again.csv").write_text(run("rates errors.csv --format csv").stdout)
    for table in ("r/rates.csv", "again.csv"):
        assert read(table)[["N_from", "N_to"]].drop_duplicates().values.tolist() == [[2, 256]]


def test_biases_and_differences_are_those_of_each_grid():
    engine = make_scheme(simulate=euler_engine(), name="engine")
    study = Study(models="model5", schemes=["FTE", engine], payoff="put", strike=100, paths=20_000)
    for row in option_bias(study.replace(grids=[3, 5, 12])).to_dict("records"):
        own, finer = (scheme_price("model5", "FTE", k * row["N"], 100, "put") for k in (1, 2))
        assert abs(row["bias"] - own.bias) < 4 * row["bias_stderr"]
        assert abs(row["difference"] - (own - finer)) < 4 * row["difference_stderr"]


def test_a_solve_has_its_nearest_scheme_on_each():
    run(
        "bias --model model3 --scheme numpy-milstein --plugin numpy-milstein --payoff put "
        "--strike 100 --grids 3,7 --paths 2000 --out r"
    )
    assert all("is its control variate" in note for note in read("r/bias.csv")["note"])


def test_advice_chooses_among_them_with_further_rounds():
    terms = {"payoff": "asian-put", "strike": 100, "fixings": 4, "grids": [4, 12, 52, 252]}
    study = Study(models="model5", schemes="FTE", **terms)
    biases = option_bias(study.replace(paths=10**5, seed=2)).set_index("N")["bias"]
    # So near to the bias, the first paths cannot decide.
    [advice] = advise(study.replace(paths=200), 1.5 * biases[52]).to_dict("records")
    assert advice["N"] == 52 and advice["paths"] > 200


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("--grids 3,5 --levels 1..4", "keep one or the other"),
        ("--grids 3,5 --base-steps 12", "keep one or the other"),
        ("--grids 3,5 --fit 1..3", "fitted on all"),
        ("--grids 3,5 --reference 8", "compared with 2N"),
        ("--grids 0,5", "must be"),
        ("--grids 1e9", "to the limit"),
    ],
)
def test_what_does_not_go_with_them_is_refused(options, said):
    assert said in refusal(f"simulate {options}")


def test_each_must_have_the_fixing_dates_and_an_option_overrides_a_files_levels():
    assert "10 is no multiple of the 4" in refusal(f"{ASIAN} --fixings 4 --grids 4,10")
    write("s.yaml", "model: model5\nscheme: FTE\npaths: 100\nlevels: 1..3\n")
    write("g.yaml", "model: model5\nscheme: FTE\npaths: 100\ngrids: [3, 5]\n")
    run("simulate s.yaml --grids 3,5 --out a")
    run("simulate g.yaml --levels 1..2 --out b")
    assert [read(f"{one}/errors.csv")["N"].max() for one in "ab"] == [5, 4]
