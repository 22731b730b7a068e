"""What no path saw: a payoff's range, the guard that it gives, and the checks of the quadrature."""

import math

import numpy as np
import pytest

from cirheston_cli import RunError, Study, european_price, make_payoff, option_bias, scheme_price
from cirheston_cli.exact.payoff_range import PayoffRange
from cirheston_cli.exact.quadrature import scheme_bias, state_space
from cirheston_cli.questions.bias import probe, quadrature
from cirheston_cli.questions.bias.evidence import Exact, estimate_bias
from cirheston_cli.questions.bias.quadrature import Integrated, SampledMean
from tests.support.commands import SAMPLES, read, run, words
from tests.support.models import MODELS

PUT = PayoffRange(flat_at=(0,), span=50)
DIGITAL = PayoffRange(flat_at=(0, 1), span=1, jump=1)


def probed(function, strike, fixings=1):
    model = MODELS["model3"]
    study = Study(models=model, payoffs=[make_payoff(function)], strikes=strike, fixings=fixings)
    [task] = probe.tasks(model, study.contracts).values()
    return PayoffRange(*task())


def rare_loss(s, strike, m):
    return 108 - np.where(s[:, -1] < strike, m.s0 - s[:, -1], 0.0)


def call(s, strike, m):
    return np.maximum(s[:, -1] - strike, 0)


def both_wings(s, strike, m):
    return np.maximum(s[:, -1] - 2 * strike, 0) - np.maximum(strike / 2 - s[:, -1], 0)


def variance_swap(s, strike, m):
    return (np.diff(np.log(s)) ** 2).sum(axis=1)


def squared(s, strike, m):
    return s[:, -1] ** 2


def undefined_far_down(s, strike, m):
    return np.log(s[:, -1] - 25)


def test_the_probe_finds_a_loss_that_no_likely_path_has():
    found = probed(rare_loss, 35)
    assert 108 in found.flat_at and 65 < found.span < 100
    assert (found.jump, found.growth) == (pytest.approx(65, abs=0.1), 0)


@pytest.mark.parametrize(("function", "growth"), [(call, 1), (variance_swap, 0), (squared, 2)])
def test_the_probe_sees_no_jump_in_a_continuous_payoff(function, growth):
    found = probed(function, 100, fixings=12)
    assert (found.jump, found.growth) == (0, growth)


def test_the_probe_finds_a_flat_amount_inside_the_range():
    found = probed(both_wings, 100)
    assert min(found.flat_at) < 0 < max(found.flat_at) and 0 in found.flat_at


def test_a_payoff_may_fail_on_stretched_paths():
    assert 0 < probed(undefined_far_down, 100).span < 20


def test_a_sample_that_pays_alike_tells_nothing_whatever_it_pays():
    assert DIGITAL.informative_paths(1, 0, 1000) == PUT.informative_paths(7, 0, 1000) == 0
    y = np.append(np.ones(996), np.zeros(4))
    assert DIGITAL.informative_paths(y.mean(), y.std() / 1000**0.5, 1000) == pytest.approx(4)


def test_the_guard_is_three_spans_over_the_paths_until_enough_of_them_tell():
    def stderr(extent, telling):
        return estimate_bias(
            extent, None, [SampledMean(0, 0, 1000, informative_paths=telling)]
        ).stderr

    assert [stderr(PUT, 0), stderr(PUT, 29), stderr(PUT, 30)] == [0.15, 0.15, 0]
    assert stderr(DIGITAL, 500) == 0.003  # No path may have straddled the strike.


def test_samples_are_pooled_by_precision_unless_one_may_have_missed_an_event():
    def pooled(telling):
        samples = [
            SampledMean(1, 0.5, 100, systematic_error=0.5, informative_paths=telling),
            SampledMean(6, 1, 400, systematic_error=0.5, informative_paths=50),
        ]
        return estimate_bias(PUT, None, samples)

    assert pooled(telling=50)[:3] == pytest.approx((2, 0.2**0.5, 0.5))
    assert (pooled(telling=2).value, pooled(telling=2).paths) == (pytest.approx(5), 500)


