"""The tables that an author prints, and what a referee sees in them."""

import re
import shutil
import subprocess
from itertools import product
from pathlib import Path

import numpy as np
import pytest

from cirheston_cli import open_run
from tests.support.commands import ROOT, SMALL, read, run, table, words, write

PAPER, COST = ROOT / "results/paper", ROOT / "results/cost"
PUT = "--payoff put --strike 100 --levels 2..4"


def test_the_order_is_the_slope_from_the_row_above():
    found = table(f"rates {PAPER} --model model5 --errors")
    assert list(found) == [*read(PAPER / "errors.csv"), "order", "order_stderr"]
    slopes = table(f"rates {PAPER} --model model5 --local")
    for _, line in found.groupby(["scheme", "quantity"]):
        assert np.isnan(line["order"].iloc[0])
        np.testing.assert_allclose(line["order"][1:], -np.diff(np.log2(line["error"])), atol=1e-6)
    np.testing.assert_allclose(found["order_stderr"].dropna(), slopes["stderr"], rtol=1e-6)


def test_a_users_table_has_the_same_columns_and_keeps_its_signs():
    write("t.csv", "steps,err\n90,-0.01\n10,-0.09\n30,-0.03\n")
    found = table("rates t.csv --errors")
    assert list(found) == [*read(PAPER / "errors.csv"), "order", "order_stderr"]
    np.testing.assert_allclose(found[["error", "order"]], [[-0.01, 1], [-0.09, np.nan], [-0.03, 1]])
    assert "10 -9.00e-02 - 30 -3.00e-02 1.00" in words(run("rates t.csv --errors").stdout)


def test_a_bias_has_an_order_only_where_it_is_clear_of_its_noise():
    found = table(f"rates {COST} --model model5 --errors").set_index(["scheme", "N"])
    assert found["order"]["ivi", 256] == pytest.approx(1, abs=0.01)
    assert found["order"]["poisson", 256] == pytest.approx(2, abs=0.01)
    assert found["order"]["alfonsi2"].notna().tolist() == [False, True, True, *[False] * 5]
    said = words(run(f"rates {COST} --model model5 --scheme alfonsi2 --errors").stdout)
    assert "16 (-0.0005) -" in said and "in brackets is within 3 standard errors" in said
    andersen = open_run(COST).orders.query("scheme == 'QE-M' and model != 'model5'")
    changes_sign = np.diff(np.sign(andersen["bias"])) != 0
    assert changes_sign.any() and andersen["order"][1:][changes_sign].isna().all()


@pytest.mark.parametrize("form", ["table", "markdown", "latex", "json"])
def test_a_wrong_scheme_keeps_its_mark_in_every_format(form):
    run(f"simulate {SMALL} --plugin {ROOT}/examples/mistaken.py --out r")
    assert "inconsistent scheme" in words(run(f"rates r --errors --format {form}").stdout)


@pytest.mark.parametrize(
    "command, printouts",
    [
        (f"simulate {SMALL}", ["--errors", "--local", "--laws"]),
        (f"sweep {SMALL} --vary sigma=0.3,0.5", ["--errors", "--local"]),
        (f"bias {SMALL} {PUT} --vary sigma=0.3,0.5", ["--errors"]),
        (f"bias {SMALL} {PUT} --strike 80 --strike 90 --strike 110 --strike 120", ["--errors"]),
    ],
)
def test_each_table_of_a_wrong_scheme_has_its_mark(command, printouts):
    latex = run(f"{command} --plugin {ROOT}/examples/mistaken.py --out r --format latex").stdout
    latex += "".join(run(f"rates r {one} --format latex").stdout for one in printouts)
    its_own = [one for one in latex.split(r"\begin{table") if "mistaken" in one]
    assert len(its_own) > len(printouts)
    assert all("inconsistent scheme" in words(one) for one in its_own)


def test_a_table_says_where_a_scheme_diverged():
    write("t.csv", "scheme,N,error,note\na,2,,diverged\na,4,0.2,\na,8,0.1,\n")
    assert "a: diverged at N = 2." in run("rates t.csv --errors").stdout
    assert "that have not diverged" in words(run("rates t.csv --local").stdout)


def test_a_grid_has_not_diverged_just_because_the_next_one_has():
    stiff = "--model model5 --set kappa=60 --set sigma=1.5 --set T=30 --scheme HM"
    run(f"bias {stiff} --payoff put --strike 100 --levels 5..9 --paths 500 --out r")
    bias = read("r/bias.csv")
    assert bias["note"].eq("diverged").equals(bias["price"].isna())
    assert bias.dropna(subset="price")["note"].iloc[-1].startswith("no difference, since 2N")
    assert "a finer grid diverged" in read("r/weak_rates.csv")["note"][0]


def test_five_schemes_make_one_latex_table_across_both_columns():
    latex = run(f"rates {PAPER} --model model5 --errors --format latex").stdout
    assert latex.count(r"\begin{tabular}") == latex.count(r"\begin{table*}") == 2
    assert r"terminal $L^{1}$ error of $v$ between $N$ and $2N$" in latex
    assert r"$4.39 \cdot 10^{-3}$ & $0.36$" in words(latex)
    narrow = run(f"rates {PAPER} --model model5 --scheme FTE --errors --format latex").stdout
    assert narrow.count(r"\begin{table}") == 2


