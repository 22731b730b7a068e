"""Advice computes few grids, and each roughly, but decides as if it had computed them all."""

import pytest

from cirheston_cli import Study, advise, open_run, option_bias
from cirheston_cli.exact.quadrature.scheme_bias import SchemeBias
from cirheston_cli.questions.bias import quadrature
from tests.support.commands import read, run
from tests.support.models import random_models

TERMS = "--model model5 --scheme FTE --scheme AE --payoff put --strike 100 --levels 0..8 --out r"


def integrated(scheme):
    return read("r/bias.csv").query("method == 'quadrature' and scheme == @scheme")["N"].tolist()


def test_it_stops_below_the_first_grid_that_is_outside_and_bias_fills_in_the_rest():
    advised = run(f"advise {TERMS} --tolerance 0.05")
    assert read("r/advice.csv")["status"].tolist() == ["within", "not reached"]
    assert integrated("AE") == [64, 128, 256]
    assert read("r/advice.csv")["N"][0] / 2 in integrated("FTE") and 4 not in integrated("FTE")
    left_out = read("r/bias.csv").query("N == 1")
    assert set(left_out["method"]) == {"sampled"} and left_out["bias"].notna().all()
    assert left_out["note"].str.contains("no quadrature, since it was not computed").all()
    assert "Warning" not in advised.stderr
    assert open_run("r").bias["method"].tolist() == read("r/bias.csv")["method"].tolist()

    run(f"advise {TERMS} --tolerance 3")
    assert 4 in integrated("FTE")
    run(f"bias {TERMS} --paths 500")
    assert set(read("r/bias.csv")["method"]) == {"quadrature"}


@pytest.mark.parametrize(
    ("models", "seed"), [(1, 1), pytest.param(60, 2, marks=pytest.mark.thorough)]
)
def test_it_advises_what_every_grid_at_full_resolution_would(models, seed):
    for model in random_models(models, seed):
        study = Study(models=model, schemes="FTE, QE", payoffs="put", strikes=100, levels=(0, 7))
        every_grid = option_bias(study.replace(paths=200)).query("method == 'quadrature'")
        for tolerance in (0.003, 0.03):
            for row in advise(study.replace(max_paths=0), tolerance).itertuples():
                grids = every_grid[every_grid["scheme"] == row.scheme]
                distance = grids["bias"].abs() - tolerance
                not_within = grids["N"][distance + 2.58 * grids["bias_stderr"] > 0]
                first_within = 2 * max(not_within, default=0.5)
                if len(grids) == 8:
                    assert (row.N if row.status == "within" else 256) == first_within


def test_a_bias_near_the_tolerance_is_refined():
    assert quadrature.decides(tolerance=1, bias=0.5, error=0.04)
    assert not quadrature.decides(tolerance=1, bias=-0.9, error=0.04)
    assert not quadrature.decides(tolerance=1, bias=0.0, error=0.06)
    assert quadrature.decides(tolerance=1, bias=30, error=0.2)


def test_the_advised_grid_is_checked_on_more_paths_than_the_others(monkeypatch):
    """AE's bias here is 0.72. The 2,000 paths on all grids could not tell it from a wrong -1.3."""
    monkeypatch.setattr(SchemeBias, "of", lambda *_: (-1.3, 1e-9))
    monkeypatch.setattr(quadrature, "_entries", quadrature._entries.__wrapped__)
    study = Study(models="model5", schemes="AE", payoffs="put", strikes=100, levels=5)
    assert option_bias(study.replace(paths=2000))["method"].item() == "quadrature"
    [row] = advise(study, 1.5).itertuples()
    assert row.method == "sampled" and abs(row.bias - 0.72) < 4 * row.bias_stderr
