"""The numbers and sentences that a user reads, on inputs whose answer is known by construction."""

import json
import math
import re
from pathlib import Path

import numpy as np
import pytest

from cirheston_cli import open_run
from tests.support.commands import SMALL, run, words, write
from tests.support.figures import legend_of
from tests.support.made_up import errors_at, opened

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


def test_a_caution_names_its_rows():
    write("own.csv", "model,scheme,N,error,note\nm,SE,2,1,\nm,SE,4,,diverged\nm,SE,8,1,heavy tails")
    assert open_run("own.csv").cautions == [
        "SE on m: diverged at N = 4; those rows are empty.",
        "SE on m: the effective sample size is small at N = 8. "
        "The tails are too heavy to trust the interval.",
    ]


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


@pytest.mark.parametrize("p", [1, 2])
def test_a_proved_order_is_that_of_the_studys_norm(p):
    said = run(f"simulate --model model5 --scheme FTE --levels 1..3 --paths 100 --p {p}").stdout
    assert re.search(rf"terminal L{p} error .* FTE \S+ ± \S+ {0.18 / p:g} ", words(said))


def test_a_bare_figure_shows_only_what_its_legend_names():
    [axes] = opened(errors_at(0.5, p=2)).plot(bare=True)[0].axes
    assert sum(line.get_visible() for line in axes.lines) == len(legend_of(axes)) == 1
    assert axes.get_ylabel() == "CIR (v): terminal L² error"
