"""Folders that version 1.1.0 wrote, one of each kind."""

import shutil
from pathlib import Path

import pytest

from cirheston_cli import open_run
from tests.earlier.test_format_1 import SAMPLED, same
from tests.support.commands import DATA, as_written, contents, read, refusal, run, tables_of, words

PAPER = "--levels 4..8 --out old"
TOP_UPS = {
    "errors": "simulate old --plugin old/plugins/milstein.py",
    "sweep": "sweep old",
    "paper": f"reproduce --model model3 --scheme FTE {PAPER}",
    "paper-explained": f"reproduce --explain --model model2 --scheme SE {PAPER}",
    "bias": "bias old",
    "advice": "advise old --plugin old/plugins/cliquet.py",
    "advice-lookback": "advise old",
}


def copy_of(name):
    shutil.copytree(DATA / "format-2" / name, "old")


@pytest.mark.parametrize("name", [*TOP_UPS, "price"])
def test_it_opens_and_reports_to_the_released_numbers(name, computed):
    copy_of(name)
    before, results = contents("old"), open_run("old")
    assert set(tables_of(results)) == {path.name for path in Path("old").glob("*.csv")}
    for file, ours in tables_of(results).items():
        same(ours, read(f"old/{file}"))
    assert results.findings[0] in Path(run("report old --out new").stdout.strip()).read_text()
    assert (contents("old"), computed) == (before, [])


@pytest.mark.parametrize("name", TOP_UPS)
def test_it_tops_up_to_the_released_numbers(name):
    copy_of(name)
    chunks = contents("old/chunks")
    assert "Found 250 of 400 paths" in run(f"{TOP_UPS[name]} --paths 400").stderr
    released = read(DATA / "format-2-topped-up" / f"{name}.csv")
    if "price" in released:
        same(read("old/bias.csv"), released[SAMPLED])
    else:
        same(read("old/errors.csv"), released)
    assert chunks.items() <= contents("old/chunks").items()
    for file, ours in tables_of(open_run("old")).items():
        same(as_written(ours), read(f"old/{file}"))


def test_a_folder_of_all_schemes_goes_on_with_those_that_it_has():
    shutil.copytree(DATA / "format-2-all", "old")
    today = "simulate --model model3 --scheme all --levels 1..3 --paths 400 --out old"
    assert "go on with it, give the folder as FILE" in words(refusal(today))
    assert "Found 200 of 400 paths" in run("simulate old --paths 400").stderr
    same(read("old/errors.csv"), read(DATA / "format-2-topped-up/all.csv"))


def test_shifted_maxima_are_never_pooled_with_drawn_ones():
    copy_of("advice-lookback")
    run("advise old --out fresh")
    for _ in range(2):  # The second time, the manifest no longer says that the sums are old.
        run("advise old")
        same(read("old/bias.csv"), read("fresh/bias.csv"))
    released = read(DATA / "format-2" / "advice-lookback" / "bias.csv")
    assert (read("old/bias.csv")["bias"] != released["bias"]).all()


def test_a_price_goes_on_from_its_levels_but_not_from_its_shifted_maxima(computed):
    copy_of("price")
    stored = {name: sums for name, sums in contents("old").items() if "/chunks/" in name}
    run("price old --out fresh")
    from_nothing, computed[:] = len(computed), []
    run("price old")
    same(read("old/price.csv"), read("fresh/price.csv"))
    assert len(computed) < from_nothing and stored.items() <= contents("old").items()
