"""What the commands make of a scheme that converges in law only, or to another limit."""

from pathlib import Path

import numpy as np
import pytest

from cirheston_cli import Study, fit_rates, open_run, simulate
from cirheston_cli.study.catalog import built_in
from tests.support.commands import SAMPLES, SMALL, read, refusal, run, table, words, write
from tests.support.plugins import alone

MILD, SPX = SAMPLES / "mild.yaml", SAMPLES / "spx.json"
PUT = "--payoff put --strike 100"


def test_a_scheme_that_sticks_at_zero_is_marked_and_fails_the_check():
    both = f"--model model5 --scheme FTE --plugin {SAMPLES}/stuck.py --paths 500 --levels 3..8"
    warning = run(f"simulate {both} --out r").stderr
    assert "stuck does not converge to the model. On model5, its variance stays at zero" in warning
    assert set(read("r/rates.csv").query("scheme == 'stuck'")["note"]) == {"inconsistent scheme"}
    check = "rates r --check r/rates.csv --tolerance 0.01"
    assert "fails for stuck" in run(check, exits=1).stderr
    run(f"{check} --scheme FTE")
    printed = run(f"advise {both} --scheme stuck --payoff put --strike 100 --tolerance 0.5 --out a")
    assert "stuck inconsistent" in words(printed.stdout)
    assert "no quadrature, since the step jumps at zero" in printed.stderr


def test_a_wrong_limit_runs_and_is_marked_everywhere():
    source = (
        SAMPLES / "wrong_limit.py"
    ).read_text() + "def order(nu, quantity, norm, p): return 1\n"
    result = run(
        f"simulate {SMALL} --scheme FTE+lookahead --plugin {write('mine.py', source)} --out r"
    )
    assert "the drift of v is off by sigma^2/4 = 0.093" in result.stderr
    assert "the drift of x is off by rho sigma/2 = -0.21" in result.stderr
    assert "FTE+lookahead x, mine v, mine x: inconsistent scheme" in words(result.stdout)
    for file in ("r/errors.csv", "r/rates.csv"):
        rows = read(file)
        wrong = (rows["scheme"] == "mine") | (rows["scheme"] + rows["quantity"] == "FTE+lookaheadx")
        assert rows["note"].eq("inconsistent scheme").equals(wrong)
        assert rows["proved"].isna().equals(wrong)
    [figure] = open_run("r").plot()
    marks = [
        ["WRONG" in text.get_text() for text in axes.get_legend().get_texts()[:3]]
        for axes in figure.axes
    ]
    assert marks == [[False, False, True], [False, True, True]]
    assert "mine does not converge to the model" in Path(run("report r").stdout.strip()).read_text()


def test_a_run_names_a_plugins_slip_as_verify_does_and_its_folder_keeps_the_name():
    source = (SAMPLES / "price_first.py").read_text().replace("m.rho * dW", "-m.rho * dW")
    result = run(f"simulate {SMALL} --plugin {write('mine.py', source)} --out r")
    named = "a usual slip would explain it: a flipped sign of rho."
    assert named in result.stderr and named in Path(run("report r").stdout.strip()).read_text()
    assert "usual slip" not in run(f"simulate {SMALL} --plugin {SAMPLES}/nodt.py").stderr


def test_a_reference_scheme_is_checked_too():
    assert (
        "FTE+lookahead does not"
        in run(f"simulate {SMALL} --reference 9 --reference-scheme FTE+lookahead").stderr
    )


def test_a_step_that_draws_its_own_area_is_pointed_to_the_argument():
    source = built_in("plugins")["taylor"].read_text().replace(", area: float", "")
    drawn = "    area = sqrt(h / 12) * np.random.standard_normal()\n    v = "
    write("mine.py", "import numpy as np\n" + source.replace("    v = ", drawn))
    result = run(f"simulate {SMALL} --plugin mine.py --out r")
    assert "mine converges in law only" in result.stderr and "does not" not in result.stderr
    assert "for the Lévy area H write step(u, w, h, m, area)" in result.stderr
    assert "mine v, mine x: converges in law only" in words(result.stdout)
    assert "fails for mine" in run("rates r --check r/rates.csv --tolerance 0.01", exits=1).stderr


def test_against_the_best_scheme_a_wrong_limit_does_not_fall():
    best = {"reference": 13, "reference_scheme": "QE-M", "levels": (6, 9), "paths": 4000}
    rates = fit_rates(simulate(Study(models="model2", schemes="FTE, FTE+lookahead", **best)))
    right, wrong = rates.query("quantity == 'x'")["rate"]
    assert right == pytest.approx(0.5, abs=0.05)
    assert abs(wrong) < 0.03


