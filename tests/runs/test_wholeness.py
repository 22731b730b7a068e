"""Half a run is never shown as whole, and a refusal says how to go on."""

import json
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

from cirheston_cli import RunError, Study, open_run
from cirheston_cli.questions.bias import quadrature
from cirheston_cli.runs.context import RunContext
from tests.support.commands import ROOT, SMALL, contents, read, refusal, run, words, write

ADVISE = (
    "advise --model model5 --scheme FTE --payoff asian-put --strike 100 --fixings 4 "
    "--levels 0..3 --paths 300 --tolerance 0.2"
)
PRICE = "price --model model5 --payoff asian-put --payoff put --strike 100 --fixings 4 --rmse 0.2"


def follow(message):
    """Run each command that the message offers."""
    return [run(command) for command in re.findall(r"cirheston (.+)", message)]


def damage(folder):
    files = list(Path(folder).rglob("*.sums"))
    for file in files:
        file.write_bytes(file.read_bytes()[:-1])
    assert files


def assert_no_advice_until_finished(whole):
    results = open_run("r")
    assert set(results.advice["status"]) == {"unfinished"} and results.advice["N"].isna().all()
    assert results.findings[0].startswith("The run is unfinished")
    page = Path(run("report r").stdout.strip())
    assert "To finish it, run: cirheston advise r" in page.read_text()
    follow(results.findings[0])
    columns = ["status", "N", "bias", "paths"]
    pd.testing.assert_frame_equal(open_run("r").advice[columns], whole[columns])
    assert "unfinished" not in page.read_text()


def test_advice_that_is_cut_short_or_damaged_is_withheld(monkeypatch):
    run(f"{ADVISE} --out whole")
    whole, sample = open_run("whole").advice, RunContext.sample
    assert set(whole["status"]) == {"within"}

    def until_the_second_round(context, name, *more):
        if name.startswith("look"):
            raise SystemExit(137)
        return sample(context, name, *more)

    with monkeypatch.context() as patch:
        patch.setattr(RunContext, "sample", until_the_second_round)
        run(f"{ADVISE} --out r", exits=137)
    assert_no_advice_until_finished(whole)
    damage(next(Path("r/parts").glob("look-*")))
    assert_no_advice_until_finished(whole)
    Path("r/facts/looks.json").unlink()
    assert_no_advice_until_finished(whole)


def test_a_price_that_lost_a_level_keeps_its_row():
    run(f"{PRICE} --out r")
    whole = contents("r")["price.csv"]
    shutil.copytree("r", "whole")
    lost_rows = 0
    for part in sorted(Path("whole/parts").glob("level-*")):
        shutil.rmtree(f"r/parts/{part.name}")
        results = open_run("r")
        assert results.prices["payoff"].tolist() == ["asian-put", "european-put"]
        assert results.prices["note"].str.startswith("the run is unfinished").all()
        if results.prices["price"].isna().any():
            lost_rows += 1
            break
        shutil.copytree(part, f"r/parts/{part.name}")
    assert lost_rows == 1 and "one of its levels is missing" in repr(results)
    assert "cirheston price r" in Path(run("report r").stdout.strip()).read_text()
    follow(results.cautions[0])
    assert contents("r")["price.csv"] == whole

    Path("r/facts/prices.json").unlink()
    with pytest.raises(RunError, match="To finish it, run: cirheston price r"):
        open_run("r").report()


def test_a_finished_advice_or_price_changes_no_file():
    for command in (f"{ADVISE} --out a", f"{PRICE} --out p"):
        run(command)
        before = {
            path: path.stat().st_mtime_ns for path in Path().rglob("*.*") if path.name != ".lock"
        }
        run(command)
        assert before == {path: path.stat().st_mtime_ns for path in before}


def test_a_quadrature_from_other_code_is_renewed(monkeypatch):
    command = "bias --model model1 --scheme FTE --payoff put --strike 100 --levels 3..4 --paths 64"
    wrong = {"european-put 100.0": [0.123, 1e-6]}
    with monkeypatch.context() as patch:
        patch.setattr(quadrature, "task", lambda *_: lambda: wrong)
        run(f"{command} --out r")
    run("bias r")
    assert set(read("r/bias.csv")["bias"]) == {0.123}
    file = Path("r/facts/quadrature.json")
    write(file, json.dumps(json.loads(file.read_text()) | {"method": "an earlier one"}))
    run("bias r")
    run(f"{command} --out fresh")
    assert contents("r")["bias.csv"] == contents("fresh")["bias.csv"]


@pytest.mark.parametrize(
    "added",
    [
        "--scheme AE",
        "--levels 3..10 --paths 200",
        f"--plugin {ROOT}/configs/plugins/ninomiya_victoir.py --levels 1..9",
    ],
)
def test_an_added_level_or_scheme_is_another_study_with_the_same_errors(added):
    run(f"simulate {SMALL} --out r")
    assert "give both folders" in words(refusal(f"simulate {SMALL} {added} --out r"))
    run(f"simulate {SMALL} {added} --paths 500 --out more")
    assert Path(run("plot r more").stdout.strip()).exists()
    both = read("r/errors.csv").merge(read("more/errors.csv"), on=["scheme", "quantity", "N"])
    assert len(both) and both["error_x"].tolist() == pytest.approx(both["error_y"].tolist(), 1e-9)


def test_a_later_key_at_its_default_orphans_no_folder():
    class LaterStudy(Study):
        antithetic: bool = False

    assert LaterStudy().identity.hash == Study().identity.hash
    assert LaterStudy(antithetic=True).identity.keys["antithetic"] is True
