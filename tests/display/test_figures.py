"""What a figure shows, read back from its lines and labels."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from cirheston_cli import InputError, open_run
from cirheston_cli.core.schemes import SCHEMES
from cirheston_cli.core.schemes.log_price import STEPS as LOG_PRICE_STEPS
from cirheston_cli.display.figures.marks import style
from cirheston_cli.display.figures.page import draw
from cirheston_cli.display.figures.scales import finish_ticks
from cirheston_cli.display.view import View
from cirheston_cli.questions.bias.figures import bias_pages
from cirheston_cli.runner.overlay import overlaid
from tests.support.commands import ROOT, SAMPLES, SMALL, refusal, run, words, write
from tests.support.figures import fitted_lines, legend_of, slope_of
from tests.support.made_up import STEPS, biases, errors_at, opened
from tests.support.models import COUPLED

PAPER, SWEEP = ROOT / "results/paper", ROOT / "results/feller-sweep"
TWO_SCHEMES = "--model model5 --set T=2 --scheme FTE --scheme AE --paths 500 --levels 3..8"


def labels(ticks):
    return [tick.get_text() for tick in ticks]


def test_the_fitted_line_is_the_least_squares_line_over_its_window():
    steps = 2.0 ** np.arange(3, 11)
    errors = errors_at(0.6, steps=steps)
    errors["error"] *= np.exp(np.random.default_rng(1).normal(0, 0.1, len(steps)))
    opened(errors)
    [axes] = open_run("own.csv", fit="5..9").plot()[0].axes
    line = np.polyfit(*np.log(errors[["N", "error"]][2:7].to_numpy()).T, 1)
    [drawn] = fitted_lines(axes)
    assert drawn[:, 0].tolist() == [32, 512]
    np.testing.assert_allclose(np.log(drawn[:, 1]), np.polyval(line, np.log([32, 512])))
    assert legend_of(axes)[0].startswith(f"FTE: {-line[0]:.3f} ± ")


def test_each_series_has_its_own_window():
    [axes] = open_run(SAMPLES / "notes.md").plot()[0].axes
    euler, qe = fitted_lines(axes)
    np.testing.assert_allclose(euler, [[16, 0.6], [64, 0.15]])
    np.testing.assert_allclose(qe, [[4, 0.64], [16, 0.04]])


@pytest.mark.parametrize(
    ("rate", "feller", "slope", "label"),
    [(0.6, 2, 0.5, "1/2"), (0.3, 0.25, 0.25, "ν = 0.25"), (0.9, 2, 1, "1")],
)
def test_the_reference_slope_falls_and_lies_under_the_data(rate, feller, slope, label):
    [axes] = opened(errors_at(rate, feller=feller)).plot()[0].axes
    data, _, reference = (line.get_xydata() for line in axes.lines)
    np.testing.assert_allclose(data, np.column_stack([STEPS, STEPS**-rate]))
    assert slope_of(reference) == pytest.approx(slope)
    assert reference[:, 0].tolist() == [64, 256] and (reference[:, 1] < data[[0, -1], 1]).all()
    assert legend_of(axes)[1] == f"reference slope {label}"
    assert labels(axes.get_xticklabels()) == ["64", "128", "256"]


@pytest.mark.parametrize("limits", [(0.15, 3), (4e5, 3e6), (0.0101, 0.011), (1e-40, 1e3)])
def test_a_size_is_ticked_in_powers_of_ten(limits):
    axes = Figure().add_subplot(yscale="log", ylim=limits)
    finish_ticks(axes)
    plain, (low, high) = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789"), axes.get_ylim()
    values = [float("1e" + text[2:].translate(plain)) for text in labels(axes.get_yticklabels())]
    assert values == pytest.approx(axes.get_yticks(), rel=1e-9, abs=0)
    assert 2 <= sum(low <= value <= high for value in values) <= 7
    assert low <= limits[0] * (1 + 1e-9) and limits[1] <= high * (1 + 1e-9)


def test_a_scheme_has_a_look_of_its_own_whatever_shares_its_figure():
    def look(name, names):
        return style(name, names)["color"], style(name, names)["marker"]

    names = [*SCHEMES, *(f"FTE+{step}" for step in LOG_PRICE_STEPS), "QE+ijk", "milstein", "mine"]
    assert len({look(name, names) for name in names}) == len(names)
    assert all(look(name, names) == look(name, [name]) for name in names)
    sources = ["QE (a)", "QE (b)"]
    assert {look(name, sources) for name in sources} == {look("QE", names)}
    assert len({str(style(name, sources)["linestyle"]) for name in sources}) == 2
    many = [f"scheme {number}" for number in range(40)]
    assert len({look(name, many) for name in many}) == 40


@pytest.mark.parametrize(("width", "side_by_side"), [(6.5, True), (3.4, False)])
@pytest.mark.parametrize(("schemes", "share"), [(list(SCHEMES)[:5], 0.25), (list(COUPLED), 0.5)])
def test_everything_is_on_the_page_and_the_legend_is_small(width, side_by_side, schemes, share):
    tables = [errors_at(0.6, name, quantity) for name in schemes for quantity in "vx"]
    [figure] = opened(*tables).plot(width=width)
    first, second = (axes.get_tightbbox() for axes in figure.axes)
    assert not first.overlaps(second) and (first.x1 < second.x0) == side_by_side
    for axes, box in zip(figure.axes, (first, second), strict=True):
        assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max)
        assert axes.get_legend().get_window_extent().height < share * axes.bbox.height


def test_a_figure_of_biases():
    [axes] = draw(bias_pages(*biases([-0.8, 0.09], 0.05))[0]).axes
    assert axes.collections[0].get_segments()[0][:, 1] == pytest.approx([0.702, 0.898], abs=1e-3)
    [(steps, edge)] = (line.get_xydata().T for line in axes.lines if line.get_gid() == "floor")
    assert steps[0] < 16 < steps[-1] and edge == pytest.approx(0.188, abs=1e-3)
    assert slope_of(axes.lines[-1].get_xydata()) == pytest.approx(0.5)
    assert legend_of(axes) == [
        "FTE: 0.50 ± 0.03",
        "proved order 0.5",
        "filled: negative",
        "noise floor",
    ]


def test_bounds_that_grow_with_n_are_drawn_as_one_level_floor():
    bias, rates = biases([0.02, 0.01], 0.05)
    bias["bias_stderr"] = [0.02, 0.1]
    [axes] = draw(bias_pages(bias, rates)[0]).axes
    [edge] = (line.get_ydata() for line in axes.lines if line.get_gid() == "floor")
    assert edge == pytest.approx(0.206, abs=1e-3)


def test_a_change_of_sign_shows_and_an_order_that_is_not_proved_has_no_guide():
    bias, rates = biases([0.8, -0.4], 0.05)
    [axes] = draw(bias_pages(bias, rates.assign(proved=np.nan))[0]).axes
    hollow, filled = (line for line in axes.lines if line.get_marker() == "^")
    assert (hollow.get_markerfacecolor(), filled.get_markerfacecolor()) == (
        "none",
        filled.get_color(),
    )
    np.testing.assert_equal(
        [hollow.get_ydata(orig=False), filled.get_ydata(orig=False)], [[0.8, np.nan], [np.nan, 0.4]]
    )
    assert not any("order" in label for label in legend_of(axes))
    np.testing.assert_allclose(fitted_lines(axes), [[[4, 0.8], [16, 0.4]]])


@pytest.mark.parametrize(
    ("command", "panels"), [("simulate", ["Heston (x)"]), ("bias --payoff bond", [])]
)
def test_a_table_with_seconds_shares_the_panel_of_a_run(command, panels):
    run(f"{command} {SMALL} --levels 3..5 --out r")
    table = pd.DataFrame({"N": [2, 4], "error": [0.2, 0.1], "seconds": [3, 6], "paths": 50_000})
    write("mine.csv", table.assign(**({"quantity": "x"} if panels else {})).to_csv(index=False))
    drawings = {name: open_run(name).drawings(View(cost=True)) for name in ("r", "mine.csv")}
    [page] = overlaid(drawings).pages()
    *others, shared = draw(page).axes
    assert shared.get_title() == (panels or ["bond"])[0] and len(shared.lines) == 2
    assert [len(axes.lines) for axes in others] == [1] * len(panels)
    assert shared.lines[1].get_xydata().tolist() == [[6, 0.2], [12, 0.1]]
    assert shared.get_xlabel() == "seconds for 100,000 paths"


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
    names = [one for one in legend_of(bare.axes[0]) if not one.startswith("pale")]
    assert theory and names == ["SE", "AE", "FTE", "PTE", "HM"]
    fits = [line for line in plain.axes[0].lines if line.get_gid() == "fit"]
    assert len(bare.axes[0].lines) == len(plain.axes[0].lines) - len(theory) - len(fits)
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


@pytest.mark.parametrize("name", ["all-schemes", "cost", "minimal"])
def test_a_bare_legend_has_no_rate_and_no_dagger(name):
    results = open_run(ROOT / "results" / name).select("model5")
    plain, bare = (" ".join(legend_of(results.plot(bare=one)[0].axes[0])) for one in (False, True))
    assert "†" in plain and "FTE" in bare and not re.search(r"†|\d\.\d|no rate", bare)


def test_a_bare_legend_keeps_a_wrong_limit_and_drops_a_line_without_a_name():
    run(f"simulate {SMALL} --plugin {ROOT}/examples/mistaken.py --out r")
    assert legend_of(open_run("r").plot(bare=True)[0].axes[0]) == ["FTE", "mistaken, WRONG LIMIT"]
    assert opened(errors_at(0.5, "")).plot(bare=True)[0].axes[0].get_legend() is None


@pytest.mark.real_figures
def test_only_a_label_is_mathematics():
    """An SVG file draws each glyph by its font and number, and only mathematics is oblique."""
    rows = [f"{name},{n},{1 / n}" for name in ("own", r"$\nosuch x$") for n in (2, 4, 8)]
    for file in ("t.csv", "$y$.csv"):
        write(file, "\n".join(["scheme,N,error", *rows]))

    def is_mathematics(options):
        return "Oblique" in Path(run(f"plot {options} --format svg").stdout.strip()).read_text()

    assert not is_mathematics("t.csv")
    assert not is_mathematics(r"t.csv '$y$.csv' --label 'own=\$5 or \$6'")
    assert is_mathematics(r"t.csv --label 'own=$\theta=1/2$'")
    long = (
        r"a long name that must be broken $\alpha + \beta + \gamma + \delta = 1$ somewhere near it"
    )
    legend = open_run("t.csv").plot(width=2.5, labels={"own": long})[0].axes[0].get_legend()
    [lines] = (text.splitlines() for text in labels(legend.get_texts()) if "alpha" in text)
    assert len(lines) > 1 and sorted(line.count("$") for line in lines)[-1] == 2
    for label in (r"$\nosuch$", "$x", "$x^$"):
        assert "cannot be typeset" in refusal(f"plot t.csv --label 'own={label}'")
    assert r"since \nosuch is not known" in refusal(r"plot t.csv --label 'own=$a + \nosuch b$'")


@pytest.mark.parametrize("other", ["--local", "--cost"])
def test_the_best_constant_is_refused_where_it_cannot_be_drawn(other):
    assert "--best does not go with" in refusal(f"plot {PAPER} --best {other} --out f")


@pytest.mark.parametrize("name", ["cost", "minimal"])
def test_the_best_constant_is_refused_for_a_bias_and_for_the_minimal_error(name):
    assert "--best goes only with" in refusal(f"plot {ROOT}/results/{name} --best --out f")
