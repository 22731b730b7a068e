"""`reproduce`: our rates beside the published ones, and what explains the difference."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cirheston_cli import Study, open_run
from cirheston_cli.display.text_formats import render
from cirheston_cli.questions.errors.error_file import with_remarks
from cirheston_cli.questions.paper import comparison
from cirheston_cli.questions.paper import words as paper_words
from cirheston_cli.questions.paper.layouts import comparison_blocks, explanation_block
from cirheston_cli.questions.paper.words import account, agreement, caveats
from tests.support.commands import ROOT, SMALL, read, run, words
from tests.support.made_up import errors_at


def like_the_paper(cir, heston, step=""):
    """Errors whose rates are the published ones of FTE on model2, plus these amounts."""
    study, steps = Study(models="model2", schemes="FTE"), 2.0 ** np.arange(1, 16)
    published = comparison.published_rates(study).set_index("quantity")["published"]
    rates = {"v": published["v"] + cir, "x": published["x"] + heston}
    tables = [errors_at(rate, f"FTE{step}", q, steps=steps) for q, rate in rates.items()]
    return study, with_remarks(pd.concat(tables)), published


def test_the_difference_to_the_paper_is_ours_minus_theirs():
    study, errors, published = like_the_paper(0.002, -0.03)
    table = comparison.comparison_table(study, errors)
    v, x = published["v"], published["x"]
    row = f"32..32768 FTE {v + 0.002:.4f} (0.0014) {v:.4f} +0.0020 "
    row += f"{x - 0.03:.4f} (0.0014) {x:.4f} -0.0300"
    printed = words(render(comparison_blocks(table), "table"))
    assert row in printed and "Table 4" in printed
    assert agreement(table)[1] == (
        "For N = 32..32768, the 1 CIR rates are within 0.0020 of the published ones; 0 of the 1 "
        "Heston rates are within 0.005, and the furthest is 0.0300 away."
    )
    assert "Here 1 of the 1 are clearly higher than ours, by 0.030 to 0.030." in caveats(table)[1]
    assert "Here" not in caveats(comparison.comparison_table(*like_the_paper(0, 0.03)[:2]))[1]


@pytest.mark.parametrize(
    ("left", "rest"), [(-0.01, "still well above"), (0.002, "not clearly above")]
)
def test_the_explanation_takes_its_figures_from_the_data(left, rest):
    study, errors, published = like_the_paper(0, -0.03)
    table = comparison.explanation_table(study, errors, like_the_paper(0, left, "+lookahead")[1])
    figures, limits = account(table)
    assert (
        f"is 0.0300 by the method as stated and {abs(left):.4f} with the lookahead step" in figures
    )
    assert "is an inference" in limits and f"{rest} this run's noise of 0.0014" in limits
    x, printed = published["x"], words(render([explanation_block(table)], "table"))
    for window in ("32..32768", "8..32768"):
        assert f"FTE {window} {x:.4f} {x - 0.03:.4f} -0.0300 {x + left:.4f} {left:+.4f}" in printed


def test_explain_keeps_the_tables_and_shows_the_wrong_limit():
    options = "--model model2 --scheme FTE --levels 1..8 --paths 300"
    run(f"reproduce {options} --out plain")
    printed = words(run(f"reproduce {options} --explain --out r").stdout)
    assert Path("r/comparison.csv").read_bytes() == Path("plain/comparison.csv").read_bytes()
    run(f"simulate {options.replace('FTE', 'FTE+lookahead')} --fit 5..8 --out ahead")
    assert read("r/explanation.csv")["lookahead"][0] == read("ahead/rates.csv")["rate"][1]
    assert "by quadrature at N = 32768" in printed
    assert "model2: the drift of x is off by rho sigma/2 = -0.184." in printed
    *_, stated, ahead = printed.partition(" model2: the drift")[0].split()
    assert abs(float(stated)) < 1e-3 and float(ahead) > 5


def test_the_comparison_adds_the_studys_own_window():
    study, table, _ = like_the_paper(0, 0)
    assert set(comparison.comparison_table(study.replace(fit=(9, 15)), table)["N_from"]) == {
        32,
        64,
        512,
    }


@pytest.mark.parametrize(
    ("stderr", "difference", "words"),
    [
        (0.0016, -0.0049, "1 of 1 Heston rates are within 0.005 of"),
        (0.0016, 0.0051, "0 of 1 Heston rates are within 0.005 of"),
        (0.0099, 0.029, "1 of 1 Heston rates are within 0.005 or 3 standard errors"),
        (0.0101, 0, "too noisy"),
    ],
)
def test_when_a_rate_meets_the_papers(stderr, difference, words):
    rows = {"quantity": ["v", "x"], "N_from": 64, "N_to": 32768, "stderr": stderr}
    assert words in paper_words.verdict(pd.DataFrame(rows | {"difference": [0, difference]}))


@pytest.mark.parametrize(
    "keys",
    [{"norms": "max"}, {"p": 2}, {"reference": 17}, {"base_steps": 3}, {"payoffs": "bond"}],
    ids=str,
)
def test_only_the_papers_own_error_is_compared_with_its_tables(keys):
    assert len(comparison.published_rates(Study())) == 50
    assert comparison.published_rates(Study(**keys)).empty


def test_reproduce_prints_the_tables_once_on_one_screen_that_ends_in_the_verdict(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    printed = run("reproduce --quick --paths 64 --out r").stdout
    lines, comparison = printed.splitlines(), read("r/comparison.csv")
    assert len(lines) < 24 and max(map(len, lines)) < 80
    assert printed.split("\n\n")[-1].startswith("No verdict: these rates are too noisy")
    shown = comparison.query("model == 'model5' and N_from == 64").sort_values(
        "quantity", kind="stable"
    )
    ours, theirs, gaps = (line.split()[-10:] for line in lines[15:18])
    assert lines[1].split()[:4] == ["SE", "v", "AE", "v"] and lines[16].startswith("Table 7")
    for cells, column in ((ours, "rate"), (theirs, "published"), (gaps, "difference")):
        assert list(map(float, cells)) == pytest.approx(list(shown[column]), abs=5.1e-5)

    assert len(comparison) == 100 and len(list(Path("r/plots").iterdir())) == 5
    report = Path("r/report.html").read_text()
    assert all(text in report for text in ["Table 3", "64..32768", "32..32768", "faithful"])


def test_the_verdict_counts_the_rates_that_meet_the_papers():
    results = open_run(ROOT / "results/paper")
    assert words(repr(results)).endswith(
        "Verdict: on N = 64..32768, 14 of 25 CIR rates and 12 of 25 Heston rates are within 0.005 "
        "of the paper's. On N = 32..32768, where its fit probably began, 25 and 14 are. No "
        "faithful implementation known to us meets all the published Heston rates. See --explain."
    )
    assert words(repr(results.select(models="model3"))).endswith("probably began, 5 and 5 are.")


def test_on_other_grids_there_is_no_verdict_and_other_formats_have_every_window():
    assert "which this run does not cover" in run(f"reproduce {SMALL}").stdout
    markdown = run(f"reproduce {SMALL} --format markdown").stdout
    assert "64..256" in markdown and "32..256" in markdown
