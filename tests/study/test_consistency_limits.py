"""How small a mistake the consistency check finds, and what it lets pass."""

import math

import numpy as np
import pytest

from cirheston_cli import load_plugin
from cirheston_cli.core.schemes import SCHEMES
from cirheston_cli.core.walk.layout import Series
from cirheston_cli.study.consistency import check, moments, probes
from cirheston_cli.study.consistency.check import flaws_of
from tests.support.models import ODD

# Its typical variance is 0.04, and its shortest time scale is 0.04 / 0.3² = 4/9.
MODEL = ODD.replace(sigma=0.3)
M, TYPICAL, TAU = MODEL.parameters, 0.04, 4 / 9


def texts(scheme="FTE", m=M):
    found = load_plugin(scheme) if scheme == "two-step" else SCHEMES[scheme]
    return [str(flaw.fault) for flaw in flaws_of(Series(m, found))]


@pytest.mark.parametrize(
    ("changes", "scale"),
    [({"T": 0.1}, 0.1), ({"kappa": 5}, 0.2), ({}, TAU), ({"kappa": 0, "sigma": 0}, 2)],
)
def test_the_shortest_time_scale(changes, scale):
    m = MODEL.replace(**changes).parameters
    assert probes.shortest_time_scale(m) == pytest.approx(scale)


@pytest.mark.parametrize(
    ("scheme", "probe", "share"),
    [("FTE", "of_one_step", 1e-5), ("two-step", "of_whole_paths", 3e-4)],
)
@pytest.mark.parametrize(("multiple", "is_found"), [(0.7, False), (1.4, True), (-1.4, True)])
def test_the_least_error_in_the_drift_that_is_found(
    scheme, probe, share, multiple, is_found, monkeypatch
):
    """The scheme is run on a model with another theta."""
    real, theta = getattr(probes, probe), M.theta + multiple * share * TYPICAL / TAU / M.kappa

    def on_another_model(series, *more):
        return real(series._replace(model=M._replace(theta=theta)), *more)

    monkeypatch.setattr(probes, probe, on_another_model)
    assert [text[:21] for text in texts(scheme)] == ["the drift of v is off"] * is_found


@pytest.mark.parametrize(("longer_miss", "is_flaw"), [(3.1, False), (-3.1, False), (2.9, True)])
def test_a_miss_that_falls_with_the_step_is_no_flaw(longer_miss, is_flaw):
    def missing_by(miss):
        return moments._Moment(
            "v", moments._Kind.NOISE, "noise of v in W", np.array([5 + miss]), np.array([5.0]), 1
        )

    both = [(missing_by(longer_miss), missing_by(1))]
    assert len(moments._wrong_moments(both, ("v",), M, np.array([0.04]), 1e-5)) == is_flaw


@pytest.mark.parametrize(
    ("formula", "size"),
    [
        ("sigma^2/4", 0.0225),
        ("sigma^2/2", 0.045),
        ("rho sigma/2", -0.09),
        ("rho sigma/4", -0.045),
        ("v/2", np.array([0.02, 0.5])),
    ],
)
def test_a_forgotten_ito_term_is_named(formula, size):
    # With this rho, no two of the terms have one size.
    m, v = M._replace(rho=-0.9), np.array([0.04, 1])
    off = size * (1.5 if "rho" in formula else 1) * np.ones(2)
    assert moments._forgotten_term(1.0009 * off, m, v) == formula
    assert moments._forgotten_term(-0.9991 * off, m, v) == f"-{formula}"
    for share in (1.0011, -1.0011):
        assert moments._forgotten_term(share * off, m, v) is None


@pytest.mark.parametrize(
    ("nu", "highest", "rise", "words"),
    [
        (0.5, 0.0099, 0.11, None),
        (0.5, 0.0101, 0.11, "jumps from zero to 0.000404"),
        (0.5, 0.0099, 0.09, "the drift kappa theta = 0.08"),
        (1.5e-6, 0, 0, "stays at zero"),
        (0.9e-6, 0, 0, None),
        (1.01, 0, 0, None),
    ],
)
def test_how_a_scheme_must_leave_zero(nu, highest, rise, words, monkeypatch):
    """`highest` is a share of the typical variance, and `rise` one of the model's own."""
    m, h = MODEL.replace(feller=nu).parameters, 1e-3
    found = probes.AtZero(highest * TYPICAL, rise * m.kappa * m.theta * h)
    monkeypatch.setattr(probes, "steps_from_zero", lambda *_: found)
    flaw = moments.flaw_at_zero(Series(m, SCHEMES["FTE"]), h, TYPICAL)
    assert flaw is None if words is None else words in str(flaw.fault)


@pytest.mark.parametrize(
    ("v_off", "x_off", "words"),
    [
        (-0.0099 * TYPICAL, 0.9e-5, ""),
        (-0.0101 * TYPICAL, 0, "its variance starts at 0.0196, and not at v0 = 0.02"),
        (0, 1.1e-5, "x starts at 4.382, and not at log s0 = 4.382"),
    ],
)
def test_how_near_a_scheme_must_start(v_off, x_off, words, monkeypatch):
    monkeypatch.setattr(probes, "first_values", lambda *_: (M.v0 + v_off, math.log(M.s0) + x_off))
    assert "".join(texts("two-step")) == words


def test_a_tiny_sigma_is_raised_for_the_check_and_no_other_is(monkeypatch):
    seen = []
    monkeypatch.setattr(check, "_from_increments", lambda one, *_: seen.append(one.model) or [])
    for sigma in (0, 1e-9, 0.3):
        texts("FTE", M._replace(sigma=sigma))
    assert [m.sigma for m in seen] == pytest.approx([0, 0.01 * math.sqrt(TYPICAL * M.kappa), 0.3])


def test_a_probe_has_the_noise_of_a_step():
    weights, w, b, area = probes._rule(0.6, 12, 3, 3)
    assert [weights @ z**2 for z in (w, b, area)] == pytest.approx([0.6, 0.6, 0.05])
    # 2,048 values give their variance to 3%.
    variances = probes.random_noise(0.6).var(axis=(1, 2))
    assert variances == pytest.approx([0.6, 0.6, 0.05], rel=0.12)


def test_the_first_values_are_those_before_any_step():
    first = probes.first_values(Series(M, SCHEMES["FTE"]), h=0.1)
    assert first == pytest.approx((M.v0, math.log(M.s0)))
