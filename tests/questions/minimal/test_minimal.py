"""The minimal error against a separate implementation and closed forms, and what a user reads."""

import math
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad

import cirheston_cli
from cirheston_cli import Model, Study, minimal_error, open_run
from cirheston_cli import run as run_study
from cirheston_cli.core.noise import tree
from cirheston_cli.questions.minimal import bracket
from tests.support.commands import SAMPLES, contents, read, refusal, run, table, words, write
from tests.support.minimal import beside_the_reference, distances_in_stderr, overlap
from tests.support.models import ODD

ONE = "minimal-error --model model3 --scheme FTE --levels 4..6 --copies 8 --substeps 16 --p 1"
TINY = "--scheme FTE --levels 2..4 --copies 4 --paths 200 --p 1"


def at_16_steps():
    models = ["model1", "model3", "model4", "model5"]
    study = Study(models=models, schemes="FTE", levels=4, paths=1000, p=1, copies=24)
    return beside_the_reference(run_study(study))


def test_the_brackets_and_true_errors_are_those_of_a_separate_implementation():
    both = at_16_steps()
    assert len(both) == 8 and overlap(both).all()
    assert (both["high"] / both["low"]).between(1.01, 1.12).all()
    assert distances_in_stderr(both).max() < 4


def test_copies_that_share_their_bridges_fail(monkeypatch):
    monkeypatch.setattr(tree, "_COPY_CHANNEL", 0)
    assert not overlap(at_16_steps()).any()


def test_copies_that_share_only_their_midpoints_fail_too(monkeypatch):
    plant = tree.plant

    def sharing_a_level_more(seed, base_steps, finest, copy):
        deeper = copy and copy._replace(last_shared_level=copy.last_shared_level + 1)
        return plant(seed, base_steps, finest, deeper)

    monkeypatch.setattr("cirheston_cli.core.walk.walker.plant", sharing_a_level_more)
    assert not overlap(at_16_steps()).any()


def hidden_deviation(f, T, N):
    """The standard deviation of the integral of f dW, given W at N equidistant times."""
    steps = [(k * T / N, (k + 1) * T / N) for k in range(N)]
    return math.sqrt(
        sum(quad(lambda t: f(t) ** 2, *s)[0] - quad(f, *s)[0] ** 2 * N / T for s in steps)
    )


@pytest.mark.parametrize("quantity", ["v", "x"])
def test_the_bracket_holds_the_closed_form_where_the_law_is_normal(quantity):
    if quantity == "v":
        # With so small a sigma, V is an Ornstein-Uhlenbeck process.
        model = Model(v0=0.04, kappa=2, theta=0.04, sigma=1e-4, rho=-0.5, T=2)
        deviation = hidden_deviation(lambda t: 1e-4 * 0.2 * math.exp(-2 * (2 - t)), T=2, N=6)
    else:
        # Without any, X is still an integral of a function of time, which the grid leaves open.
        model = Model(v0=0.3, kappa=2, theta=0.04, sigma=0, rho=-0.5, T=2)
        deviation = hidden_deviation(lambda t: math.sqrt(0.04 + 0.26 * math.exp(-2 * t)), T=2, N=6)
    study = Study(models=[model], schemes="FTE", base_steps=3, levels=1, paths=4000)
    rows = minimal_error(study).query(f"quantity == '{quantity}'").set_index("p")
    for p, least in ((1, math.sqrt(2 / math.pi) * deviation), (2, deviation)):
        row = rows.loc[p]
        assert row["low"] + 4 * row["low_stderr"] < least < row["high"] - 4 * row["high_stderr"]


@pytest.mark.statistics
def test_the_stated_noise_of_a_ratio_and_of_its_growth_is_their_spread_over_seeds():
    study = Study(
        models="model5", schemes="QE", levels="2..4", p=1, paths=256, copies=4, substeps=4
    )
    runs = [run_study(study.replace(seed=seed)) for seed in range(30)]
    ratios = np.array([one.efficiency[["ratio", "ratio_stderr"]].iloc[0] for one in runs])
    growths = np.array([one.rates[["growth", "growth_stderr"]].iloc[0] for one in runs])
    # The spread of 30 values has a relative standard error of 13%, and three of those are allowed.
    for values, stderrs in (ratios.T, growths.T):
        assert 0.6 < values.std(ddof=1) / stderrs.mean() < 1.4


