import os
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.support.commands import SMALL, read, refusal, run, table, write

FITTED = ["scheme", "quantity", "N_from", "N_to", "rate", "stderr"]


def european(text):
    return re.sub(r"(?<=\d)\.(?=\d)", ",", text.replace(",", ";"))


@pytest.mark.parametrize(
    "saved",
    [
        european,
        lambda text: ("Errors by N;;\r\n\r\n" + european(text).replace("\n", "\r\n")).encode(
            "utf-8-sig"
        ),
        lambda text: "sep=;\n" + european(text),
        lambda text: text.replace("\n", "\n,,,\n\n"),
        lambda text: text.replace(",", "\t").encode("utf-16"),
        lambda text: text.replace(",", ", "),
        lambda text: "".join('"' + line.replace(",", '","') + '"\n' for line in text.splitlines()),
        lambda text: "\n".join([text.splitlines()[0], *sorted(text.splitlines()[1:])]),
        lambda text: f"```csv\n{text}```\n",
        lambda text: text + "Total,,,,,,1008,,,,0.1\n",
        lambda text: text.replace("terminal", "Terminal.", 1),
        str.upper,
        str.lower,
    ],
)
def test_a_table_that_a_spreadsheet_saved_gives_the_same_rates(saved):
    run(f"simulate {SMALL} --out r")
    write("r/saved.csv", saved(Path("r/errors.csv").read_text()))
    pd.testing.assert_frame_equal(table("rates r/saved.csv")[FITTED], read("r/rates.csv")[FITTED])


@pytest.mark.parametrize("column", ["N", "dt"])
def test_a_bare_table_on_any_grid(column):
    steps = np.array([10, 25, 50, 80, 250])
    errors = 0.3 * steps**-0.7 * np.array([1.02, 0.97, 1.01, 1.03, 0.99])
    pd.DataFrame({column: steps if column == "N" else 1 / steps, "error": errors}).to_csv("own.csv")
    [row] = table("rates own.csv").itertuples()
    line = stats.linregress(np.log(steps), np.log(errors))
    assert (row.rate, row.stderr) == pytest.approx((-line.slope, line.stderr))
    assert row.ci_high - row.rate == pytest.approx(stats.t.ppf(0.975, 3) * line.stderr)
    assert "scatter" in row.note
    assert Path(run("plot own.csv").stdout.strip()).stat().st_size > 0


def test_a_table_away_from_its_run_says_where_its_interval_comes_from():
    run(f"simulate {SMALL} --out r")
    Path("r/errors.csv").rename("errors.csv")
    assert table("rates errors.csv")["note"].str.contains("taken as independent").all()


def test_errors_that_grow_have_a_negative_rate():
    write("own.csv", "N,error\n1,1\n2,2\n4,4\n")
    assert table("rates own.csv")["rate"].item() == pytest.approx(-1)


@pytest.mark.parametrize(("cell", "kind"), [("0", "zero"), ("-0.1", "negative"), ("", "empty")])
def test_an_unusable_error_is_named(cell, kind):
    write("own.csv", f"N,error\n10,0.1\n20,0.05\n40,{cell}\n80,0.0125\n")
    [row] = table("rates own.csv").itertuples()
    assert row.rate == pytest.approx(1)
    assert f"the error is {kind} at N = 40" in row.note


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("N,error\n2,0.1\n4,0.05\n4,0.06\n", "line 4: N = 4 appears twice"),
        ("N,error\n2,0.1\n0,0.05\n", "line 3: N must be a number > 0"),
        ("N,error\n2,small\n", "line 2: error"),
        ("N,error\n2,0,1\n", "line 2: has more cells than the header"),
        ("N;error\n2;1,500\n", "ambiguous"),
        ("N,error\n", "no rows"),
        ("a,b\n1,2\n", "no header row with the columns N or dt and error"),
    ],
)
def test_a_bad_table_is_refused(content, words):
    assert words in refusal(f"rates {write('own.csv', content)}")


def test_a_table_past_the_limit_is_refused_unread():
    os.truncate(write("large.csv", "N,error\n"), 101 * 2**20)
    assert "limit of 100 MB" in refusal("rates large.csv")
