"""The planner of a price, on evidence that is made up."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cirheston_cli.questions.bias.evidence import Bias
from cirheston_cli.questions.price import planner
from cirheston_cli.questions.price.evidence import Evidence, KnownBias, SchemeEvidence
from cirheston_cli.questions.price.multilevel import (
    CHANGE,
    COMPARISON,
    PRICE,
    LevelEstimate,
    SampleSet,
    path_counts,
    sets_between,
)
from cirheston_cli.questions.price.planner import PricingPlan, Refusal, next_plan
from tests.support.made_up import EULER, played_out

SIZES = st.sampled_from([0, 1e-300, 1e-6, 0.01, 1, 1e4, 1e300, math.inf, math.nan])
SMALL = st.sampled_from([0, 0, 1e-6, 0.01])
PATHS = st.sampled_from([1024, 5000, 10**6, 10**9])


@st.composite
def schemes(draw, name):
    first = draw(st.integers(0, 4))
    levels = range(first, first + draw(st.integers(1, 6)))
    sample_sets = st.builds(
        SampleSet, st.sampled_from([PRICE, CHANGE, COMPARISON]), st.sampled_from(levels)
    )
    rare = st.sampled_from([0, 0, 1, 100])
    estimates = draw(
        st.dictionaries(
            sample_sets, st.builds(LevelEstimate, SMALL | SIZES, SMALL | SIZES, PATHS, rare)
        )
    )
    figure = SMALL | SMALL | SIZES
    bias = st.builds(Bias, figure, figure, figure, st.just("made up"), PATHS, st.just(()), SMALL)
    known = st.builds(KnownBias, bias, st.none() | sample_sets)
    return SchemeEvidence(
        name,
        levels,
        settled=draw(st.integers(0, 10)),
        costs=EULER,
        estimates=estimates,
        biases=draw(st.dictionaries(st.sampled_from(levels), st.lists(known, max_size=2))),
        piloted=draw(st.frozensets(st.sampled_from(levels))),
        is_the_reference=draw(st.booleans()),
    )


@given(
    st.builds(
        Evidence,
        schemes=st.tuples(schemes("first")) | st.tuples(schemes("first"), schemes("second")),
        target=st.sampled_from([1e-200, 1e-6, 0.03, 1, 1e200]),
        exact=st.sampled_from([math.nan, 0, 5]),
        most_paths=st.sampled_from([0, 1e4, 1e10, math.inf]),
        most_cost=st.sampled_from([1e14, math.inf]),
    )
)
def test_any_evidence_gives_a_plan_or_a_refusal(evidence):
    plan = next_plan(evidence)
    if isinstance(plan, Refusal):
        assert plan.reason in (planner.NO_GRID, planner.TOO_MANY_PATHS, planner.TOO_LONG)
        return
    [scheme] = (scheme for scheme in evidence.schemes if scheme.name == plan.scheme)
    assert scheme.levels[0] <= plan.first <= plan.last <= scheme.levels[-1]
    # Every order adds to the evidence, so the loop cannot stall.
    assert not (plan.needs_pilot and plan.last in scheme.piloted)
    assert all(
        paths > scheme.estimate(sample_set).paths for sample_set, paths in plan.orders.items()
    )
    if plan.is_finished:
        assert_meets_the_target(evidence, scheme, plan)


def assert_meets_the_target(evidence, scheme, plan):
    estimates = [scheme.estimates[sample_set] for sample_set in sets_between(plan.first, plan.last)]
    error = math.hypot(plan.bias.bound, *(estimate.stderr for estimate in estimates))
    assert plan.last in scheme.piloted and plan.bias in scheme.biases[plan.last]
    assert error <= evidence.target * (1 + 1e-12)
    assert not abs(sum(estimate.mean for estimate in estimates) - evidence.exact) > 3 * error
    assert all(math.isfinite(estimate.mean) for estimate in estimates)


@given(
    target=st.floats(1e-3, 10),
    bias=st.floats(-20, 20),
    weak=st.floats(0.9, 2),
    strong=st.floats(0, 2),
    variance=st.sampled_from([0, 1e-3, 100]),
    rare=st.sampled_from([0, 100]),
)
def test_following_the_plans_reaches_the_target(target, bias, weak, strong, variance, rare):
    evidence, scheme, plan = played_out(target, bias, weak, strong, variance, rare)
    assert isinstance(plan, PricingPlan)
    assert_meets_the_target(evidence, scheme, plan)


def test_levels_are_used_only_where_their_variances_fall():
    assert (plan := played_out(0.002, strong=2)[2]).first < plan.last - 4
    assert (plan := played_out(0.002, strong=0)[2]).first == plan.last


def test_a_variance_of_zero_is_no_evidence():
    _, scheme, plan = played_out(0.001, bias=0, variance=0, rare=100)
    assert scheme.estimates[SampleSet(PRICE, plan.first)].paths >= 3 * 100 / 0.001


def test_a_bias_that_does_not_fall_is_refused_before_the_dear_grids():
    _, scheme, refusal = played_out(0.01, weak=0.03)
    assert refusal.reason == planner.NO_GRID and max(scheme.piloted) <= 10


@pytest.mark.parametrize(
    ("limit", "reason"),
    [({"most_paths": 1e6}, planner.TOO_MANY_PATHS), ({"most_cost": 1e11}, planner.TOO_LONG)],
)
def test_a_limit_gives_a_refusal_with_the_effort(limit, reason):
    refusal = played_out(1e-4, **limit)[2]
    assert refusal.reason == reason and refusal.paths > 100 / 1e-4**2


def test_a_price_that_contradicts_the_exact_one_is_not_finished():
    evidence, scheme, plan = played_out(1)
    again = next_plan(evidence._replace(exact=3))
    assert plan.is_finished and again.orders == {SampleSet(PRICE, 4): 2048}
    assert scheme.estimates[SampleSet(PRICE, 4)].stderr == pytest.approx(10 / 32)


@given(st.lists(st.tuples(st.floats(1, 100), st.floats(1, 1e4)), min_size=1, max_size=6))
def test_the_counts_reach_the_noise_in_proportion(levels):
    variances, costs = np.array(levels).T
    counts = np.array(path_counts([LevelEstimate(0, v, 0) for v in variances], costs, 1e-3))
    assert np.sqrt((variances / counts).sum()) == pytest.approx(1e-3)
    assert np.ptp(np.log(counts / np.sqrt(variances / costs))) < 1e-9


def test_paths_that_one_term_has_to_spare_spare_the_others():
    assert path_counts(
        [LevelEstimate(0, 1, 0), LevelEstimate(0, 1, 0)], [1, 1], 0.01
    ) == pytest.approx([2e4, 2e4])
    counts = path_counts([LevelEstimate(0, 1, 0), LevelEstimate(0, 1, 50_000)], [1, 1], 0.01)
    assert counts == pytest.approx([12_500, 50_000])


def test_a_change_that_is_noisier_than_the_price_is_not_worth_a_level():
    _, scheme, plan = played_out(0.002, strong=2)
    estimates = {
        one: estimate._replace(
            paths=0, variance=1e4 if one == SampleSet(CHANGE, 9) else estimate[1]
        )
        for one, estimate in scheme.estimates.items()
    }
    assert plan.first < 9 <= plan.last
    assert 9 in planner._first_levels(scheme._replace(estimates=estimates), plan.last)


@pytest.mark.parametrize(("mean", "variance"), [(1, math.inf), (1, math.nan), (math.nan, 1)])
def test_a_level_is_unsound_if_either_its_mean_or_its_variance_overflowed(mean, variance):
    assert LevelEstimate(1, 1, 9).is_sound and not LevelEstimate(mean, variance, 9).is_sound
