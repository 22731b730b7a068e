"""The rules that a price's plan rests on, each worked out by hand."""

import math

import pytest

from cirheston_cli import RunError, Study, make_payoff, price
from cirheston_cli.analysis.options.bias_estimate import Bias
from cirheston_cli.analysis.pricing import candidate, planner, pricer
from cirheston_cli.analysis.pricing.evidence import NO_BIAS, Evidence, KnownBias, SchemeEvidence
from cirheston_cli.analysis.pricing.multilevel import (
    CHANGE,
    COMPARISON,
    PRICE,
    Costs,
    LevelEstimate,
    SampleSet,
    path_counts,
)
from cirheston_cli.analysis.pricing.planner import next_plan
from cirheston_cli.analysis.pricing.sample_sets import SampleSets
from cirheston_cli.analysis.quadrature import record
from cirheston_cli.contracts.exact_law import moment_explodes_at
from cirheston_cli.study.plan import Plan, Run
from tests.support.made_up import EULER, played_out
from tests.support.models import ANDERSEN_I, ODD


def test_the_cost_of_a_path():
    """A step's normals cost 4, the end of a path 20, and a step of the reference 7."""
    costs = Costs(step_cost=2, base_steps=3, reference_level=5)
    assert costs.of_a_path(SampleSet(PRICE, 2)) == 20 + 12 * (4 + 2)
    assert costs.of_a_path(SampleSet(CHANGE, 2)) == 20 + 12 * (4 + 2) + 6 * 2
    assert costs.of_a_path(SampleSet(COMPARISON, 2)) == 20 + 12 * 2 + 96 * (4 + 7)
    assert costs.of_a_path(SampleSet(COMPARISON, 6)) == 20 + 192 * (2 + 4 + 7)


def test_what_no_path_saw_takes_half_the_squared_error():
    levels = [LevelEstimate(0, 0, 0, rare_amount=100), LevelEstimate(0, 0, 0, rare_amount=0.5)]
    counts = path_counts([*levels, LevelEstimate(0, 0, 0)], [1, 1, 1], noise=1e-3)
    assert counts == pytest.approx([2 * 3 * 100 / 1e-3, 2 * 3 * 0.5 / 1e-3, 1024])


def test_the_bounds_of_a_known_bias():
    known = KnownBias(Bias(-2, noise=0.3, systematic_error=0.1, method="", unseen=0.4))
    assert (known.bound, known.least) == pytest.approx((2 + 0.1 + 2 * 0.5, 1.7 + 0.1))
    assert known.bound_with(9) == pytest.approx(known.least + 3 * math.hypot(0.1, 0.4 / 9))
    assert (NO_BIAS.bound, NO_BIAS.least) == (0, 0)


def knowing(estimates=(), biases=()):
    known = {level: [KnownBias(Bias(size, 0, 0, ""))] for level, size in dict(biases).items()}
    return SchemeEvidence("only", range(21), 2, EULER, dict(estimates), known, set(known))


@pytest.mark.parametrize(
    ("variances", "level", "guess"),
    [
        ({}, 5, 64 / 32),
        ({3: 8}, 5, 2),
        ({3: 0, 4: 8}, 5, 4),
        ({2: 999, 3: 8, 4: 1, 5: 1}, 7, 1 / 8),
        ({3: 8, 4: 0.1}, 5, 0.1 / 4),
        ({3: 0.5, 4: 0.8}, 6, 0.8),
        ({3: 8, 4: 4}, 1, 32),
    ],
)
def test_the_variance_of_a_change_is_guessed_from_its_neighbours(variances, level, guess):
    estimates = {SampleSet(CHANGE, at): LevelEstimate(1, one, 9) for at, one in variances.items()}
    scheme = knowing(estimates | {SampleSet(PRICE, 1): LevelEstimate(5, 64, 9)})
    assert scheme.estimate(SampleSet(CHANGE, level))[:3] == pytest.approx((0, guess, 0))
    assert knowing().estimate(SampleSet(PRICE, level)) == (0, 0, 0, 0)


