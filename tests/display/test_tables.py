"""The table and the figure that an author prints, and what a referee sees in them."""

import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from cirheston_cli import InputError, Study, load_study, open_run
from cirheston_cli.display.figures.marks import style
from tests.support.commands import ROOT, SMALL, read, refusal, run, table, words, write
from tests.support.figures import fitted_lines, legend_of, slope_of

PAPER, SWEEP, COST = (ROOT / "results" / name for name in ("paper", "feller-sweep", "cost"))
TWO_SCHEMES = "--model model5 --set T=2 --scheme FTE --scheme AE --paths 500 --levels 3..8"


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


def test_mean_step_counts_are_fitted():
    write("t.csv", "N,error\n" + "".join(f"{N},{1 / N}\n" for N in (23.7, 48.1, 100, 190.25)))
    [row] = table("rates t.csv").to_dict("records")
    assert row["rate"] == pytest.approx(1) and (row["N_from"], row["N_to"]) == (23.7, 190.25)
    assert "48.1 2.08e-02 1.00" in words(run("rates t.csv --errors").stdout)
    run("plot t.csv --axis h")


def test_a_bias_has_an_order_only_where_it_is_clear_of_its_noise():
    found = table(f"rates {COST} --model model5 --errors").set_index(["scheme", "N"])
    assert found["order"]["ivi", 256] == pytest.approx(1, abs=0.01)
    assert found["order"]["poisson", 256] == pytest.approx(2, abs=0.01)
    assert found["order"]["alfonsi2"].notna().tolist() == [False, True, True, *[False] * 5]
    said = words(run(f"rates {COST} --model model5 --scheme alfonsi2 --errors").stdout)
    assert "16 (-4.83e-04) -" in said and "in brackets is within 3 standard errors" in said
    andersen = open_run(COST).orders.query("scheme == 'QE-M' and model != 'model5'")
    changes_sign = np.diff(np.sign(andersen["bias"])) != 0
    assert changes_sign.any() and andersen["order"][1:][changes_sign].isna().all()


@pytest.mark.parametrize("form", ["table", "markdown", "latex", "json"])
def test_a_wrong_scheme_keeps_its_mark_in_every_format(form):
    run(f"simulate {SMALL} --plugin {ROOT}/examples/mistaken.py --out r")
    assert "inconsistent scheme" in words(run(f"rates r --errors --format {form}").stdout)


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


def test_several_varied_keys_give_every_combination():
    small = "--model model5 --scheme FTE --levels 1..4 --paths 99"
    run(f"sweep {small} --vary kappa=1,4 --vary feller=0.5,1,2 --out r")
    errors = read("r/errors.csv")
    assert errors["model"].nunique() == 6 and (errors["feller"] == errors["value"]).all()
    assert list(errors["base_model"].unique()) == ["model5 kappa=1", "model5 kappa=4"]
    assert len(list(Path("r/plots").glob("sweep-*"))) == 2
    run(f"sweep {small} --set kappa=4 --vary feller=2 --out one")
    np.testing.assert_allclose(errors["error"][-8:], read("one/errors.csv")["error"], rtol=1e-9)
    assert table("rates r --model 'model5 kappa=4'")["model"].nunique() == 3

    # In the other order, it is the same study with the other key across its tables.
    again = run(f"sweep {small} --vary feller=0.5,1,2 --vary kappa=1,4 --out r")
    assert "Found 99 of 99" in again.stderr and set(read("r/errors.csv")["varied"]) == {"kappa"}
    columns = ["model", "quantity", "N"]
    assert read("r/errors.csv").set_index(columns)["error"].to_dict() == (
        errors.set_index(columns)["error"].to_dict()
    )


def test_a_file_varies_several_keys_too():
    study = load_study(write("s.yaml", "model: model5\nvary: {rho: [0, -0.5], T: [1, 2]}\n"))
    assert len(study.cases) == 4 and Study(**study.as_mapping()).identity == study.identity
    assert Study(vary=["T=1", "T=2"]).vary.values == (1, 2)
    assert "vary only one" in refusal("sweep --vary sigma=1 --vary feller=1")
    assert "limit of 1,000" in refusal("sweep --vary rho=0..1/20 --vary T=1..2/20")


@pytest.fixture
def results():
    run(f"simulate {TWO_SCHEMES} --out r")
    return open_run("r")


def of_fte(results):
    return results.orders.query("scheme == 'FTE' and quantity == 'v'")


