"""These run over the registry, so a new scheme gets them for free."""

import functools

import numpy as np
import pytest
import QuantLib as ql

from cirheston_cli import InputError, Study, fit_rates, simulate, solve
from cirheston_cli.core.schemes import SCHEMES
from tests.support import formulas
from tests.support.brownian import coarsened
from tests.support.models import COUPLED, MODELS, ODD, quantlib_process


def brownian(model, paths, steps):
    return np.sqrt(model.T / steps) * np.random.default_rng(1).standard_normal((2, paths, steps))


def areas(model, dW):
    deviation = np.sqrt(model.T / dW.shape[1] / 12)
    return deviation * np.random.default_rng(2).standard_normal(dW.shape)


def pairs(*models):
    return [
        pytest.param(model, name, id=f"{model.name}-{name}")
        for model in models
        for name, scheme in COUPLED.items()
        if not scheme.undefined(model.parameters)
    ]


@pytest.mark.parametrize(("model", "scheme"), pairs(ODD, MODELS["model3"], MODELS["model5"]))
def test_a_scheme_is_its_formula(model, scheme):
    dW, dB = brownian(model, 150, 24)
    given = model, scheme, dW, dB, areas(model, dW)
    _, *stated = formulas.whole_paths(*given)
    # A root near zero magnifies rounding.
    np.testing.assert_allclose(solve(*given), stated, rtol=1e-9, atol=1e-10)


def test_those_paths_tell_all_schemes_apart():
    dW, dB = brownian(ODD, 150, 24)
    x = np.array([solve(ODD, scheme, dW, dB, areas(ODD, dW))[1][:, -1] for scheme in COUPLED])
    distances = np.abs(x[:, None] - x).max(axis=-1)
    assert distances[np.triu_indices(len(COUPLED), 1)].min() > 1e-5


def quantlib_paths(model, discretisation, dW, dB):
    m, h = model.parameters, model.T / dW.shape[1]
    process, paths = quantlib_process(m, discretisation), []
    if discretisation.startswith("Quadratic"):
        z0, z1 = dB, dW
    else:
        z0, z1 = m.rho * dW + m.rho_bar * dB, m.rho_bar * dW - m.rho * dB
    for normals in np.stack([z0, z1], axis=-1) / np.sqrt(h):
        states = [[m.s0, m.v0]]
        for k, z in enumerate(normals):
            states.append(list(process.evolve(k * h, ql.Array(states[-1]), h, ql.Array(list(z)))))
        paths.append(states)
    S, u = np.moveaxis(paths, 2, 0)
    return np.abs(u) if discretisation == "Reflection" else np.maximum(u, 0), np.log(S)


@pytest.mark.parametrize("model", [ODD, MODELS["model1"], MODELS["model5"]], ids=lambda m: m.name)
@pytest.mark.parametrize(
    ("scheme", "discretisation", "wrong"),
    [
        ("FTE", "FullTruncation", "PTE"),
        ("PTE", "PartialTruncation", "HM"),
        ("SE", "Reflection", "AE"),
        ("QE", "QuadraticExponential", "QE-M"),
        ("QE-M", "QuadraticExponentialMartingale", "QE"),
    ],
)
def test_a_scheme_agrees_with_quantlib_path_by_path(model, scheme, discretisation, wrong):
    dW, dB = brownian(model, 70, 16)
    theirs = quantlib_paths(model, discretisation, dW, dB)
    np.testing.assert_allclose(solve(model, scheme, dW, dB), theirs, rtol=0, atol=1e-10)
    assert not np.allclose(solve(model, wrong, dW, dB), theirs, rtol=0, atol=1e-5)


SMOOTH = MODELS["model2"].replace(v0=0.09, mu=0.03, dividend=0.01, T=0.5)


@functools.cache
def noise(paths, steps):
    dW, dB = brownian(SMOOTH, paths, steps)
    return dW, dB, areas(SMOOTH, dW)


def ends(model, scheme, *increments):
    """v and x at T."""
    return np.array([paths[:, -1] for paths in solve(model, scheme, *increments)])


@pytest.fixture(scope="module")
def gap_to_fte():
    """At N = 1024, in units of FTE's own gap between 512 and 1024 steps; the larger of v and x."""
    fine = noise(256, 1024)
    fte = ends(SMOOTH, "FTE", *fine)
    unit = np.abs(ends(SMOOTH, "FTE", *coarsened(np.array(fine[:2]))) - fte).mean(axis=1)
    return lambda *given: np.max(np.abs(ends(*given, *fine) - fte).mean(axis=1) / unit)


