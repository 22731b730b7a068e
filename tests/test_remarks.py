"""Words only show what the program has decided. They decide nothing themselves."""

import codecs
import shutil
from pathlib import Path

import pandas as pd
import pytest

from cirheston_cli import fit_rates, open_run
from cirheston_cli.remarks import Status
from cirheston_cli.study.consistency.faults import Limit
from tests.support.commands import SAMPLES, read, run

WRONG = f"--plugin {SAMPLES}/wrong_limit.py --scheme FTE --model model3"
PUT = "--payoff put --strike 100"


def reword(monkeypatch):
    for status in (one for family in Status.__subclasses__() for one in family):

        def scrambled(*details, words=status.words):
            text = words.format(*details) if isinstance(words, str) else words(*details)
            return codecs.encode(text, "rot13")

        monkeypatch.setattr(status, "words", scrambled)


def decided(line):
    """All that a run writes or draws, but for its notes and its timings."""
    shutil.rmtree("r", ignore_errors=True)
    printed = run(f"{line} --out r").stdout
    tables = {file.name: read(file) for file in sorted(Path("r").glob("*.csv"))}
    notes = {note for table in tables.values() for note in table.get("note", [])} - {""}
    facts = {
        name: table.drop(columns=["note", "seconds"], errors="ignore").to_csv()
        for name, table in tables.items()
    }
    axes = [axes for figure in open_run("r").plot() for axes in figure.axes]
    facts["lines"] = [(one.get_linestyle(), one.get_marker()) for a in axes for one in a.lines]
    facts["marks"] = [printed.count(mark) for mark in "*†"]
    return facts, notes


@pytest.mark.parametrize(
    "line",
    [
        f"simulate {WRONG} --levels 1..7 --paths 2000 --reference 9",
        "simulate --model model1 --set kappa=1e9 --scheme AE --levels 4..7 --paths 100",
        f"bias {WRONG} {PUT} --levels 0..4 --paths 300",
        f"advise {WRONG} {PUT} --levels 0..2 --paths 300 --tolerance 1e-4",
    ],
)
def test_rewording_every_status_changes_nothing_else(line, monkeypatch):
    facts, notes = decided(line)
    reword(monkeypatch)
    facts_after, notes_after = decided(line)
    assert notes != notes_after
    assert facts_after == facts


@pytest.mark.parametrize("is_reworded", [False, True])
def test_a_check_fails_on_a_wrong_scheme_in_any_words(is_reworded, monkeypatch):
    if is_reworded:
        reword(monkeypatch)
    run(f"simulate {WRONG} --levels 3..6 --paths 2000 --out r")
    Path("r/errors.csv").rename("errors.csv")
    assert str(Limit.ANOTHER()) in run("rates errors.csv").stdout
    run("rates errors.csv --check r/rates.csv", exits=1)


@pytest.mark.parametrize(
    ("stored", "shown"),
    [
        ("diverged", "no rate: diverged at N = 16"),
        ("zero up to rounding", "left out: the error is zero at N = 16"),
        ("heavy tails", "tails too heavy to trust the interval at N = 16"),
        ("inconsistent scheme", "inconsistent scheme"),
        ("inconsistent scheme (not coupled)", "inconsistent scheme (not coupled)"),
        ("heavy tails; the model leaves out jumps", "tails too heavy"),
    ],
)
def test_the_notes_of_stored_tables_keep_their_meaning(stored, shown):
    errors = pd.DataFrame({"N": [2, 4, 8, 16], "error": [8, 4, 2, 1], "note": [""] * 3 + [stored]})
    assert shown in fit_rates(errors, "1..4")["note"].item()
