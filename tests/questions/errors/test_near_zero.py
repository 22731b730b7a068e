"""A sample with few paths near zero looks calm, so the model is asked how many there should be."""

import math

import numpy as np
import pytest
from scipy.stats import norm

from cirheston_cli import Model
from cirheston_cli.questions.errors.errors import chance_of_zero
from tests.support.commands import SAMPLES, run

SHORT = f"minimal-error {SAMPLES}/short.json --scheme FTE --levels 5..5 --p 2 --copies 8"
WARNING = "too few paths come near zero"


def test_the_chance_at_one_half_is_that_of_a_reflected_brownian_motion():
    """V is then the square of an Ornstein-Uhlenbeck process, a Brownian motion on another clock."""
    m = Model(v0=0.04, kappa=1.5, theta=0.06, sigma=0.6, rho=0, T=0.2)
    clock = m.sigma**2 * math.expm1(m.kappa * m.T) / (4 * m.kappa)
    assert chance_of_zero(m) == pytest.approx(2 * norm.cdf(-math.sqrt(m.v0 / clock)))


def test_the_chance_without_a_drift_is_that_of_exact_samples():
    """With theta = 0, a path that has reached zero is still there at T."""
    m, paths = Model(v0=0.04, kappa=1.5, theta=0, sigma=0.6, rho=0, T=0.2), 100_000
    decay = math.exp(-m.kappa * m.T)
    scale = m.sigma**2 * (1 - decay) / (2 * m.kappa)
    share = np.mean(np.random.default_rng(1).poisson(m.v0 * decay / scale, paths) == 0)
    allowed = 4 * math.sqrt(share * (1 - share) / paths)
    assert abs(chance_of_zero(m) - share) < allowed
    assert abs(chance_of_zero(m.replace(kappa=0)) - share) > allowed


@pytest.mark.parametrize(
    ("changes", "chance"),
    [({"feller": 1}, 0), ({"sigma": 0}, 0), ({"v0": 0}, 1), ({"kappa": 1e4, "sigma": 99}, 1)],
)
def test_the_chance_at_the_edges(changes, chance):
    m = Model(v0=0.04, kappa=1.5, theta=0.04, sigma=0.6, rho=0).replace(**changes)
    assert chance_of_zero(m) == chance


@pytest.mark.parametrize("seed", range(1, 7))
def test_a_minimal_error_that_rests_on_three_visits_gets_a_warning_whatever_the_seed(seed):
    messages = run(f"{SHORT} --seed {seed}").stderr
    assert WARNING in messages and "about 2.9 of these 2,000" in messages
    assert "About 69,000 paths would do" in messages


@pytest.mark.parametrize(
    "change",
    ["--set T=1", "--set T=1D", "--set sigma=0.2", "--paths 7e4 --copies 2 --substeps 4"],
    ids=["most paths visit", "no path matters", "Feller holds", "the paths that it asked for"],
)
def test_its_ordinary_neighbours_get_none(change):
    assert WARNING not in run(f"{SHORT} {change}").stderr


@pytest.mark.parametrize(("scheme", "is_warned"), [("truncated-milstein", True), ("FTE", False)])
def test_the_visits_weigh_only_in_an_error_that_is_small_elsewhere(scheme, is_warned):
    options = f"--scheme {scheme} --levels 3..6 --p 2 --paths 2000"
    assert (WARNING in run(f"simulate {SAMPLES}/short.json {options}").stderr) == is_warned
