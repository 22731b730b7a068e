import numpy as np
import pytest

from cirheston_cli import InputError, Study, run, solve
from tests.support import formulas
from tests.support.commands import refusal
from tests.support.models import COUPLED, MODELS, ODD

DW, DB = np.random.default_rng(1).normal(scale=np.sqrt(ODD.T / 16), size=(2, 100, 16))
AREA = np.random.default_rng(2).normal(scale=np.sqrt(ODD.T / 16 / 12), size=(100, 16))
# The other schemes share their loop with one of these, or differ from it only in v.
EACH_KIND = ["FTE", "SE", "truncated-milstein", "QE-M", "foster"]
THOROUGH = [pytest.param(s, marks=pytest.mark.thorough) for s in COUPLED if s not in EACH_KIND]


@pytest.mark.parametrize("step", formulas.LOG_PRICE_STEPS)
@pytest.mark.parametrize("variance", [*EACH_KIND, *THOROUGH])
def test_a_pairing_agrees_with_its_formula(variance, step):
    given = ODD, f"{variance}+{step}", DW, DB, AREA
    ours, stated = solve(*given), formulas.whole_paths(*given)[1:]
    np.testing.assert_allclose(ours, stated, rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize("model", [ODD, ODD.replace(sigma=0.45), ODD.replace(sigma=0.01)])
def test_qe_with_the_trapezoid_is_qe_in_either_form(model):
    np.testing.assert_array_equal(solve(model, "QE+trapezoid", DW, DB), solve(model, "QE", DW, DB))
    stated = formulas.whole_paths(model, "QE-M", DW, DB)[1:]
    np.testing.assert_allclose(solve(model, "QE-M", DW, DB), stated, rtol=1e-8, atol=1e-9)


def test_names():
    assert [s.name for s in Study(schemes="reflection + IJK, qem").schemes] == ["SE+ijk", "QE-M"]
    assert len(Study(schemes="all").schemes) == 18
    assert "did you mean ijk?" in refusal("simulate --scheme FTE+ikj")
    assert "needs --reference" in refusal("simulate --reference-scheme QE-M")
    with pytest.raises(InputError, match="needs sigma > 0"):
        solve(ODD.replace(sigma=0), "FTE+trapezoid", DW, DB)


def test_the_best_constant_is_drawn_where_it_applies():
    study = Study(models="model3, model5", schemes="FTE", levels=(2, 5), paths=100)
    figures = run(study).plot(best=True)
    dotted = [
        [line for line in a.lines if line.get_linestyle() == ":"] for f in figures for a in f.axes
    ]
    assert [len(lines) for lines in dotted] == [0, 1, 0, 0]
    steps, error = dotted[1][0].get_data()
    m = MODELS["model3"].parameters
    assert error * np.sqrt(steps) == pytest.approx(0.1410 * m.sigma * m.rho_bar, rel=1e-3)