@pytest.mark.parametrize(
    ("biases", "level", "guess"),
    [
        ({2: 16}, 4, 1),
        ({2: 16}, 0, 16),
        ({2: 16, 5: 2, 7: 0.1}, 4, 2),
        ({2: 64, 5: 0.5}, 4, 4),
        # Over three levels it has not shown its rate, and over four it has.
        ({2: 16, 5: 8}, 6, 2),
        ({2: 16, 6: 8}, 8, 4),
        ({2: 0.5, 6: 0.25}, 8, 0.125),
        ({2: 8, 6: 16}, 8, 16),
        ({2: 0, 6: 16}, 8, 1),
        ({3: 16, 9: 16}, 10, 4),
    ],
)
def test_a_bias_is_guessed_to_fall_twice_as_fast_as_so_far_and_at_most_at_rate_two(
    biases, level, guess
):
    [known] = knowing(biases=biases).bias_estimates(level)
    assert known.bound == pytest.approx(guess)


@pytest.mark.parametrize(
    ("drawn", "count"), [(1000, 8000), (20_000, 60_000), (35_000, 60_000), (37_000, 102_000)]
)
def test_a_sample_set_grows_in_stages(drawn, count):
    assert planner._next_count(drawn, needed=100_000) == count


@pytest.mark.parametrize(("errors", "is_finished"), [(-2.9, True), (2.9, True), (-3.1, False)])
def test_a_price_may_be_three_of_its_errors_from_the_exact_one(errors, is_finished):
    evidence, scheme, plan = played_out(1)
    error = math.hypot(plan.bias.bound, scheme.estimates[SampleSet(PRICE, plan.last)].stderr)
    assert next_plan(evidence._replace(exact=errors * error)).is_finished == is_finished


@pytest.mark.parametrize(("pilots", "refuses"), [(4, False), (5, True)])
def test_a_refusal_waits_for_about_a_second_of_work(pilots, refuses):
    levels = range(pilots)
    pilots = {SampleSet(PRICE, level): LevelEstimate(0, 100, 1024) for level in levels}
    scheme = knowing(pilots, dict.fromkeys(levels, 0))._replace(levels=levels)
    plan = next_plan(Evidence([scheme], target=1e-3, most_paths=1e6))
    assert isinstance(plan, planner.Refusal) == refuses


@pytest.mark.parametrize(("cost", "scheme"), [(1.9e9, "only"), (2.1e9, "rival")])
def test_another_scheme_is_tried_only_against_a_dear_plan(cost, scheme):
    paths = cost / EULER.of_a_path(SampleSet(PRICE, 0))
    first = knowing({SampleSet(PRICE, 0): LevelEstimate(0, paths, 1024)}, {0: 0})
    schemes = [first._replace(levels=range(1)), knowing()._replace(name="rival")]
    assert next_plan(Evidence(schemes, target=1)).scheme == scheme


@pytest.mark.parametrize(
    ("payoff", "changes", "steps"),
    [
        ("asian-put", {"kappa": 1}, 16),
        ("asian-put", {"kappa": 3}, 4 * 3 * 2),
        ("asian-put", {"sigma": 2.5}, 4 * 2.5 * 2),
        ("lookback-put", {"v0": 0.04}, 4 * 2 * 0.5**2 / 0.04),
        ("lookback-put", {"v0": 0.04, "sigma": 0.1}, 16),
        ("lookback-put", {"v0": 0.04, "sigma": 5}, 2048),
        ("lookback-put", {"v0": 0, "theta": 0}, 16),
    ],
)
def test_the_steps_from_which_a_bias_follows_a_power_law(payoff, changes, steps):
    model = ODD.replace(**changes)
    [contract] = Study(models=model, payoffs=payoff, strikes=90).contracts
    assert candidate._settled_steps(contract, model.parameters) == pytest.approx(steps)


def test_a_levels_price_is_its_own_or_the_sharper_sum_of_the_one_before_and_the_change():
    estimates = {
        SampleSet(PRICE, 1): LevelEstimate(10, 4, 400),
        SampleSet(PRICE, 2): LevelEstimate(99, 4, 10),
        SampleSet(CHANGE, 2): LevelEstimate(0.5, 3, 100),
        SampleSet(PRICE, 3): LevelEstimate(11, 4, 900),
        SampleSet(CHANGE, 3): LevelEstimate(7, 1, 900),
        SampleSet(CHANGE, 5): LevelEstimate(7, 1, 900),
    }
    prices = candidate._sharpest_prices(estimates)
    assert {level: one.mean for level, one in prices.items()} == {1: 10, 2: 10.5, 3: 11}
    assert prices[2].stderr == pytest.approx(math.sqrt(4 / 400 + 3 / 100))


