"""What a tolerance is a share of, and what stands beside each figure of advice."""

import math
import re
from pathlib import Path

import pytest

from cirheston_cli import Study, advise, open_run
from tests.support.commands import ROOT, SAMPLES, read, refusal, run, table, words, write
from tests.support.figures import legend_of

NOTE = f"{SAMPLES / 'spx.json'} --set T=3 --plugin {SAMPLES / 'autocall.py'} --fixings 12"
ADVISE = f"advise {NOTE} --scheme FTE --levels 0..2 --paths 2000 --max-paths 2e4"
OTHER_SIZE = "is not of the spot's size"


def test_a_note_is_judged_on_its_own_notional_in_the_same_folder():
    of_the_spot = run(f"{ADVISE} --tolerance 5bp --out r")
    assert f"autocall {OTHER_SIZE}, but 5bp is a share of the spot, 5000" in of_the_spot.stderr
    row = read("r/advice.csv").iloc[0]
    share = f"5bp (2.5 in price, {250 / row['price']:.1f}% of the price)"
    assert row["status"] == "within" and share in words(of_the_spot.stdout)

    of_the_note = run(f"{ADVISE} --tolerance 5bp --notional 100 --out r")
    assert "Warning" not in of_the_note.stderr and "Found 2,000 of 2,000" in of_the_note.stderr
    advice = open_run("r").advice
    assert advice[["tolerance", "status"]].values.tolist() == [[0.05, "not reached"]]
    assert advice["bias"].item() == table(f"{ADVISE} --tolerance 0.05")["bias"].item()


def test_a_price_and_python_take_a_notional_too():
    prices = table(f"price {NOTE} --scheme QE-M --rmse 0.5% --notional 100")
    assert prices["rmse"].item() <= prices["target_rmse"].item() == 0.5
    puts = Study(models="model5", schemes="FTE", payoffs="put", strikes=100, levels="0..7")
    assert advise(puts.replace(notional=10), "50bp")["N"].item() == advise(puts, 0.05)["N"].item()


PAYS = "import numpy as np\ndef payoff(s, strike, m):\n    return {}\n"


@pytest.mark.parametrize(
    ("paid", "error", "warns"),
    [
        ("np.clip(s[:, -1] - strike, 0, 0.01 * strike)", "5bp", False),
        ("100 * np.minimum(s[:, -1] / m.s0, 1)", "5bp", False),
        ("1e6 * np.minimum(s[:, -1] / m.s0, 1)", "5bp", True),
        ("np.minimum(s[:, -1] / m.s0, 1)", "5bp", True),
        ("np.minimum(s[:, -1] / m.s0, 1)", "0.05", False),
    ],
)
def test_only_a_share_of_the_spot_for_a_payoff_of_another_size_gets_a_warning(paid, error, warns):
    write("mine.py", PAYS.format(paid))
    options = f"--strike 100 --fixings 2 --levels 1..2 --max-paths 0 --tolerance {error}"
    messages = run(f"advise --model model3 --scheme FTE --plugin mine.py {options}").stderr
    assert (OTHER_SIZE in messages) == warns


def test_a_variance_swap_is_pointed_to_its_notional():
    swap = f"price {ROOT / 'examples/fit.json'} --payoff variance-swap --fixings 4"
    assert "or bp with its --notional" in refusal(f"{swap} --rmse 0.1vol")
    assert OTHER_SIZE in run(f"{swap} --rmse 1bp").stderr
    assert "notional has no effect" in run(f"{swap} --rmse 0.01 --notional 1").stderr


def test_each_bias_stands_beside_its_own_grid_and_paths():
    run(f"{ADVISE} --tolerance 0.35 --out r")
    row, biases = read("r/advice.csv").iloc[0], read("r/bias.csv").set_index("N")
    assert row["paths"] == biases["bias_paths"][row["bias_N"]] > 2000
    assert row["bias"] == biases["bias"][row["bias_N"]]
    most = f"some biases up to {biases['bias_paths'].max():,.0f}"
    assert most in run("report r").stderr
    page = Path("r/report.html").read_text()
    assert most in page and f"{row['paths']:,.0f}" in page

    puts = "advise --model model5 --scheme FTE --payoff put --strike 100 --levels 0..4"
    shown = words(run(f"{puts} --tolerance 0.01 --out far").stdout)
    row = read("far/advice.csv").iloc[0]
    assert row["bias_N"] == 16 and "not reached - " in shown and ") at N = 16" in shown
    assert run("rates far").stderr.startswith("A bias by quadrature needs no paths.")


@pytest.mark.parametrize("schemes", ["FTE,QE-M", "QE-M,FTE"])
def test_of_two_schemes_that_hold_as_often_the_cheaper_is_the_nearest(schemes):
    book = f"advise {SAMPLES / 'four-maturities.csv'} --pick 1M --pick 1Y --scheme {schemes}"
    shown = run(f"{book} --payoff put --strike 120% --tolerance 0.1vol --levels 1..10").stdout
    nearest = "The nearest is QE-M, in 1; it is undecided for the european-put at 6000 under 1M."
    assert nearest in words(shown)


def test_advice_on_a_bond_has_the_words_of_rates_and_its_tolerance_as_typed():
    terms = "--payoff bond --tolerance 2bp --scheme FTE --levels 3..6"
    printed = words(run(f"advise {SAMPLES}/a-and-b.json {terms} --out r").stdout)
    results, [advice] = open_run("r"), read("r/advice.csv").itertuples()
    page = results.report("page.html").read_text().partition("Repeating this run</h2>")[0]
    for text in (printed, re.sub('src="[^"]*"', "", page)):
        assert "Short rate" in text and not re.search(r"(?i)\b(strike|spot|s0|dividend)\b", text)
    exact = results.bias["exact"][0]

    def yield_of(price):
        return -math.log(price) / 5 * 10_000

    assert advice.bias_yield == pytest.approx(yield_of(exact + advice.bias) - yield_of(exact))
    assert f"{advice.bias_yield:.3g}" in printed
    in_yield = yield_of(exact - 2e-4) - yield_of(exact)
    assert f"a bias within 2bp (0.0002 in price, {in_yield:.3g}bp of yield) is FTE" in printed
    [axes] = results.plot()[0].axes
    assert list(axes.lines[-1].get_ydata()) == [2e-4] * 2 and "tolerance 2bp" in legend_of(axes)
    assert not any("order" in label for label in legend_of(axes))