def test_the_answer_says_how_far_each_scheme_is_and_whether_that_grows():
    result = run(f"{ONE} --scheme QE --paths 1500 --out r")
    printed = words(result.stdout)
    finest = read("r/efficiency.csv").query("N == 64 and p == 1").set_index(["scheme", "quantity"])
    bracket = read("r/minimal.csv").query("N == 64 and p == 1 and quantity == 'x'").iloc[0]
    ratio = finest["ratio"]
    middle = (bracket["low"] + bracket["high"]) / 2
    assert ratio["FTE", "x"] == pytest.approx(finest["error"]["FTE", "x"] / middle)
    for quantity in "vx":
        assert (
            f"error of {quantity} is about 1 (QE on model3) to {ratio['FTE', quantity]:.1f} "
            "(FTE on model3) times the least possible."
        ) in printed
    # FTE falls behind in v, and keeps its distance in x.
    of_v, of_x = re.search(r"growth of each .* FTE (\S+) ± \S+ (\S+) ±", printed).groups()
    assert of_v.startswith("0.3") and abs(float(of_x)) < 0.05
    assert "Warning" not in result.stderr


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ("--model model5 --set sigma=3.464", "about 88% of the minimal one"),
        ("--model model3 --substeps 4 --paths 2000", "from 2 to 4 substeps"),
        ("--model model5 --set kappa=500 --paths 2000", "from 32 to 64 substeps"),
    ],
)
def test_it_says_when_the_solver_is_too_coarse(options, reason):
    result = run(f"minimal-error {TINY} {options} --out r")
    assert "The solver is too coarse for model" in result.stderr and reason in result.stderr
    assert words(result.stdout).endswith(" are rough, since the solver is too coarse.")
    assert reason in run("rates r").stderr
    # Each table may go into a paper alone.
    tables = run("minimal-error r --format latex").stdout.split(r"\end{table")[:-1]
    assert len(tables) == 2 and all("These figures are rough" in one for one in tables)


@pytest.mark.parametrize("settings", ["--set sigma=0", "--set v0=0 --set theta=0"])
def test_where_the_grid_leaves_nothing_open_the_error_is_zero_and_has_no_ratio(settings):
    result = run(f"minimal-error --model model3 {TINY} {settings} --out r")
    assert (read("r/minimal.csv")[["low", "high"]] == 0).all(axis=None)
    assert read("r/efficiency.csv")["ratio"].isna().all()
    assert "the least possible L1 error of x is zero" in words(result.stdout)
    assert "Warning" not in result.stderr


def test_a_scheme_with_a_wrong_limit_gets_a_warning_in_place_of_a_sentence():
    result = run(f"{ONE} --plugin {SAMPLES}/wrong_limit.py --paths 200 --out r")
    assert "wrong_limit does not converge to the model" in result.stderr
    tables, _, sentences = words(result.stdout).partition("At N = 64")
    assert "wrong_limit L1 of x: inconsistent scheme" in tables
    assert "FTE" in sentences and "wrong_limit" not in sentences
    assert set(read("r/efficiency.csv").query("scheme != 'FTE'")["note"]) == {"inconsistent scheme"}


def test_a_scheme_whose_minimal_error_alone_is_zero_has_not_diverged():
    said = words(run(f"{ONE} --set sigma=0 --set v0=0.09 --paths 200").stdout)
    assert "growth of each error" in said and "zero has no multiple" in said
    assert "diverged" not in said


def test_a_growth_whose_slope_still_drifts_has_a_dagger():
    said = run(f"{ONE} --levels 1..6 --fit 1..6 --paths 1000").stdout
    assert re.search(r"growth of each .* FTE \S+ ± \S+†", words(said))


