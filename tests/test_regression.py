"""The committed results, against today's code and against numbers from elsewhere."""

import numpy as np
import pandas as pd
import pytest

from tests.support.commands import DATA, ROOT, read, run, table

pytestmark = pytest.mark.regression

RESULTS = ROOT / "results"
PAPER = RESULTS / "paper"
ROW = ["model", "scheme", "quantity", "N"]


@pytest.mark.parametrize(
    ("command", "file", "keys", "figures"),
    [
        ("simulate paper --levels 1..11", "paper/errors.csv", ROW, ["error", "stderr"]),
        ("sweep feller-sweep --levels 1..8", "feller-sweep/errors.csv", ROW, ["error", "stderr"]),
        ("simulate all-schemes --levels 1..7", "all-schemes/errors.csv", ROW, ["error", "stderr"]),
        (
            "bias option-bias --levels 1..8",
            "option-bias/bias.csv",
            ["model", "scheme", "payoff", "N"],
            ["price", "difference"],
        ),
    ],
)
def test_the_coarser_levels_come_out_as_committed(command, file, keys, figures):
    run(f"{command} --out r")
    today = read(f"r/{file.partition('/')[2]}").set_index(keys)
    committed = read(RESULTS / file).set_index(keys).loc[today.index]
    assert set(today["paths"]) == set(committed["paths"]) == {100_000}
    # Processors round differently, and a root near zero magnifies that.
    np.testing.assert_allclose(today[figures], committed[figures], rtol=1e-6, atol=1e-9)


def test_the_committed_rates_follow_from_the_committed_sums():
    pd.testing.assert_frame_equal(table(f"rates {PAPER}"), read(PAPER / "rates.csv"), rtol=1e-9)


def test_the_rates_are_within_four_standard_errors_of_the_independent_ones():
    assert "All 100 rates" in run(f"rates {PAPER} --check {DATA}/independent_rates.csv").stdout
    run(f"rates {PAPER} --check {DATA}/independent_rates.csv --fit 4..15", exits=1)


def test_the_errors_are_within_four_and_a_half():
    both = read(PAPER / "errors.csv").merge(read(DATA / "independent_errors.csv"), on=ROW)
    noise = np.hypot(both["stderr_x"], both["stderr_y"])
    assert len(both) == 300
    assert (abs(both["error_x"] - both["error_y"]) / noise).max() < 4.5


def test_the_cir_rates_are_within_0_005_of_the_published_ones():
    cir = read(PAPER / "comparison.csv").query("quantity == 'v' and N_from == 32")
    assert len(cir) == 25
    assert cir["difference"].abs().max() < 0.005
