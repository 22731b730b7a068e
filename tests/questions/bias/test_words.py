"""What a user reads of a bias: its tables, findings and cautions."""

import math
from pathlib import Path

import numpy as np
import pytest

from cirheston_cli import Study, open_run
from cirheston_cli.display.data_formats import with_notes
from cirheston_cli.display.text_formats import render
from cirheston_cli.questions.bias import quadrature, weak_rates
from cirheston_cli.questions.bias.evidence import Bias
from cirheston_cli.questions.bias.layouts import bias_blocks, weak_rate_blocks
from cirheston_cli.questions.bias.series import _remarks
from cirheston_cli.questions.bias.terms import as_large_as_the_price
from cirheston_cli.questions.bias.words import (
    bias_findings,
    on_the_references,
    tail_cautions,
    unpaid_cautions,
)
from cirheston_cli.questions.errors.layouts import rate_text
from cirheston_cli.questions.errors.power_law import Rate
from cirheston_cli.remarks import note as worded
from cirheston_cli.study.plan import Plan, Run
from tests.support.commands import ROOT, read, run, words
from tests.support.made_up import bias_series, biases
from tests.support.models import ODD

PUT = "bias --model model5 --scheme FTE --strike 100 --levels 1..3 --paths 1000 --out r"


def test_a_table_and_findings_of_biases():
    bias, rates = biases([-0.8, -0.4], 0.05)
    printed = words(render(bias_blocks(Study(), bias) + weak_rate_blocks(rates), "table"))
    assert "m, FTE: asian-put at 90 N" in printed
    assert "16 -0.400 (0.050) reference 5.000 (0.030) 0.2500 (0.0020)" in printed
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


def test_a_bias_by_quadrature_is_not_said_to_rest_on_paths():
    run(f"{PUT} --payoff put")
    said = run("rates r").stderr + Path(run("report r").stdout.strip()).read_text()
    assert said.count("No bias here is sampled.") == 2 and "This rests on" not in said
    run(f"{PUT}2 --payoff asian-put")
    assert "This rests on 1,000 paths." in run("rates r2").stderr


def test_a_payoff_without_a_strike_is_given_none():
    bond = "--set T=10000 --scheme FTE --payoff bond --levels 14..14 --paths 10"
    assert "no path of the bond pays." in run(f"bias --model model5 {bond}").stderr


def test_the_committed_weak_rates_that_mislead_are_marked():
    rates = open_run(ROOT / "results/weak-rates").rates.set_index(["value", "scheme"])
    assert rate_text(rates.loc[0.05, "SE"]) == "0.160 ± 0.001†"
    assert rate_text(rates.loc[1.5, "HM"]) == "2.270 ± 0.052†"
    # At nu = 3 the first-order schemes have their order.
    assert not rates.loc[3.0, "not_asymptotic"].any()


@pytest.mark.parametrize(
    ("difference", "bias", "method", "note"),
    [
        (-3.1, -1.97, "reference", ""),
        (2.9, 1.97, "reference", "difference within the noise"),
        (3.1, 1.95, "reference", "bias within the noise"),
        (3.1, 1.95, "quadrature", "bias within its error estimate"),
    ],
)
def test_what_counts_as_within_the_noise(difference, bias, method, note):
    assert worded(_remarks(difference / 10, 0.1, Bias(bias / 10, 0.1, 0, method), flaw=())) == note


@pytest.mark.parametrize(
    ("scheme", "rate", "stderr", "is_marked"),
    [
        ("FTE", 1.04, 0.001, True),
        ("FTE", 1.02, 0.001, False),
        ("FTE+ijk", 1.31, 0.1, True),
        ("FTE", 1.29, 0.1, False),
        ("QE+ijk", 2, 0.001, False),
    ],
)
def test_a_weak_rate_above_one_is_marked_for_a_scheme_of_first_order(
    scheme, rate, stderr, is_marked
):
    _, series = bias_series([1], schemes=scheme)
    assert bool(weak_rates._too_fast(series, Rate(rate, stderr))) == is_marked


@pytest.mark.parametrize(
    ("nu", "payoff", "proved"),
    [
        (1.1, "put", 0.5),
        (0.9, "put", math.nan),
        (3, "call", math.nan),
        (3, "digital-put", math.nan),
    ],
)
def test_proposition_1_3_covers_puts_above_a_feller_index_of_one(nu, payoff, proved):
    study, series = bias_series([1], models=ODD.replace(feller=nu), payoffs=payoff)
    table = weak_rates.weak_rate_table(study, [series], [weak_rates.weak_rate(study, series)])
    row = with_notes(table).iloc[0]
    assert row["proved"] == pytest.approx(proved, nan_ok=True)
    assert row["note"].endswith("three significant, falling differences of one sign")


@pytest.mark.parametrize(("miss", "is_a_caution"), [(0.9, False), (1.2, True)])
def test_a_reference_gets_a_caution_from_one_basis_point(miss, is_a_caution, monkeypatch):
    monkeypatch.setattr(quadrature, "of_the_puts", lambda _: [(miss * 1e-4 * ODD.s0, 0)])
    study = Study(models=ODD, payoffs="asian-put", strikes=80, levels=1)
    cautions, notes = on_the_references(Run(Plan(study)))
    [said] = cautions if is_a_caution else notes
    assert f"misses European puts by {miss}bp of s0" in said


def test_several_cases_are_counted_in_a_caution():
    cases = [{"model": "m", "payoff": "p", "price": price, "allowed": 1} for price in (-1, 0, -2)]
    [caution] = as_large_as_the_price("target", Study(rmse="5bp"), cases)
    assert "That holds for 2 of the 3 cases. A figure in % or bp is a share" in caution
    unpaid = [bias_series([0], strikes=strike)[1]._replace(pays=False) for strike in (1, 2, 3)]
    words = "odd: no path of the european-put pays at 1 (s0 is 80)"
    assert list(unpaid_cautions(unpaid[:1])) == [f"{words}."]
    assert list(unpaid_cautions(unpaid[:2])) == [f"{words}, nor at 1 more strikes."]


@pytest.mark.parametrize(
    ("T", "cause"), [(2, "the variance of S_T is"), (1, "the variance of what")]
)
def test_a_caution_says_which_moment_is_infinite(T, cause):
    wild = ODD.replace(kappa=0.5, sigma=1, rho=0.9, T=T)
    _, series = bias_series([0], models=wild, payoffs="call")
    [caution] = tail_cautions([series._replace(has_finite_variance=False, heavy_grids={0})])
    assert caution.startswith(f"odd: {cause}")