def test_a_run_that_is_topped_up_ends_on_the_same_bytes(computed):
    run(f"{ONE} --p 2 --paths 300 --chunk-size 200 --workers 1 --out whole")
    run(f"{ONE} --p 2 --paths 70 --chunk-size 200 --out topped")
    computed.clear()
    run("minimal-error topped --paths 300")
    assert sorted(computed) == list(range(70, 300))
    whole, topped = contents("whole"), contents("topped")
    assert [name for name in whole if whole[name] != topped[name]] == ["manifest.json"]


def test_a_folder_can_be_fitted_drawn_and_written_up():
    write("study.yaml", "models: [model3]\nschemes: [FTE, AE]\nlevels: 2..5\ncopies: 4\np: 1")
    run("minimal-error study.yaml --substeps 8 --paths 200 --out r")
    rates = table("rates r --fit 2..4 --scheme AE")
    assert list(rates["scheme"]) == ["AE", "AE", "minimal error", "minimal error"]
    assert list(rates["proved"]) == [0.5, 0.5, 1, 0.5] and set(rates["N_to"]) == {16}

    results = open_run("r")
    [figure] = results.plot()
    [band] = figure.axes[1].collections
    heights, bracket = band.get_paths()[0].vertices[:, 1], results.minimal.query("quantity == 'x'")
    assert set(heights) == {*bracket["low"], *bracket["high"]}
    assert results.findings[0] in Path(run("report r").stdout.strip()).read_text()

    run("minimal-error r --scheme FTE --levels 6..7 --out finer")
    assert run("plot r finer").stdout.split() == ["plots/minimal-model3.png"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--p 3", "for p = 1 and p = 2 only"),
        ("--copies 1", "--copies: must be a whole number from 2"),
        ("--substeps 48", "must be a power of two, such as 64, not 48"),
        ("--levels 2..20", "1,048,576 steps of 64 substeps are past the limit"),
    ],
)
def test_bad_input_is_refused(options, message):
    assert message in refusal(f"minimal-error {options}")


def test_its_sums_are_never_mixed_with_those_of_another_study():
    run(f"minimal-error --model model3 {TINY} --out r")
    other = "--model model3 --scheme FTE --levels 2..4 --out r"
    assert "copies: 4 in the folder" in refusal(f"simulate {other}")
    assert "substeps: 64 in the folder, 8 here" in refusal("minimal-error r --substeps 8 --out r")


def test_a_study_too_large_for_one_walk_gives_the_same_brackets():
    keys = {"models": "model5", "levels": (0, 1), "paths": 9, "copies": 2, "substeps": 4, "p": 1}
    many, few = (run_study(Study(vary=f"sigma={values}", **keys)) for values in ("1..4/27", "4"))
    assert many.minimal.query("value == 4")["low"].tolist() == few.minimal["low"].tolist()
    assert set(few.errors["reference_N"] / few.errors["N"]) == {4}


@pytest.mark.parametrize(
    ("setting", "order"), [("rho=-0.3", 0.36), ("feller=0.8", 0.5), ("rho=0", np.nan)]
)
def test_the_order_barrier_of_x_is_listed_below_the_feller_condition(setting, order):
    run(
        f"minimal-error --model model5 --set {setting} --scheme FTE --levels 1..3 --paths 9 --out r"
    )
    rates = read("r/rates.csv").query("scheme == 'minimal error' and quantity == 'x' and p == 1")
    np.testing.assert_equal(rates["proved"].item(), order)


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
        study = cirheston_cli.run(
            Study(models="model3", schemes="FTE", levels=0, paths=2, **given)
        ).study
        assert (study.copies, study.substeps) == both


def test_a_dry_run_counts_the_memory_of_the_copies():
    line = "minimal-error --model model3 --scheme FTE --vary kappa=1..4/20 --levels 2..7"
    said = run(f"{line} --substeps 4 --copies 400 --paths 128 --workers 1 --dry-run").stdout
    # Each copy of each of a tile's 64 paths has v and x from two solvers, for each model and grid.
    megabytes = 400 * 64 * 2 * 2 * 20 * 6 * 8 / 1e6
    assert int(re.search(r"Needs: about (\d+) MB", said)[1]) > megabytes
