"""Folders that version 1.2.0 wrote, one of each kind."""

import shutil
from pathlib import Path

import pytest

from cirheston_cli import open_run
from tests.runs.test_format_1 import same
from tests.support.commands import DATA, as_written, contents, read, run

MORE = "--paths 400"
SCHEMES = "--plugin old/plugins/milstein.py --plugin old/plugins/reflected.py"
CLIQUET = "--plugin old/plugins/cliquet.py"
# Each command goes on with its folder, and the table is the one that the release gave for it.
TOP_UPS = {
    "errors": (f"simulate old {SCHEMES} {MORE}", "errors.csv"),
    "sweep": (f"sweep old {MORE}", "errors.csv"),
    "paper": (f"reproduce old {MORE}", "errors.csv"),
    "paper-explained": (f"reproduce old --explain {MORE}", "explanation.csv"),
    "claims": (f"reproduce old --claims {MORE}", "errors.csv"),
    "minimal-error": (f"minimal-error old {MORE}", "minimal.csv"),
    "bias": (f"bias old {MORE}", "bias.csv"),
    "advice": (f"advise old {CLIQUET} {MORE}", "bias.csv"),
    "price": (f"price old {CLIQUET} --rmse 0.05", "price.csv"),
    "in-law": (f"bias old {MORE}", "bias.csv"),
    "built-in-on-v": (f"bias old {MORE}", "bias.csv"),
    "two-keys": (f"sweep old {MORE}", "errors.csv"),
}
FOLDERS = sorted(path.parent.name for path in DATA.glob("format-3/*/manifest.json"))


def chunks():
    return {name: sums for name, sums in contents("old").items() if "chunks/" in name}


@pytest.mark.parametrize("name", FOLDERS)
def test_it_opens_and_reports_to_the_released_numbers(name, computed):
    shutil.copytree(DATA / "format-3" / name, "old")
    before, results = contents("old"), open_run("old")
    assert set(results.tables) == {path.name for path in Path("old").glob("*.csv")}
    for file, ours in results.tables.items():
        released = read(f"old/{file}")
        if (name, file) == ("minimal-error", "rates.csv"):
            # That release did not list the order barrier of x for nu < 1.
            lacking = released.eval("scheme == 'minimal error' and quantity == 'x' and p == 1")
            released.loc[lacking, "proved"] = 0.5
        same(as_written(ours), released)
    assert Path(run("report old --out new").stdout.strip()).stat().st_size
    assert (contents("old"), computed) == (before, [])


@pytest.mark.parametrize("name", TOP_UPS)
def test_it_goes_on_to_the_released_numbers(name):
    shutil.copytree(DATA / "format-3" / name, "old")
    (command, table), stored = TOP_UPS[name], chunks()
    assert "not written by cirheston" not in run(command).stderr
    same(read(f"old/{table}"), read(DATA / "format-3-topped-up" / f"{name}.csv"))
    assert stored and stored.items() <= chunks().items()
    assert not list(Path("old").rglob("*.edited*"))


def test_a_folder_of_the_example_as_it_was_shipped_goes_on():
    shutil.copytree(DATA / "format-3-example", "old")
    sweep = "sweep --model model4 --vary feller=0.5,1 --plugin ninomiya-victoir --levels 1..3"
    command = f"{sweep} --scheme ninomiya-victoir+ijk --paths 200"
    assert "Found 100 of 200 paths" in run(f"{command} --out old").stderr
    assert "skipped" not in run(f"{command} --out new").stderr
    old, new = read("old/errors.csv"), read("new/errors.csv")
    assert set(new["value"]) == {0.5, 1} and new["error"].notna().all()
    assert old["error"].tolist() == pytest.approx(new[new["value"] == 1]["error"].tolist())
