"""The numbers and sentences that a user reads, on inputs whose answer is known by construction."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cirheston_cli import Study, open_run
from cirheston_cli.display.text_formats import render
from cirheston_cli.questions.bias.layouts import bias_blocks, weak_rate_blocks
from cirheston_cli.questions.bias.words import bias_findings
from cirheston_cli.questions.errors.error_file import with_remarks
from cirheston_cli.questions.errors.errors import _remarks
from cirheston_cli.questions.paper import comparison
from cirheston_cli.questions.paper.layouts import comparison_blocks, explanation_block
from cirheston_cli.questions.paper.words import account, agreement, caveats
from cirheston_cli.remarks import note as worded
from tests.support.commands import read, run, words, write
from tests.support.figures import legend_of
from tests.support.made_up import biases, errors_at, opened

# Each error is known to 1%, so a slope over three levels is known to 0.01 / (sqrt(2) ln 2).
STDERR = 0.01 / (math.sqrt(2) * math.log(2))


def test_the_printed_interval_is_1_96_standard_errors():
    results = opened(errors_at(0.6), errors_at(0.4, quantity="x"))
    assert f"{1.96 * STDERR:.4f}" == "0.0200"
    printed = words(run("rates own.csv").stdout)
    assert "model2 (Feller index 2): terminal L1 error, N = 64..256" in printed
    assert "Rate CIR (v) Proved Rate Heston (x) Proved" in printed
    assert "FTE 0.6000 ± 0.0200 0.5 0.4000 ± 0.0200 0.5" in printed
    assert r"FTE & $0.6000 \pm 0.0200$ & $0.5$" in words(run("rates own.csv --format latex").stdout)
    assert "64..128 0.600 ± 0.040" in words(run("rates own.csv --local").stdout)
    [figure] = results.plot()
    assert [legend_of(axes)[0] for axes in figure.axes] == [
        "FTE: 0.600 ± 0.020",
        "FTE: 0.400 ± 0.020",
    ]


def test_findings_on_strong_rates():
    results = opened(
        errors_at(0.6), errors_at(0.49, "PTE"), errors_at(0.4, "HM"), errors_at(np.nan, "AE")
    )
    assert results.findings == [
        "The terminal L1 error of v falls at rates from 0.400 (HM on model2) "
        "to 0.600 (FTE on model2).",
        "Of the 3 rates with a proved order, 1 fall short of it by more than their interval, at "
        "most by 0.100 (HM on model2). The proofs are about the limit, not about a finite window.",
        "1 of 4 series have no rate; the tables say why.",
    ]
    assert (
        opened(errors_at(0.49)).findings[1]
        == "None of the 1 rates with a proved order falls clearly short of it."
    )
    assert "None of the 1 rates" in Path(run("report own.csv").stdout.strip()).read_text()


def test_a_sweep_against_the_conjecture():
    def point(rate, nu):
        return errors_at(
            rate, feller=nu, model=f"nu {nu}", base_model="m", varied="feller", value=nu
        )

    results = opened(point(0.22, 0.2), point(0.45, 0.8))
    assert results.findings[-1] == (
        "1 of the 2 L1 rates are within 0.03 of the min(nu, 1/2) that is conjectured for Euler "
        "schemes. They differ from it by -0.050 (FTE on nu 0.8) to +0.020 (FTE on nu 0.2)."
    )
    assert "0.2 0.220 ± 0.020 0.1 0.8 0.450 ± 0.020 0.4" in words(repr(results))
    [axes] = results.plot()[0].axes
    *_, conjectured, proved = (line.get_ydata() for line in axes.lines)
    assert [*conjectured[[0, -1]], *proved[[0, -1]]] == pytest.approx([0.2, 0.5, 0.1, 0.4])
    assert np.interp(0.5, *axes.lines[-2].get_data()) == pytest.approx(0.5, abs=0.005)  # the corner
    bars = np.array(axes.collections[0].get_segments())[..., 1]
    assert bars == pytest.approx(np.array([[0.2, 0.24], [0.43, 0.47]]), abs=1e-4)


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


def test_a_table_and_findings_of_biases():
    bias, rates = biases([-0.8, -0.4], 0.05)
    printed = words(render(bias_blocks(Study(), bias) + weak_rate_blocks(rates), "table"))
    assert "m, FTE: asian-put at 90 N" in printed
    assert "16 5.000 (0.030) 0.2500 (0.0020) -0.400 (0.050) reference" in printed
    assert "FTE 4..16 0.500 ± 0.030 0.5" in printed
    assert list(bias_findings(bias, rates)) == [
        "The bias of the asian-put at 90 falls at the rate 0.50. At N = 16 the largest bias of the "
        "asian-put at 90 is -0.400 ± 0.098 (FTE on m)."
    ]
    faint, _ = biases([-0.8, 0.09], 0.05)
    assert list(bias_findings(faint, rates.assign(rate=np.nan))) == [
        "At N = 16 no bias of the asian-put at 90 is significant.",
        "1 of 1 series have no weak rate; the tables say why.",
    ]


def test_a_caution_names_its_rows():
    write("own.csv", "model,scheme,N,error,note\nm,SE,2,1,\nm,SE,4,,diverged\nm,SE,8,1,heavy tails")
    assert open_run("own.csv").cautions == [
        "SE on m: diverged at N = 4; those rows are empty.",
        "SE on m: the effective sample size is small at N = 8. "
        "The tails are too heavy to trust the interval.",
    ]


def test_few_effective_paths_are_called_heavy_tails():
    def note(relative_stderr):
        return worded(_remarks(Study().models[0], 2.0, 2 * relative_stderr, 1, 10_000, flaw=()))

    # 1 / (0.05² + 1 / 10,000) is 385 paths, and the limit is 400.
    assert (note(0.05), note(0.048)) == ("heavy tails", "")


def test_the_comparison_adds_the_studys_own_window():
    study, table, _ = like_the_paper(0, 0)
    assert set(comparison.comparison_table(study.replace(fit=(9, 15)), table)["N_from"]) == {
        32,
        64,
        512,
    }


def test_a_weak_sweep_has_a_table_for_each_payoff_and_keeps_to_its_window():
    terms = "--payoff put --payoff digital-put --strike 100 --levels 3..7 --fit 4..6 --paths 64"
    printed = words(
        run(f"bias --model model5 --scheme AE --vary feller=0.2,0.4 {terms} --out r").stdout
    )
    rates, bias = read("r/weak_rates.csv"), read("r/bias.csv")
    assert printed.count("model5: weak rate of the") == 2
    row = rates.iloc[0]
    assert f"european-put at 100 feller AE ------ ------------- 0.2 {row.rate:.3f} ±" in printed
    slope = np.polyfit(*np.log(bias[["N", "bias"]][1:4].to_numpy()).T, 1)[0]
    assert (row.N_from, row.N_to, row.rate) == (16, 64, pytest.approx(-slope, abs=1e-3))


def test_step_sizes_that_do_not_divide_one():
    write("own.csv", "dt,error\n0.3,4\n0.15,2\n0.075,1")
    assert open_run("own.csv").rates["rate"].item() == pytest.approx(1)
    run("rates own.csv --check " + str(write("one.csv", "rate\n1.000000000001")))
