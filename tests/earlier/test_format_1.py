"""Folders that version 1.0.0 wrote."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from cirheston_cli import open_run
from tests.support.commands import DATA, as_written, contents, read, run, table, tables_of

SAMPLED = [
    "model",
    "scheme",
    "payoff",
    "strike",
    "N",
    "paths",
    "price",
    "price_stderr",
    "difference",
]
SAMPLED += ["difference_stderr", "exact"]
PLUGIN = "--plugin old/plugins/milstein.py"
TOP_UPS = {
    "bias": "bias old",
    "advice": "advise old",
    "sweep": "sweep old",
    "plugin": f"simulate old {PLUGIN}",
    "plugin-bias": f"bias old {PLUGIN}",
}


def same(ours, stored):
    columns = [column for column in stored if column != "note"]
    pd.testing.assert_frame_equal(
        ours[columns], stored[columns], rtol=1e-7, atol=1e-10, check_dtype=False
    )


@pytest.mark.parametrize("name", TOP_UPS)
def test_it_opens_plots_and_reports_to_the_released_numbers(name, computed):
    shutil.copytree(DATA / f"format-1-{name}", "old")
    before, results = contents("old"), open_run("old")
    for file, ours in tables_of(results).items():
        same(ours, read(f"old/{file}"))
    assert set(tables_of(results)) == {path.name for path in Path("old").glob("*.csv")}
    same(table("rates old"), as_written(read(next(Path("old").glob("*rates.csv")))))
    assert all(
        Path(line).stat().st_size for line in run("plot old --out new").stdout.split("\n")[:-1]
    )
    assert results.findings[0] in Path(run("report old --out new").stdout.strip()).read_text()
    assert (contents("old"), computed) == (before, [])


@pytest.mark.parametrize("name", TOP_UPS)
def test_it_tops_up_to_the_released_numbers(name):
    shutil.copytree(DATA / f"format-1-{name}", "old")
    chunks = contents("old/chunks")
    assert "Found 250 of 400 paths" in run(f"{TOP_UPS[name]} --paths 400").stderr
    released = read(DATA / "format-1-topped-up" / f"{name}.csv")
    if "price" in released:  # the bias itself is now measured, where it was extrapolated
        same(read("old/bias.csv"), released[SAMPLED])
        assert set(read("old/bias.csv")["method"]) <= {"quadrature", "reference"}
        assert read("old/bias.csv")["bias"].notna().all()
    else:
        same(read("old/errors.csv"), released)
    assert chunks.items() <= contents("old/chunks").items()
    computed = json.loads(Path("old/manifest.json").read_text())["computed"]
    assert [(e["paths"], e["packages"]["cirheston"] == "1.0.0") for e in computed[:2]] == [
        ([0, 250], True),
        ([250, 400], False),
    ]
    for file, ours in tables_of(open_run("old")).items():
        same(as_written(ours), read(f"old/{file}"))


def test_a_topped_up_folder_has_the_biases_of_a_new_one():
    shutil.copytree(DATA / "format-1-bias", "old")
    assert "extrapolated" in run("rates old").stderr
    run("bias old --out new")
    run("bias old")
    same(read("old/bias.csv"), read("new/bias.csv"))
