"""What is printed about a run holds for that run, and a user's text stays text."""

from pathlib import Path

import pytest

from cirheston_cli.display.text_formats import Table, render
from tests.support.commands import SAMPLES, run, table, words, write

PUT = "bias --model model5 --scheme FTE --strike 100 --levels 1..3 --paths 1000 --out r"


@pytest.mark.parametrize("window", ["", "--fit 3..5"])
def test_biases_that_rise_and_then_fall_have_no_rate(window):
    hump = f"bias {SAMPLES}/hump.yaml --scheme QE --payoff laplace-variance --strike 1 --paths 100"
    first, peak, last = table(f"{hump} --levels 3..5 --out r")["bias"].abs()
    assert first < peak > last
    assert table(f"rates r {window}")["rate"].isna().all()
    run(f"{hump} --levels 3..6 --out longer")
    [row] = table("rates longer").to_dict("records")
    assert row["N_from"] == 16 and row["rate"] > 0.5


def test_a_bias_by_quadrature_is_not_said_to_rest_on_paths():
    run(f"{PUT} --payoff put")
    said = run("rates r").stderr + Path(run("report r").stdout.strip()).read_text()
    assert said.count("No bias here is sampled.") == 2 and "This rests on" not in said
    run(f"{PUT}2 --payoff asian-put")
    assert "This rests on 1,000 paths." in run("rates r2").stderr


@pytest.mark.parametrize("p", [1, 2])
def test_a_proved_order_is_that_of_the_studys_norm(p):
    said = run(f"simulate --model model5 --scheme FTE --levels 1..3 --paths 100 --p {p}").stderr
    assert f"terminal L{p} error: {0.18 / p:g} for FTE" in words(said)


def test_a_payoff_without_a_strike_is_given_none():
    bond = "--set T=10000 --scheme FTE --payoff bond --levels 14..14 --paths 10"
    assert "no path of the bond pays." in run(f"bias --model model5 {bond}").stderr


@pytest.mark.parametrize("form", ["latex", "markdown", "table"])
@pytest.mark.parametrize("line_break", ["\n", "\r", "\r\n", "\x0c", "\x85", "\u2028"])
def test_a_line_break_in_a_name_stays_text(form, line_break):
    def rendered(name):
        return render([name, Table(name, [name, "b"], [[name, "c"]], [name])], form)

    broken = rendered(f"x{line_break}\\input{{y}}")
    assert broken == rendered(f"x{' ' * len(line_break)}\\input{{y}}")


def test_a_line_break_in_a_table_or_its_name_splits_no_row():
    rows = "".join(f'"a\n\\input{{y}}",{n},{1 / n}\n' for n in (2, 4, 8))
    write("x\n\\input{y}.csv", f"scheme,N,error\n{rows}")
    write("other.csv", "N,error\n2,3\n4,2\n8,1\n")
    for form in ("latex", "markdown"):
        lines = run(f"rates 'x\n\\input{{y}}.csv' other.csv --format {form}").stdout.splitlines()
        assert not any(line.lstrip("\\").startswith(("input", "textbackslash")) for line in lines)


def test_a_name_that_is_mapped_twice_gets_a_warning():
    write("fit.yaml", "{v0: 0.04, kappa: 2, theta: 0.04, sigma: 0.5, rho: -0.6, r: 0.03}")
    said = run("models fit.yaml --map r=dividend --map r=mu").stderr
    assert said.count("--map r is given as dividend and as mu. Only the last counts.") == 1
    assert "Warning" not in run("models fit.yaml --map r=mu --map r=mu").stderr