def candidate_for(payoff, growth=0, **keys):
    plan = Plan(Study(models=ODD, schemes="QE-M", payoffs=payoff, strikes=90, rmse=1, **keys))
    sample_sets = SampleSets(plan, plan.pairs[0], plan.study.contracts[0])
    return candidate.Candidate(sample_sets, set(), growth), Run(plan)


@pytest.mark.parametrize(("stderrs", "counts"), [(3.9, False), (-4.1, True)])
def test_a_finer_change_raises_the_bias_of_a_level_from_four_standard_errors(stderrs, counts):
    one, run = candidate_for("asian-put", levels=(0, 9))
    changes = {
        SampleSet(CHANGE, 4): LevelEstimate(0, 1, 100),
        SampleSet(CHANGE, 5): LevelEstimate(stderrs * 0.1, 1, 100),
    }
    [known] = one._from_changes(run, changes, dict.fromkeys(changes, 99), level=4)
    tail = (abs(stderrs) - 2) * 0.1 / (2**0.75 - 1) * 2**0.75
    assert known.bias.systematic_error == pytest.approx(tail * counts)


@pytest.mark.parametrize(
    ("payoff", "growth", "keys", "levels"),
    [
        ("put", 0, {}, range(21)),
        ("call", 1, {}, range(2, 21)),
        ("put", 0, {"base_steps": 8}, range(21)),
    ],
)
def test_an_unbounded_payoff_is_not_priced_on_long_steps(payoff, growth, keys, levels):
    one, run = candidate_for(payoff, growth, levels=(0, 20), **keys)
    assert one.evidence(run).levels == levels


def test_the_paths_of_each_sample_set_have_their_stored_numbers():
    sample_sets = candidate_for("asian-put")[0].sample_sets
    starts = [sample_sets.job(SampleSet(kind, 3)).first_path for kind in (CHANGE, COMPARISON)]
    assert starts == [4 * 2**40, 68 * 2**40]


def on_the_maximum(s, strike, m):
    return s.max(axis=1)


@pytest.mark.parametrize(
    ("payoff", "order", "share", "note"),
    [
        ("call", 4, 0.98, ""),
        ("call", 4, 1.02, "the forward was taken out"),
        (make_payoff(on_the_maximum), 4, 0.98, ""),
        # Without S_T, what is left of the maximum grows only as the price at T/2 does.
        (make_payoff(on_the_maximum), 4, 1.02, "the forward was taken out"),
        (make_payoff(on_the_maximum), 2, 0.98, "its tails are heavy"),
    ],
)
def test_tails_count_as_heavy_once_the_fourth_moment_is_infinite(payoff, order, share, note):
    wild = ANDERSEN_I.replace(rho=0.5)
    model = wild.replace(T=share * moment_explodes_at(wild.parameters, order))
    study = Study(models=model, payoffs=[payoff], strikes=100, fixings=2, levels=3)
    found = price(study, 50)["note"].item()
    assert note in found and bool(found) == bool(note)


def test_a_price_says_when_its_bias_is_sampled(monkeypatch):
    monkeypatch.setattr(record, "task", lambda *_: lambda: {"european-put 80.0": "it is too odd"})
    found = price(Study(models=ODD, payoffs="put", strikes=80, levels=4), 3)
    assert found["note"].item() == "the bias is sampled, with no quadrature, since it is too odd"


@pytest.mark.parametrize(("days", "refuses"), [(0.7, False), (1.4, True)])
def test_a_long_price_is_announced_and_one_of_over_a_day_is_refused(days, refuses, monkeypatch):
    """This price needs about a million paths, which are given a made-up cost and time."""

    class Announced(Exception):
        pass

    def stop(form, *parts):
        raise Announced(form % parts)

    monkeypatch.setattr(pricer, "seconds_for", lambda _, paths, *__: [paths / 1e6 * days * 86_400])
    monkeypatch.setattr(Costs, "of_a_path", lambda *_: 11_000)
    if not refuses:
        monkeypatch.setattr(pricer.log, "info", stop)
    study = Study(models="model3", schemes="QE-M", payoffs="put", strikes=100, levels=5)
    with pytest.raises(
        RunError if refuses else Announced, match=r"000 paths and about \d\d.\d hours"
    ):
        price(study, 0.0105)
