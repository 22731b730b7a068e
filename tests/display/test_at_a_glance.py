"""An answer says what it is of, marks what is unsure, and comes first."""

import json
import math
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cirheston_cli import fit_rates, open_run
from cirheston_cli.display.answer import Answer, Section
from cirheston_cli.display.report import report_html
from cirheston_cli.display.text_formats import Table
from cirheston_cli.display.wording import with_stderr
from cirheston_cli.notation import figure
from cirheston_cli.questions.errors.layouts import rate_text
from cirheston_cli.runs.timing import line_through, typical_times
from tests.support.commands import ROOT, SAMPLES, SMALL, read, run, words
from tests.support.figures import legend_of
from tests.support.made_up import errors_at, opened


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ("", "terminal L1 error between N and 2N"),
        ("--reference 6", "terminal L1 error against N = 64"),
        ("--reference 6 --reference-scheme QE", "terminal L1 error against QE at N = 64"),
    ],
)
def test_an_error_says_what_it_is_taken_against(options, name):
    printed = words(run(f"simulate {SMALL} --levels 3..5 {options} --out r").stdout)
    assert name in printed and ("not the error against the true" in printed) == (not options)
    label = r"\label{tab:model1-feller-index-1-075-terminal-l1-error-n-8-32}"
    assert label in run("rates r --format latex").stdout
    Path("r/errors.csv").rename("away.csv")
    for results in (open_run("r"), open_run("away.csv")):
        assert results.plot()[0].axes[0].get_ylabel() == name
        assert name.replace("error", "error of v") in results.findings[0]


def test_a_rate_that_still_drifts_is_marked_in_every_format():
    bent = errors_at(0.5).assign(error=[1, 0.5, 0.5 / 2**0.5], stderr=1e-3)
    results = opened(bent, errors_at(0.5, "AE"))
    for form, mark in (("table", "†"), ("markdown", "†"), ("latex", r"\rlap{$^\dagger$}")):
        printed = run(f"rates own.csv --format {form}").stdout
        fte, ae = (line for line in printed.splitlines() if re.match(r"\W*(FTE|AE) ", line))
        assert mark in fte and mark not in ae and "Not asymptotic" in printed
    fte, ae = json.loads(run("rates own.csv --format json").stdout)
    assert (fte["not_asymptotic"], ae["not_asymptotic"]) == (1, 0)
    assert "the slope still drifts, from 1.000 to 0.500" in fte["note"]
    assert legend_of(results.plot()[0].axes[0])[0] == "FTE: 0.750 ± 0.004†"
    assert "0.750 (FTE on model2, not asymptotic)" in results.findings[0]
    assert '0.0042<span class="mark">†' in results.report("page.html").read_text()


@pytest.mark.parametrize("has_stderr", [True, False])
def test_noise_is_seldom_taken_for_a_drift_and_a_drift_is_seen_through_it(has_stderr):
    steps, series = 2.0 ** np.arange(6, 13), 200
    noise = np.exp(np.random.default_rng(1).normal(0, 0.02, (series, len(steps))))

    def marked(errors):
        table = pd.DataFrame({"N": np.tile(steps, series), "error": (errors * noise).ravel()})
        table["scheme"] = np.repeat(np.arange(series), len(steps)).astype(str)
        if has_stderr:
            table["stderr"] = 0.02 * table["error"]
        return fit_rates(table)["not_asymptotic"].sum()

    # At most 1% are false alarms, and 7 of 200 would be over three standard errors more.
    assert marked(steps**-0.5) < 7
    assert marked(steps**-0.5 + 200 / steps**1.5) > 0.95 * series


def test_the_committed_weak_rates_that_mislead_are_marked():
    rates = open_run(ROOT / "results/weak-rates").rates.set_index(["value", "scheme"])
    assert rate_text(rates.loc[0.05, "SE"]) == "0.160 ± 0.001†"
    assert rate_text(rates.loc[1.5, "HM"]) == "2.270 ± 0.052†"
    # At nu = 3 the first-order schemes have their order.
    assert not rates.loc[3.0, "not_asymptotic"].any()


