"""Which parameter is off, and what could have passed."""

import re

import numpy as np
import pytest

from cirheston_cli import european_price, verify
from tests.support.engines import (
    euler_engine,
    exact_engine,
    in_single_precision,
    qe_engine,
    with_a_factor,
)
from tests.support.models import MODELS, ROUGH, SPX

CALL = {"steps": 52, "payoff": "call", "strike": "100%", "tolerance": "0.1vol"}
slow = pytest.mark.engines


def read(found, name):
    rows = found.tested[found.tested["sample"].str.startswith("parameters")]
    return rows.set_index("figure").loc[name]


@pytest.mark.parametrize(
    ("name", "factor", "with_v"),
    [
        ("theta", 1.01, True),
        *(
            pytest.param(name, 1.01 if with_v else 0.99, with_v, marks=slow)
            for with_v in (True, False)
            for name in ("sigma", "theta", "kappa", "v0", "T", "mu")
            if (name, with_v) != ("theta", True)
        ),
    ],
)
def test_an_error_of_one_per_cent_is_found_and_named(name, factor, with_v):
    found = verify(with_a_factor(euler_engine(with_v=with_v), name, factor), SPX, paths=1024)
    said, value = re.fullmatch(r"(.+) is .+, as if it were (\S+) for \S+", found.cause).groups()
    assert found.verdict == "wrong" and said == {"mu": "the rate less the dividend"}.get(name, name)
    value = float(value) + SPX.dividend * (name == "mu")
    assert value == pytest.approx(factor * getattr(SPX, name), rel=0.003)


@pytest.mark.parametrize("with_v", [True, False])
@pytest.mark.engines
def test_a_right_engine_reads_as_its_model_even_where_it_is_mostly_at_zero(with_v):
    found = verify(euler_engine("antithetic", with_v), ROUGH, paths=1024)
    assert found
    for name in ("v0", "theta", "kappa", "sigma", "rho"):
        row = read(found, name)
        assert row["low"] - 4 * row["stderr"] < row["found"] < row["high"] + 4 * row["stderr"]
        assert row["stderr"] < 0.01 * abs(getattr(ROUGH, name))


@slow
@pytest.mark.parametrize(
    ("change", "model", "cause", "bias"),
    [
        (lambda m: m._replace(T=m.T * 365 / 360), {}, "a year of 360 days", 4.5),
        (lambda m: m._replace(mu=np.log1p(m.mu)), {}, "a rate that is compounded", -3.6),
        (lambda m: m._replace(rho=-abs(m.rho)), {"rho": 0.3}, "a flipped sign of rho: rho", None),
        (lambda m: m._replace(T=1.0), {"T": 0.5}, "T is 100% high", None),
    ],
)
def test_a_desks_slip_is_named_with_its_true_bias(change, model, cause, bias):
    def simulate(m, steps, paths, seed):
        return qe_engine()(change(m), steps, paths, seed)

    found = verify(simulate, SPX.replace(**model), **CALL)
    assert found.verdict == "wrong" and found.cause.startswith(cause)
    if bias:
        assert abs(found.bias["bias"].item() - bias) < 4 * found.bias["bias_stderr"].item() < 3.5


def reporting(floor):
    def simulate(m, steps, paths, seed):
        s, v = qe_engine()(m, steps, paths, seed)
        return s, np.maximum(v, floor)

    return simulate


@pytest.mark.parametrize("with_v", [True, False])
def test_a_floor_that_feeds_back_is_wrong(with_v):
    found = verify(qe_engine(floor=1e-4, with_v=with_v), SPX, paths=1024)
    assert found.verdict == "wrong" and re.match(
        r"its variance has a floor at 0.000?(1|099)", found.cause
    )


@slow
@pytest.mark.parametrize(
    ("engine", "model"),
    [
        (reporting(1e-4), SPX),
        (qe_engine(floor=1e-4), MODELS["model3"]),
        (qe_engine(floor=1e-12), SPX),
    ],
)
def test_a_floor_that_is_only_reported_or_costs_nothing_is_no_fault(engine, model):
    assert verify(engine, model, paths=1024)


@slow
def test_a_right_engine_that_fits_no_scheme_is_decided_on_few_paths():
    found = verify(qe_engine(own_uniform=True), SPX, **CALL)
    assert found and found.bias["paths"].item() < 500_000


@slow
def test_what_could_not_be_read_is_said():
    found = verify(lambda *given: exact_engine(*given)[0], SPX, paths=1024)
    assert found and re.search(
        "a small error in [a-z0-9, ]*rho, which it could not read", found.note
    )


def with_guarded_inputs(m, steps, paths, seed):
    return euler_engine()(
        m._replace(v0=max(m.v0, 1e-4), theta=max(m.theta, 1e-4)), steps, paths, seed
    )


@slow
@pytest.mark.parametrize(
    ("engine", "model"),
    [
        (in_single_precision("Euler", with_v=True), SPX.replace(T=1 / 52)),
        (in_single_precision("matched", with_v=False), MODELS["model3"]),
        (qe_engine(with_v=False, guard=1e-8), SPX),
        (qe_engine(with_v=False, guard=1e-6), SPX),
        (with_guarded_inputs, SPX),
    ],
)
def test_what_only_a_test_model_does_to_an_engine_is_no_fault(engine, model):
    assert verify(engine, model, paths=1024)


def test_a_cap_on_the_v_that_is_used_is_found_though_the_v_that_is_returned_has_none():
    def simulate(m, steps, paths, seed):
        s, v = euler_engine()(m, steps, paths, seed)
        capped = np.diff(np.log(s)) * np.sqrt(0.25 / np.maximum(v[:, :-1], 0.25))
        return m.s0 * np.exp(np.insert(capped.cumsum(axis=1), 0, 0, axis=1)), v

    assert verify(simulate, SPX, paths=1024).cause.startswith("its variance is capped at 0.2")


def blind_spot(found):
    return float(re.search(r"that is worth up to ([\d.]+)", found.note)[1])


def dump_of(model, paths=5000, seed=1):
    return qe_engine()(model.parameters, 52, paths, seed)


def test_a_dump_with_a_low_sigma_is_wrong():
    found = verify(dump_of(SPX.replace(sigma=0.83 * SPX.sigma)), SPX)
    assert found.verdict == "wrong" and re.match("sigma is 1[678]% low", found.cause)


def test_a_dump_without_the_dividend_is_not_consistent():
    s, v = dump_of(SPX.replace(dividend=0), paths=8000)
    stderrs = (s[-1].mean() - SPX.parameters.forward) / (s[-1].std() / np.sqrt(8000))
    for dump in (s, (s, v)):
        found = verify(dump, SPX)
        assert stderrs > 5 and found.verdict != "consistent"
        assert "no dividend" in found.cause + found.note.split("It could not")[0]


def test_a_slip_that_passes_in_a_dump_costs_no_more_than_its_blind_spot():
    strike, passed = SPX.parameters.forward, 0
    for factor in (1.02, 1.06, 1.12):
        slipped = SPX.replace(theta=factor * SPX.theta)
        if found := verify(dump_of(slipped), SPX):
            cost = european_price(slipped, strike, "put") - european_price(SPX, strike, "put")
            assert cost < blind_spot(found)
            passed += 1
    assert passed


def test_a_dump_that_a_known_scheme_gives_under_another_theta_does_not_pass():
    found = verify(dump_of(SPX.replace(theta=1.5 * SPX.theta)), SPX)
    assert found.verdict == "undecided" and re.match("Theta is [45].% high", found.note)