@pytest.mark.parametrize(
    ("sampled", "may_fall_short", "method"),
    [
        (0.6, False, "quadrature"),  # 5 standard errors and 15 rare paths allow 0.575.
        (0.7, False, "sampled"),
        (0.7, True, "sampled"),
        (-0.7, False, "sampled"),
        (-0.7, True, "quadrature"),
        (math.nan, True, "sampled"),
    ],
)
def test_a_quadrature_counts_only_if_the_sample_bears_it_out(sampled, may_fall_short, method):
    witness = SampledMean(sampled, 0.1, 10_000, PUT.span, may_fall_short)
    assert estimate_bias(PUT, Exact(Integrated(0.1, 0), witness, 500), []).method == method


def test_a_sample_without_a_standard_error_contradicts_only_what_is_far_off():
    witness = SampledMean(7, math.nan, paths=1000, span=10)
    assert witness.contradicts(8, error=0.2) and not witness.contradicts(7.1, error=0.2)


def loss(price):
    return price(35, "put") + 65 * price(35, "digital-put")


def true_bias_of_the_note(steps):
    exact = loss(lambda *terms: european_price("model3", *terms))
    return exact - loss(lambda *terms: scheme_price("model3", "FTE", steps, *terms))


# With a second date, it has no exact price, and so must be sampled.
NOTE = (
    f"advise --model model3 --plugin {SAMPLES}/reverse_convertible.py --fixings 2 --strike 35 "
    "--tolerance 0.002 --scheme FTE --seed 2 --levels 0..6 --out r"
)


def test_no_step_count_is_certified_on_a_loss_that_no_path_saw():
    printed = run(f"{NOTE} --max-paths 0").stdout
    assert true_bias_of_the_note(2) > 0.002
    assert (read("r/bias.csv")["price_stderr"] == 0).any()
    assert read("r/advice.csv")["N"].isna().all()
    assert "would do. Raise --max-paths" in words(printed)


def test_with_one_date_the_quadrature_sees_that_loss():
    run(NOTE.replace("--fixings 2", "--fixings 1") + " --max-paths 0")
    [steps] = read("r/advice.csv")["N"].astype(int)
    assert abs(true_bias_of_the_note(steps)) < 0.002 < abs(true_bias_of_the_note(steps // 2))


@pytest.mark.thorough
def test_with_enough_paths_the_rare_loss_gets_its_step_count():
    run(NOTE)
    [row] = read("r/advice.csv").itertuples()
    assert row.status == "within" and abs(true_bias_of_the_note(int(row.N))) < 0.002


STUCK = (
    f"advise --model model5 --plugin {SAMPLES}/stuck.py --scheme stuck --payoff asian-put "
    "--fixings 4 --strike 100 --tolerance 0.5 --levels 0..6 --out r"
)


@pytest.mark.parametrize("knows_the_jump", [True, False])
def test_a_wrong_quadrature_is_no_mean_for_a_control(knows_the_jump, monkeypatch):
    if not knows_the_jump:  # Then only the sample stands between it and the answer.
        monkeypatch.setattr(state_space, "_jumps_at_zero", lambda *_: False)
        monkeypatch.setattr(quadrature, "_entries", quadrature._entries.__wrapped__)
    run(STUCK)
    assert read("r/advice.csv")["N"].isna().all()
    [row] = read("r/bias.csv").query("N == 64").itertuples()
    assert abs(row.bias + 0.58) < 4 * row.bias_stderr < 0.3


def test_a_wrong_quadrature_is_no_price_and_no_guide(monkeypatch, caplog):
    monkeypatch.setattr(scheme_bias.SchemeBias, "of", lambda *_: (3.0, 1e-6))
    monkeypatch.setattr(quadrature, "_entries", quadrature._entries.__wrapped__)
    with pytest.raises(RunError, match="the sampled price contradicts it"):
        scheme_price("model3", "FTE", 32, 100)
    study = Study(models="model3", schemes="FTE", payoffs="asian-put", strikes=100, levels=4)
    assert option_bias(study.replace(paths=4000))["bias_stderr"].item() < 0.1
    assert "the reference, QE-M at N = 512, could not be checked" in caplog.text


def test_no_sample_certifies_a_call_of_infinite_variance():
    wild = "--model model3 --set kappa=0.5 --set sigma=1 --set rho=0 --set T=3.5 --scheme QE-M"
    terms = "--payoff asian-call --payoff geometric-asian-call --strike 100 --tolerance 2"
    printed = run(f"advise {wild} {terms} --levels 3..5 --paths 2000 --out r").stdout
    assert read("r/advice.csv")["status"].tolist() == ["undecided", "within"]
    assert "its tails are too heavy for a sample to bound its bias; ask for the put" in words(
        printed
    )
