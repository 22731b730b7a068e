"""Narrowing, overlaying and costing what a run has measured."""

from pathlib import Path

import numpy as np
import pytest

from cirheston_cli import open_run
from cirheston_cli.display.figures.page import draw
from cirheston_cli.display.view import PLAIN
from cirheston_cli.runner.overlay import overlaid
from cirheston_cli.runs import timing
from tests.support.commands import SAMPLES, SMALL, read, refusal, run, table

TWO = f"{SMALL} --model model5 --scheme AE"
PUT = "--payoff put --strike 100 --levels 2..4"


@pytest.mark.parametrize(
    ("command", "source"),
    [
        ("simulate", "r"),
        ("simulate", "r/errors.csv"),
        ("reproduce", "r"),
        (f"advise --tolerance 1 {PUT}", "r"),
    ],
)
@pytest.mark.real_figures
def test_only_those_series(command, source):
    run(f"{command.split()[0]} {TWO} {command.partition(' ')[2]} --out r")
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