def test_a_sweep_is_one_latex_table_with_its_mathematics():
    named = "--model model5 --set name=sigma_L1"
    run(f"sweep {named} --vary sigma=0.3,1 --levels 1..5 --paths 99 --out r")
    latex = run("rates r --format latex").stdout
    assert latex.count(r"\begin{tabular}") == latex.count(r"\caption") == 2
    assert r"\caption{sigma\_L1: rate of the terminal $L^{1}$ error" in latex
    assert (
        re.search(r"\$\\sigma\$ +& +SE .* Proved\$\^a\$", latex) and "$^b$For FTE, PTE, HM" in latex
    )


WIDE_SWEEP = "sweep --model model5 --vary feller=0.25,2 --scheme all --levels 1..4 --paths 100"


@pytest.mark.parametrize(
    "command",
    [
        "models",
        "schemes",
        "schemes --feller 0.36",
        WIDE_SWEEP,
        "reproduce --model model1 --paths 64 --levels 1..9",
        f"advise --model model5 {PUT} --strike 90 --tolerance 0.1 --paths 100",
        f"price --model model3 {PUT} --scheme truncated-milstein+ijk --rmse 0.5",
    ],
    ids=lambda command: command.split()[0],
)
def test_tables_fit_80_columns(command, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    assert max(map(len, run(command).stdout.splitlines())) < 80


def test_a_wide_latex_table_is_cut_into_panels_and_labelled():
    latex = run(f"{WIDE_SWEEP} --format latex").stdout
    labels = re.findall(r"\\label\{(tab:[a-z0-9-]+)\}", latex)
    assert len(set(labels)) == latex.count(r"\caption") == 2
    assert max(map(len, re.findall(r"tabular\}\{(\w+)\}", latex))) <= 7
    assert latex.count("truncated-milstein") >= 2


def test_a_bias_has_the_digits_that_its_error_supports():
    run("bias lord-table-6 --scheme AE --levels 0..1 --paths 99 --out r")
    assert "10 18.97 - 20 17.95 0.08" in words(run("rates r --errors").stdout)
    assert "$18.97$" in run("rates r --errors --format latex").stdout
    write("t.csv", "N,bias,stderr\n10,18.9712,0.01\n20,9.4321,1.2\n")
    assert "10 18.97 - 20 9.4 " in words(run("rates t.csv --errors").stdout)


def test_a_bias_comes_first_and_without_what_does_not_apply():
    cir = "bias --model model5 --set kind=cir --scheme FTE --payoff bond --levels 2 --paths 99"
    printed = run(cir).output
    assert "N Bias Yield, bp Method Price Difference to 2N" in words(printed)
    assert "Feller condition fails" in printed and not re.search("Market|L1 error", printed)
    assert r"\label{tab:market-terms}" in run(f"{cir} --format latex").stdout
    assert "Market terms" in run(f"bias {SMALL} {PUT}").stdout


@pytest.mark.parametrize(
    ("pays", "warns"),
    [
        ("abs(s[:, -1] - strike) / s[:, 0]", False),
        ("v[:, -1] + integral[:, -1]", False),
        ("s[:, 1:].mean(axis=1)", True),
        ("s[:, -1] * (s.min(axis=1) > 20)", True),
        ("v.max(axis=1)", True),
    ],
)
def test_only_a_payoff_that_reads_an_earlier_date_is_warned_of_its_fixings(pays, warns):
    write("own.py", f"def payoff(s, strike, m, v, integral):\n    return {pays}\n")
    said = run(
        "bias --model model3 --scheme FTE --plugin own.py --strike 100 --levels 1 --paths 64"
    )
    assert ("give --fixings" in said.stderr) == warns


def test_a_price_stands_beside_the_exact_one():
    price = "price --model model5 --scheme QE-M --strike 100 --rmse 0.5 --payoff"
    assert re.search(r"\(rmse\) Exact .*\) 8.259475 ", words(run(f"{price} put --out r").stdout))
    assert "8.259475" in open_run("r").html()
    assert "Exact" not in run(f"{price} asian-put --fixings 2").stdout


def test_the_report_of_advice_stands_alone():
    run(f"advise {SMALL} {PUT} --strike '80, 90, 110, 120' --tolerance 0.1 --out r")
    page = open_run("r").html()
    assert "Steps N that each model needs" in page and "advice.csv" not in page


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("columns", ["onecolumn", "twocolumn"])
def test_every_latex_table_fits_an_article(columns):
    run(f"{WIDE_SWEEP} --out r")
    commands = ["schemes", "schemes --feller 0.36", "models", "rates r", "rates r --errors"]
    commands += [f"rates {COST} --errors", f"rates {PAPER} --model model5 --laws"]
    # Names of every length take tables through each limit of a column and of the page.
    for length, word in product(range(1, 26, 2), ("wm ", "1")):
        rows = [f"{word * length}{k},{n},{1e-10 / n}" for k in range(3) for n in (2, 4, 8)]
        file = write(f"{length}{word.strip()}.csv", "\n".join(["scheme,N,error", *rows]))
        commands += [f"rates {file}", f"rates {file} --errors"]
    tables = (run(f"{command} --format latex").stdout + r"\clearpage" for command in commands)
    start = rf"\documentclass[{columns}]{{article}}\usepackage{{booktabs}}\begin{{document}}"
    write("a.tex", "\n".join([start, *tables, r"\end{document}"]))
    subprocess.run(["pdflatex", "-interaction=batchmode", "a.tex"], check=True, timeout=120)
    assert not re.findall("Overfull.*", Path("a.log").read_text(errors="replace"))