def test_fte_with_the_price_first_gets_ftes_advice():
    both = f"{MILD} {alone('price_first')} --scheme FTE"
    advice = table(f"advise {both} {PUT} --tolerance 0.02 --levels 0..6")
    assert advice["status"].tolist() == ["within"] * 2 and advice["N"].tolist() == [16, 16]
    assert advice["bias"][0] == pytest.approx(advice["bias"][1], abs=1e-6)


def test_its_errors_are_valid_but_against_another_schemes_path():
    both = f"{MILD} {alone('price_first')} --scheme FTE --levels 4..7 --paths 2000"
    own = run(f"simulate {both} --out r")
    assert "Warning" not in own.stderr
    mine, fte = (rows for _, rows in read("r/errors.csv").groupby("scheme", sort=False))
    noise = np.hypot(mine["stderr"], fte["stderr"].to_numpy())
    assert (abs(mine["error"] - fte["error"].to_numpy()) < 4 * noise).all()

    for reference, marked in (("QE-M", "price_first"), ("price_first", "FTE")):
        said = run(f"simulate {both} --reference 9 --reference-scheme {reference} --out {marked}")
        assert "price_first cannot be compared with another scheme's path" in said.stderr
        errors = read(f"{marked}/errors.csv")
        assert set(errors[errors["note"].str.contains("not comparable")]["scheme"]) == {marked}
    minimal = run(f"minimal-error {MILD} {alone('price_first')} --levels 2..2 --paths 64")
    assert "cannot be compared" in minimal.stderr


def test_a_discrete_step_converges_in_law_only():
    command = (
        f"simulate {MILD} --set kind=cir {alone('discrete')} --levels 2..6 --paths 200 --out r"
    )
    said = run(command)
    assert "discrete converges in law only" in said.stderr and "inconsistent" not in said.output
    assert set(read("r/errors.csv")["note"]) == {"converges in law only"}
    assert (
        "series of discrete are left out above: converges in law only"
        in Path(run("report r").stdout.strip()).read_text()
    )
    assert "converges in law only" in words(run("rates r/errors.csv").stdout)


def test_a_discrete_step_gets_its_bias_and_it_is_alfonsis():
    mine = f"--plugin {SAMPLES}/discrete.py --scheme discrete+trapezoid --scheme alfonsi2"
    bias = table(f"bias {MILD} {mine} {PUT} --levels 1..3 --paths 500").set_index("scheme")
    paired, built_in = bias.loc["discrete+trapezoid"], bias.loc["alfonsi2"]
    np.testing.assert_allclose(paired["bias"], built_in["bias"], atol=1e-4)
    assert not paired["note"].str.contains("inconsistent").any()


def test_exact_steps_get_advice():
    command = f"advise {MILD} {alone('exact_steps')} {PUT} --tolerance 0.5 --levels 0..8"
    [row] = table(command).to_dict("records")
    assert row["status"] == "within" and row["N"] <= 16
    assert "were left undecided" in row["note"]


def test_a_fixed_seed_is_refused_where_it_would_spoil_a_sample():
    for command in ("bias", "advise --tolerance 1", "price --rmse 1"):
        said = refusal(f"{command} {MILD} {alone('own_seed')} {PUT}")
        assert "own_seed cannot be sampled" in said and "fixed seed" in words(said)
    said = run(f"simulate {MILD} {alone('own_seed')} --levels 2..4 --paths 100")
    assert "its seed is fixed" in words(said.stdout)


def test_a_cap_that_the_variance_reaches_fails_the_check():
    terms = "--payoff put --strike 90% --tolerance 0.1vol --levels 7..7 --check"
    said = run(f"advise {SPX} {alone('capped')} {terms}", exits=1)
    assert "its variance is capped at 0.5, where the model's reaches 1.4" in said.stderr
    assert "capped inconsistent" in words(said.stdout)


def test_a_bias_that_does_not_fall_is_named_and_a_slow_one_is_not():
    terms = "--payoff put --strike 60% --levels 6..9 --paths 200"
    run(f"bias {SPX} {alone('capped')} --scheme FTE {terms} --out r")
    rates = read("r/weak_rates.csv")
    assert rates["note"].str.contains("the bias does not fall").tolist() == [True, False]
    slow = f"--model model5 --set feller=0.03 --scheme AE {PUT} --levels 8..11 --paths 200"
    assert "does not fall" not in run(f"bias {slow}").output
    level = f"--model model5 --set feller=0.001 --scheme AE {PUT} --levels 0..5 --paths 200"
    assert "no bias falls there" in words(run(f"advise {level} --tolerance 0.01").stdout)
