from pathlib import Path

import numpy as np
import pytest

from cirheston_cli.exact.payoffs import Asian
from cirheston_cli.questions.bias import quadrature
from tests.support.commands import read, refusal, run, table, words, write

BIAS = "bias --model model1 --scheme FTE --paths 300 --levels 0..2 --fixings 4 --strike 100"
ASIAN = """import numpy as np
def payoff(s, strike, m):
    return np.maximum(s[:, 1:].mean(axis=1) - strike, 0)
"""


def test_a_payoff_that_restates_the_asian_gives_its_numbers(monkeypatch):
    # A user's payoff has no twin, so here the Asian goes without its own.
    monkeypatch.setattr(Asian, "twin", None)
    monkeypatch.setattr(quadrature, "_entries", quadrature._entries.__wrapped__)
    printed = run(f"{BIAS} --payoff asian-call --plugin {write('mine.py', ASIAN)} --out r").stdout
    bias = read("r/bias.csv").groupby("payoff")[["N", "price", "bias", "bias_stderr"]]
    np.testing.assert_allclose(bias.get_group("mine"), bias.get_group("asian-call"), rtol=1e-7)
    assert "The asian-call has 4 equally spaced fixing dates" in words(printed)


def test_one_fixing_date_is_said_in_the_singular():
    terms = f"--payoff asian-call --plugin {write('mine.py', ASIAN)} --strike 100 --fixings 1"
    printed = words(run(f"bias --model model3 --scheme FTE --levels 0 --paths 99 {terms}").stdout)
    assert "The asian-call has one fixing date, at T." in printed
    assert "mine, on one fixing date:" in printed


def test_it_is_part_of_the_run_and_the_folder_never_runs_it():
    write("mine.py", ASIAN + "open('ran', 'w').close()")
    run(f"{BIAS} --plugin mine.py --out r")
    Path("ran").unlink()
    assert set(table("rates r")["payoff"]) == {"mine"}
    flags = refusal("bias r --paths 400").partition("; add ")[2]
    assert not Path("ran").exists()
    run(f"bias r --paths 400 {flags}")
    assert "mine: source" in refusal(f"{BIAS} --plugin {write('mine.py', ASIAN)} --out r")
    assert "is a payoff" in refusal("simulate --plugin mine.py")


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("1 / 0", "raised ZeroDivisionError: division by zero"),
        ("s", "returned the shape"),
        ("s.mean()", "returned the shape ()"),
        ("None", "returned nothing"),
        ("np.sqrt(s[:, -1] - strike)", "returned NaN"),
    ],
)
def test_a_broken_payoff_gets_one_line(body, message):
    write("mine.py", f"import numpy as np\ndef payoff(s, strike, m): return {body}")
    [line] = run(f"{BIAS} --plugin mine.py --quiet", exits=1).stderr.splitlines()
    assert f"the payoff mine {message}" in line


def test_the_usual_names_lead_to_the_right_thing():
    run(f"{BIAS} --payoff call --payoff up-and-out-call --out r")
    run("bias r --paths 400")
    assert set(read("r/bias.csv")["payoff"]) == {"european-call", "up-and-out-call"}


def test_the_variance_swap_needs_no_strike_and_is_worth_the_mean_variance():
    [row] = table(
        "price --model model3 --payoff variance-swap --fixings 52 --rmse 1e-4"
    ).itertuples()
    assert row.price == pytest.approx(0.04, abs=4e-4)
    warning = run(
        "bias --model model3 --scheme FTE --payoff variance-swap --levels 1 --paths 99"
    ).stderr
    assert "give --fixings" in warning


def test_a_bond_goes_with_kind_cir_and_needs_no_strike():
    printed = run(
        "bias --model model1 --set kind=cir --scheme FTE --payoff bond --levels 2..5 --out r"
    ).stdout
    assert "model1, FTE: bond, exact price 0.96" in printed
    assert read("r/bias.csv")["strike"].isna().all()
    run("report r")