@pytest.mark.parametrize(
    ("value", "stderr", "text"),
    [
        (0.05123, 0.00314, "0.0512 (0.0031)"),
        (1234.5, 56, "1234 (56)"),
        (-1.399e-05, 9.4e-08, "-0.00001399 (0.00000010)"),
        (0.0337651, 0.0000038, "0.03377 (0.00001)"),
        (-1e-6, 0.05, "0.000 (0.050)"),
        (1.5, 0, "1.5"),
        (3e-12, 1e-12, "3e-12 (1e-12)"),
    ],
)
def test_a_value_is_shown_to_the_digits_that_matter(value, stderr, text):
    assert with_stderr(value, stderr) == text


@given(st.floats(1e-9, 1e14), st.integers(1, 9), st.floats(1e-12, 1e3))
def test_a_figure_is_plain_and_reads_back(value, digits, share):
    text = figure(value, digits)
    assert re.fullmatch(r"[\d,]+(\.\d*[1-9])?", text)
    assert float(text.replace(",", "")) == float(f"{value:.{digits}g}")
    shown, error = map(
        float, with_stderr(value, value * share).strip(")").replace(",", "").split(" (")
    )
    assert error >= 0.95 * value * share and abs(shown - value) <= error


def test_advice_on_a_bond_has_the_words_of_rates_and_its_tolerance_as_typed():
    terms = "--payoff bond --tolerance 2bp --scheme FTE --levels 3..6"
    printed = words(run(f"advise {SAMPLES}/a-and-b.json {terms} --out r").stdout)
    results, [advice] = open_run("r"), read("r/advice.csv").itertuples()
    page = results.report("page.html").read_text().partition("Repeating this run</h2>")[0]
    for text in (printed, re.sub('src="[^"]*"', "", page)):
        assert "Short rate" in text and not re.search(r"(?i)\b(strike|spot|s0|dividend)\b", text)
    exact = results.bias["exact"][0]

    def yield_of(price):
        return -math.log(price) / 5 * 10_000

    assert advice.bias_yield == pytest.approx(yield_of(exact + advice.bias) - yield_of(exact))
    assert f"{advice.bias_yield:.3g}" in printed
    in_yield = yield_of(exact - 2e-4) - yield_of(exact)
    assert f"a bias within 2bp (0.0002 in price, {in_yield:.3g}bp of yield) is FTE" in printed
    [axes] = results.plot()[0].axes
    assert list(axes.lines[-1].get_ydata()) == [2e-4] * 2 and "tolerance 2bp" in legend_of(axes)
    assert not any("order" in label for label in legend_of(axes))


def test_a_report_opens_with_one_screen_and_its_contents_and_folds_the_detail():
    tables = [Table(f"case {number}", ["N"], [["1"]]) for number in range(6)]
    findings = ["The answer.", *(f"Finding {number}. " + "x" * 200 for number in range(5))]
    sections = [Section("Advice", lambda: tables[:2]), Section("Each case", lambda: tables)]
    said = {"findings": findings, "sections": sections, "provisos": ["But."]}
    page = report_html(Answer(heading="Advice", tables={}, main=None, **said), None, "")
    opening, _, rest = page.partition("</section>")
    assert re.findall(r"<p[^>]*>(\w+ ?\w*)", opening) == [
        "But",
        "The answer",
        "Finding 0",
        "Finding 1",
    ]
    assert "Finding 4" in rest
    assert re.findall(r'<a href="#([\w-]+)"', rest) == re.findall(r'<h2 id="([\w-]+)"', rest)
    advice, _, each = rest.partition('<h2 id="each-case">')
    assert "<details" not in advice and "<summary>6 tables</summary>" in each
    assert "<details open" not in page


def test_times_keep_their_ratios_through_slow_spells_and_disturbed_trials():
    rng, true = np.random.default_rng(1), np.array([1, 1.1, 1.05, 1.3])
    for _ in range(20):
        seconds = true * rng.choice([1, 1.4], (11, 1)) * rng.normal(1, 0.01, (11, 4))
        seconds[rng.integers(11, size=4), np.arange(4)] *= 3
        found = typical_times(seconds)
        assert found / found[0] == pytest.approx(true, rel=0.03)
    assert line_through({1: 3, 256: 513}) == pytest.approx([1, 2])
    assert line_through({256: 512}) == [0, 2]
