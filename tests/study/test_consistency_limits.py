"""How small a mistake the consistency check finds, and what it lets pass."""

import numpy as np
import pytest

from cirheston_cli import load_plugin
from cirheston_cli.core.schemes import SCHEMES
from cirheston_cli.core.walk.layout import Series
from cirheston_cli.study.consistency import moments, probes
from cirheston_cli.study.consistency.check import flaws_of
from tests.support.models import ODD

# Its typical variance is 0.04, and its shortest time scale is 0.04 / 0.3² = 4/9.
MODEL = ODD.replace(sigma=0.3)
M, TYPICAL, TAU = MODEL.parameters, 0.04, 4 / 9


def texts(scheme="FTE", m=M):
    found = load_plugin(scheme) if scheme == "two-step" else SCHEMES[scheme]
    return [str(flaw.fault) for flaw in flaws_of(Series(m, found))]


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


def test_a_probe_has_the_noise_of_a_step():
    weights, w, b, area = probes._rule(0.6, 12, 3, 3)
    assert [weights @ z**2 for z in (w, b, area)] == pytest.approx([0.6, 0.6, 0.05])
    # 2,048 values give their variance to 3%.
    variances = probes.random_noise(0.6).var(axis=(1, 2))
    assert variances == pytest.approx([0.6, 0.6, 0.05], rel=0.12)