def test_a_compensated_figure_has_the_errors_times_a_power(results):
    axes, rows = results.plot(compensate=0.36)[0].axes[0], of_fte(results)
    np.testing.assert_allclose(axes.lines[0].get_ydata(), rows["error"] * rows["N"] ** 0.36)
    assert slope_of(fitted_lines(axes)[0]) == pytest.approx(results.rates["rate"][0] - 0.36)
    assert axes.get_ylabel().startswith("N⁰·³⁶ × terminal") and axes.get_yscale() == "linear"
    assert run("plot r --compensate 1/2").stdout == "r/plots/compensated-model5.png\n"


def test_the_step_size_is_the_horizon_over_n(results):
    axes, rows = results.plot(axis="h")[0].axes[0], of_fte(results)
    np.testing.assert_allclose(axes.lines[0].get_xydata().T, [2 / rows["N"], rows["error"]])
    assert axes.get_xlabel() == "step size h"
    assert slope_of(axes.lines[-1].get_xydata()) == pytest.approx(-0.36)


def test_the_local_figure_has_the_observed_orders(results):
    drawn = results.plot(local=True)[0].axes[0].lines[0].get_xydata()
    np.testing.assert_allclose(drawn.astype(float), of_fte(results)[["N", "order"]])


def test_a_label_renames_a_scheme_and_keeps_its_look(results):
    plain, named = (results.plot(labels=one)[0].axes[0] for one in ({}, {"fte": "$x$, mine"}))
    assert legend_of(named) == [one.replace("FTE", "$x$, mine") for one in legend_of(plain)]
    assert named.lines[0].get_color() == plain.lines[0].get_color()
    assert "there is no scheme 'QE' here" in refusal("plot r --label QE=x")
    assert "NAME=TEXT" in refusal("plot r --label FTE")


@pytest.mark.parametrize("folder", [PAPER, SWEEP])
def test_a_bare_figure_has_no_title_and_no_theory(folder):
    plain, bare = (open_run(folder).select("model5").plot(bare=one)[0] for one in (False, True))
    assert plain.get_suptitle() and not bare.get_suptitle() and not bare.axes[0].get_title()
    theory = [one for one in legend_of(plain.axes[0]) if re.search("slope|conjecture|proved", one)]
    assert theory and legend_of(bare.axes[0]) == [
        one for one in legend_of(plain.axes[0]) if one not in theory
    ]
    assert len(bare.axes[0].lines) == len(plain.axes[0].lines) - len(theory)
    assert bare.axes[1].get_ylabel().startswith("Heston (x): ")


@pytest.mark.parametrize("view", [{"compensate": 1}, {"axis": "h"}, {"local": True}])
@pytest.mark.parametrize("name", ["cost", "minimal", "weak-rates", "feller-sweep"])
def test_every_kind_with_grids_takes_each_view(name, view):
    results = open_run(ROOT / "results" / name)
    results = results.select(results.source.run.plan.pairs[-1].case.model.name)
    assert results.plot(**view)[0].axes[0].get_xlabel() in ("steps N", "step size h")
    with pytest.raises(InputError, match="--cost does not go with"):
        results.plot(cost=True, **view)


@pytest.mark.parametrize("width", [3.3, 6.5])
def test_a_long_axis_title_stays_on_the_canvas_and_beside_its_axes(width):
    run(f"simulate {SMALL} --reference 10 --reference-scheme truncated-milstein+ijk --out r")
    [figure] = open_run("r").plot(width=width)
    renderer = FigureCanvasAgg(figure).get_renderer()
    figure.draw(renderer)
    for axes in figure.axes:
        label, box = axes.yaxis.label.get_window_extent(renderer), axes.get_window_extent(renderer)
        assert "truncated-milstein+ijk at N = 1024" in words(axes.get_ylabel())
        assert label.x0 >= 0 and label.height < box.height + 0.2 * figure.dpi


def test_the_conjecture_is_drawn_for_l1_alone():
    run("sweep --model model5 --vary feller=0.2,2 --p 1 --p 2 --levels 1..5 --paths 99 --out r")
    for axes in open_run("r").plot()[0].axes:
        assert ("L1 conjecture: min(ν, 1/2)" in legend_of(axes)) == ("L1" in axes.get_title())
    for axes in open_run("r").select("model5 feller=0.2").plot(axis="h")[0].axes:
        assert "L2" not in axes.get_ylabel() or "reference slope ν = 0.2" not in legend_of(axes)


@pytest.mark.parametrize("name", ["mine", "milstein", "a", "b", "reflected"])
def test_each_line_has_a_marker_and_a_colour_of_its_own(name):
    names = ["SE", "FTE", "QE", "FTE+ijk", name, f"{name}+ijk", "other"]
    looks = [style(one, names) for one in names]
    assert len({one["marker"] for one in looks}) == len({one["color"] for one in looks}) == 7
    assert looks[2] == style("QE", ["QE"])
