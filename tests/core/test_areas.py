"""The space-time Lévy area: its law, its coupling across grids, and the orders that it buys."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cirheston_cli import Model, Study, fit_rates, make_scheme, run, simulate, solve
from cirheston_cli.core.measures.moments import Sums
from cirheston_cli.core.tile import STATE_ROWS, U
from cirheston_cli.core.walk.layout import Grids, Observe, Series, Walk
from cirheston_cli.core.walk.walker import batches
from tests.core.test_noise import SIGNIFICANCE, dependence, documented_normals, p_value_of_the_shape
from tests.support.brownian import coarsened
from tests.support.models import ODD


@pytest.fixture(scope="module")
def at_the_end():
    """The integral of W dt, and the last step's w and H, each as [grid, path]."""

    def step(u, w, h, m, area):
        integral, W, _, _ = u
        return integral + h * (W + w / 2 + area), W + w, w, area

    scheme = make_scheme(step, start=lambda m: (0, 0, 0, 0))
    no_sums = Sums(*(np.zeros((0,) * axes) for axes in (3, 6, 3, 3)))

    def walk(grids, paths, seed=1):
        only = Walk(grids, Observe(), (Series(ODD.parameters, scheme),))
        found = batches(seed, only, paths, no_sums, 0, np.zeros(1, dtype=np.int64))
        states = np.concatenate([batch.states[:, :, 0].copy() for batch in found], axis=1)
        by_grid = states.swapaxes(1, 2).reshape(len(states), len(grids.levels), -1)
        return by_grid[[U, STATE_ROWS + 1, STATE_ROWS + 2]]

    return walk


@given(st.integers(0, 2**64 - 1), st.integers(1, 3), st.integers(1, 10))
def test_every_grid_has_the_same_integral_of_w(at_the_end, seed, base_steps, finest):
    integral, _, _ = at_the_end(Grids(base_steps, tuple(range(finest + 1))), range(64), seed)
    np.testing.assert_allclose(integral - integral[-1], 0, atol=1e-13)
    assert integral.std() > 1


@pytest.mark.parametrize(("base_steps", "finest"), [(3, 0), (1, 1), (3, 9)])
def test_the_areas_are_the_documented_ones(at_the_end, base_steps, finest):
    steps, path = base_steps << finest, 2**33 + 5
    _, _, H = at_the_end(Grids(base_steps, (finest,)), range(path, path + 1), seed=7)
    node, member = (steps - 2, 1) if finest else (steps - 1, 0)
    z = documented_normals(7, path, finest + 2**17, node)[member]
    assert H[0, 0] == pytest.approx(np.sqrt(ODD.T / steps / 12) * z, rel=1e-13)


def test_on_each_grid_the_area_is_normal_and_independent_of_the_increment(at_the_end):
    grids = Grids(1, (0, 1, 4, 5))
    _, w, H = at_the_end(grids, range(2**17))
    for grid, steps in enumerate(grids.steps):
        z = H[grid] / np.sqrt(ODD.T / steps / 12)
        assert p_value_of_the_shape(z) > SIGNIFICANCE > p_value_of_the_shape(1.05 * z)
        assert dependence(z, w[grid]) < 4


def test_a_scheme_with_the_area_changes_no_bit_of_the_others():
    study = Study(models="model3", schemes="FTE", levels=(1, 9), paths=100)
    beside = simulate(study.replace(schemes="FTE, foster")).query("scheme == 'FTE'")
    assert beside["error"].tolist() == simulate(study)["error"].tolist()


def cir(theta, kappa, sigma):
    return Model(kind="cir", v0=theta, theta=theta, kappa=kappa, sigma=sigma)


# These rates are from a separate implementation, with the same grids and window.
@pytest.mark.parametrize(
    ("model", "rate"),
    [
        (cir(0.09, 2, 0.3), 1.53),
        (cir(1, 1, 1), 1.453),
        (cir(0.09, 2, 0.6), 0.99),
        (cir(0.09, 2, 0.8), 0.563),
    ],
)
def test_foster_has_the_rates_of_a_separate_implementation(model, rate):
    study = Study(
        models=model, schemes="foster", levels=(3, 8), fit=(3, 8), reference=12, paths=6000
    )
    [fit] = fit_rates(simulate(study)).to_dict("records")
    assert 4 * fit["stderr"] < 0.05
    assert fit["rate"] == pytest.approx(rate, abs=0.05)


def test_areas_that_are_drawn_again_on_each_level_lose_the_order():
    model, random = cir(0.09, 2, 0.3), np.random.default_rng(1)
    w, H = random.normal(size=(2, 2000, 1024)) / np.sqrt([[[1024]], [[12 * 1024]]])
    fine = solve(model, "foster", w, area=H)[0][:, -1]
    errors = {}
    while w.shape[1] > 8:
        w, H = coarsened(w), coarsened(H) / 2 + (w[:, ::2] - w[:, 1::2]) / 4
        both = H, random.normal(size=H.shape) / np.sqrt(12 * H.shape[1])
        ends = [solve(model, "foster", w, area=area)[0][:, -1] for area in both]
        errors[w.shape[1]] = np.abs(ends - fine).mean(axis=1)
    steps = [8, 16, 32, 64, 128]
    merged, redrawn = -np.polyfit(np.log(steps), np.log([errors[n] for n in steps]), 1)[0]
    assert (merged, redrawn) == pytest.approx((1.53, 1), abs=0.05)


def test_against_the_minimal_error_it_is_measured_with_its_own_areas():
    study = Study(models="model3", schemes="foster, FTE", levels=(4, 6), p=1, paths=1000)
    results = run(study.replace(copies=4, substeps=16))
    ours = results.efficiency.query("scheme == 'foster'").set_index(["quantity", "N"])
    direct = simulate(study.replace(schemes="foster", reference=10, seed=2)).set_index(
        ["quantity", "N"]
    )
    misses = (ours["error"] - direct["error"]) / np.hypot(ours["stderr"], direct["stderr"])
    assert misses.abs().max() < 4
    assert ours["ratio"]["v"].max() < 0.1 and set(ours["note"]) == {"sees the Lévy area too"}
    # The minimal error is no bound for it, so only its row says how far it is.
    assert "foster L1 of x: sees the Lévy area too" in repr(results)
    assert "FTE" in results.findings[0] and "foster" not in results.findings[0]
    label = results.plot()[0].axes[0].get_legend().get_texts()[0].get_text()
    assert label.startswith("foster: 1.") and label.endswith("sees the Lévy area too")
    alone = run(study.replace(schemes="FTE", copies=4, substeps=16))
    assert (
        alone.efficiency["ratio"].tolist()
        == results.efficiency.query("scheme == 'FTE'")["ratio"].tolist()
    )