@pytest.mark.parametrize("scheme", COUPLED)
def test_a_scheme_has_the_limit_of_fte(scheme, gap_to_fte):
    # At order 1/2, FTE is about one such unit from its limit. The other may be as far again.
    assert gap_to_fte(SMOOTH, scheme) < 2
    assert gap_to_fte(SMOOTH.replace(theta=0.048), scheme) > 2


def mean_variance_in_standard_errors(model, scheme):
    v, _ = ends(model, scheme, *noise(4000, 128))
    exact = SMOOTH.theta + (SMOOTH.v0 - SMOOTH.theta) * np.exp(-SMOOTH.kappa * SMOOTH.T)
    return abs(v.mean() - exact) / (v.std() / np.sqrt(len(v)))


@pytest.mark.parametrize("scheme", COUPLED)
def test_the_mean_variance_meets_its_closed_form(scheme):
    assert mean_variance_in_standard_errors(SMOOTH, scheme) < 4
    assert mean_variance_in_standard_errors(SMOOTH.replace(theta=0.051), scheme) > 4


def test_the_higher_order_schemes_have_order_one_in_v():
    higher = ["implicit-sqrt", "implicit-milstein", "truncated-milstein"]
    study = Study(models="model3", schemes=[*higher, "FTE"], paths=5000, levels=(6, 12))
    rates = fit_rates(simulate(study)).set_index(["scheme", "quantity"])["rate"]
    for scheme in higher:
        assert rates[scheme, "v"] == pytest.approx(1, abs=0.03)
        assert rates[scheme, "x"] == pytest.approx(0.5, abs=0.03)
    assert rates["FTE", "v"] == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize(
    ("scheme", "question", "order"),
    [
        ("FTE", (0.36, "v", "terminal", 1), 0.18),
        ("HM", (5.2, "x", "sup", 1), 0.5),
        ("HM", (5.2, "v", "sup", 1), None),
        ("PTE", (2, "x", "max", 2), 0.25),
        ("SE", (1, "v", "terminal", 1), None),
        ("AE", (1.075, "v", "max", 1), 0.5),
        ("implicit-sqrt", (2.011, "v", "terminal", 1), 1),
        ("implicit-sqrt", (0.75, "v", "terminal", 1), 0.25),
        ("implicit-sqrt", (0.5, "v", "terminal", 1), 0.5),
        ("implicit-sqrt", (1.5, "x", "terminal", 1), None),
        ("truncated-milstein", (0.36, "v", "terminal", 1), 0.36),
        ("truncated-milstein", (0.36, "v", "max", 2), 0.18),
        ("truncated-milstein", (2, "v", "terminal", 4), 0.125),
        ("truncated-milstein", (2, "v", "sup", 1), None),
        ("FTE", (5.2, "v", "terminal", 2), 0.5),
        ("FTE", (5.2, "v", "terminal", 5), 0.1),
        ("QE", (5.2, "v", "terminal", 1), None),
    ],
)
def test_proved_orders(scheme, question, order):
    assert SCHEMES[scheme].order(*question) == order


def test_solve_explains_what_it_cannot_do():
    dW, dB = brownian(ODD, 3, 4)
    with pytest.raises(InputError, match="one shape"):
        solve(ODD, "FTE", dW, dB[:, :2])
    with pytest.raises(InputError, match="needs dB"):
        solve(ODD, "FTE", dW)
    with pytest.raises(InputError, match="nu >= 1/2"):
        solve("model5", "implicit-sqrt", dW, dB)
    with pytest.raises(InputError, match="foster needs `area` too"):
        solve(ODD, "foster", dW, dB)


def test_a_cir_model_needs_no_second_motion():
    dW, dB = brownian(ODD, 3, 4)
    v, _ = solve(ODD.replace(kind="cir"), "FTE", dW)
    assert np.array_equal(v, solve(ODD, "FTE", dW, dB)[0])


@pytest.mark.parametrize(
    ("scheme", "question", "order"),
    [
        ("FTE", (8, "v", "terminal", 2), 1 / 2),
        ("FTE", (8, "v", "max", 6.9), 1 / 2),
        ("FTE", (3.1, "v", "terminal", 1.5), 1 / 2),
        ("FTE", (8, "v", "terminal", 7), 1 / 14),
        ("FTE", (3, "v", "terminal", 1.5), 1 / 3),
        ("FTE", (8, "x", "terminal", 2), 1 / 4),
        ("FTE", (8, "v", "sup", 2), None),
        ("PTE", (8, "v", "terminal", 2), 1 / 4),
    ],
)
def test_the_order_of_cozma_and_reisinger_is_listed_just_where_it_holds(scheme, question, order):
    assert SCHEMES[scheme].order(*question) == order
