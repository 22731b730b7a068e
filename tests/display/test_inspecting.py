"""Narrowing, overlaying and costing what a run has measured."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from cirheston_cli import open_run
from cirheston_cli.display.figures.page import draw
from cirheston_cli.display.view import PLAIN
from cirheston_cli.runner.overlay import overlaid
from cirheston_cli.runs import timing
from tests.support.commands import ROOT, SAMPLES, SMALL, read, refusal, run, table, write

TWO = f"{SMALL} --model model5 --scheme AE"
PUT = "--payoff put --strike 100 --levels 2..4"


@pytest.mark.parametrize(
    ("command", "source"),
    [
        ("simulate", "r"),
        ("simulate", "r/errors.csv"),
        ("simulate", "copy.csv"),
        ("reproduce", "r"),
        (f"advise --tolerance 1 {PUT}", "r"),
    ],
)
@pytest.mark.real_figures
def test_only_those_series(command, source):
    run(f"{command.split()[0]} {TWO} {command.partition(' ')[2]} --out r")
    if source == "copy.csv":
        shutil.copy("r/errors.csv", source)
    only = "--model MODEL5 --scheme absorption"
    wanted = table(f"rates {source}").query("model == 'model5' and scheme == 'AE'")
    assert table(f"rates {source} {only}")["rate"].tolist() == wanted["rate"].tolist()
    [figure] = run(f"plot {source} {only} --format svg --out f").stdout.split()
    assert "AE: " in Path(figure).read_text() and "FTE" not in Path(figure).read_text()
    page = Path(run(f"report {source} {only} --out f").stdout.strip()).read_text()
    assert "<td>AE</td>" in page and "<td>FTE</td>" not in page
    assert "no scheme 'HM' here; choose from FTE, AE" in refusal(f"rates {source} --scheme HM")


def test_several_sources_in_one_figure():
    run(f"simulate {SMALL} --out a")
    run(f"simulate {SMALL} --scheme AE --seed 2 --out b")
    assert run("plot a b").stdout == "plots/model1.png\n"
    [page] = overlaid({name: open_run(name).drawings(PLAIN) for name in "ab"}).pages()
    axes = draw(page).axes[0]
    labels = [text.get_text().partition(":")[0] for text in axes.get_legend().get_texts()]
    assert labels[:3] == ["FTE (a)", "FTE (b)", "AE"]
    wanted = read("b/errors.csv").query("scheme == 'FTE' and quantity == 'v'")["error"]
    assert axes.lines[2].get_ydata().tolist() == wanted.tolist()
    assert len(run(f"plot a {SAMPLES}/column-per-scheme.csv").stdout.split()) == 1
    assert len(run("plot a b --cost --scheme AE").stdout.split()) == 1
    run(f"bias {SMALL} {PUT} --out c")
    assert "cannot share a figure" in refusal("plot a c")
    assert "a column of seconds" in refusal(f"plot {SAMPLES}/scenarios.csv --cost")


@pytest.mark.parametrize(
    ("command", "size"), [(f"simulate {SMALL}", "error"), (f"bias {SMALL} {PUT}", "bias")]
)
def test_the_cost_is_that_of_each_schemes_own_grid(command, size, monkeypatch):
    monkeypatch.setattr(
        timing,
        "grid_seconds",
        lambda cases, _: [[1, len(series.scheme.name)] for series, _ in cases],
    )
    run(f"{command} --scheme QE --out r")
    results = open_run("r")
    rows = (results.errors.query("quantity == 'v'") if size == "error" else results.bias).groupby(
        "scheme"
    )
    for line, name in zip(results.plot(cost=True)[0].axes[0].lines, ["FTE", "QE"], strict=True):
        own = rows.get_group(name)
        np.testing.assert_array_equal(line.get_data(), [1 + len(name) * own["N"], own[size].abs()])


NORMS = f"simulate {SMALL} --norm terminal --norm max --p 1 --p 2 --out r"
ONE = "--quantity X --norm MAX --p 2.0"


@pytest.mark.parametrize("source", ["r", "r/errors.csv", "copy.csv"])
def test_only_that_quantity_norm_and_power(source):
    run(NORMS)
    shutil.copy("r/errors.csv", "copy.csv")
    whole = table(f"rates {source}")
    wanted = whole.query("quantity == 'x' and norm == 'max' and p == 2").reset_index(drop=True)
    assert len(whole) == 8 and table(f"rates {source} {ONE}").equals(wanted)
    assert table(f"rates {source} --p 1 --p 2 --norm max")["norm"].tolist() == ["max"] * 4
    assert run(f"rates {source} {ONE} --errors --format latex").stdout.count("caption") == 1
    page = Path(run(f"report {source} {ONE} --out f").stdout.strip()).read_text()
    assert page.count("<img") == 1 and "max L2" in page and "terminal L" not in page
    [figure] = open_run(source).select(quantities="x", p=2).select(norms=["max"]).plot()
    [axes] = figure.axes
    assert axes.get_title() == "Heston (x)" and axes.get_ylabel().startswith("max L2")
    assert "All 1 rates" in run(f"rates {source} {ONE} --check r/rates.csv").stdout
    assert "no norm 'sup' here; choose from terminal, max" in refusal(f"plot {source} --norm sup")
    assert "no p 'two' here; choose from 1, 2" in refusal(f"report {source} --p two")


@pytest.mark.parametrize("name", ["minimal", "paper-explained", "claims", "feller-sweep"])
def test_every_kind_with_strong_errors_can_be_narrowed(name):
    whole = open_run(ROOT / "results" / name)
    results = whole.select("model5", "FTE", quantities="x", norms="terminal", p=1)
    assert set(zip(results.rates["quantity"], results.rates["p"], strict=True)) == {("x", 1)}
    assert [len(figure.axes) for figure in results.plot()] == [1]
    assert "CIR (v)" not in results.html()


def test_a_source_that_has_no_such_errors():
    run(NORMS)
    run(f"simulate {SMALL} --out plain")
    write("t.csv", "N,error\n2,0.4\n4,0.2\n8,0.1\n")
    assert "no p to choose here" in refusal("rates t.csv --p 1")
    assert table(f"rates r t.csv {ONE}")["source"].tolist() == ["r", "t"]
    assert "no error here has norm max" in refusal("plot r plain --norm max -q")
    assert "only strong errors have" in refusal(f"rates {ROOT}/results/cost --quantity v")
    write("u.csv", "N,quantity,norm,error\n2,v,max,0.4\n2,x,sup,0.2\n")
    assert "has quantity v and norm sup" in refusal("rates u.csv --quantity v --norm sup")
