"""The planner of a price on made-up evidence: what must hold however its constants are tuned."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cirheston_cli import Study
from cirheston_cli.core.costs import END_OF_A_PATH
from cirheston_cli.questions.bias.evidence import Bias
from cirheston_cli.questions.price import candidate, planner
from cirheston_cli.questions.price.evidence import (
    NO_BIAS,
    ContractEvidence,
    KnownBias,
    SchemeEvidence,
)
from cirheston_cli.questions.price.multilevel import (
    CHANGE,
    COMPARISON,
    PRICE,
    Costs,
    LevelEstimate,
    SampleSet,
    path_counts,
    sets_between,
)
from cirheston_cli.questions.price.planner import PricingPlan, Refusal, next_plan
from cirheston_cli.questions.price.sample_sets import SampleSets
from cirheston_cli.study.plan import Plan, Run
from tests.support.made_up import EULER, played_out
from tests.support.models import ODD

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
        ContractEvidence,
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


def test_a_sample_set_costs_what_its_walk_costs():
    """The planner and the chunks count alike, but for the end of a path."""
    one, _ = candidate_for("asian-put", schemes="FTE", base_steps=3)
    for sample_set in SampleSet(PRICE, 2), SampleSet(CHANGE, 2), SampleSet(CHANGE, 7):
        walked = one.sample_sets.job(sample_set).cost_per_path
        assert Costs(1, base_steps=3).of_a_path(sample_set) == walked + END_OF_A_PATH


@given(st.lists(st.tuples(st.floats(0, 100), st.floats(0, 100)), min_size=1, max_size=5))
def test_the_paths_bring_what_none_saw_within_the_noise_too(levels):
    estimates = [LevelEstimate(0, variance, 0, rare) for variance, rare in levels]
    counts = path_counts(estimates, [1] * len(levels), noise=1e-3)
    errors = [one.stderr_with(count) for one, count in zip(estimates, counts, strict=True)]
    assert math.hypot(*errors) <= 1e-3 * (1 + 1e-9)


def test_a_bound_covers_the_true_bias_and_falls_with_more_paths():
    random = np.random.default_rng(1)
    known = [KnownBias(Bias(value, 0.3, 0.1, "")) for value in random.normal(-1.9, 0.3, 2000)]
    # The truth is -2, of which 0.1 is the systematic error.
    assert np.mean([one.bound >= 2 for one in known]) > 0.95
    one = known[0]
    assert one.least < one.bound_with(10**4) < one.bound_with(100) < one.bound
    assert one.bound_with(1e30) == pytest.approx(one.least) and one.least < 2 + 4 * 0.3
    assert (NO_BIAS.bound, NO_BIAS.least) == (0, 0)


def knowing(estimates=(), biases=()):
    known = {level: [KnownBias(Bias(size, 0, 0, ""))] for level, size in dict(biases).items()}
    return SchemeEvidence("only", range(21), 2, EULER, dict(estimates), known, set(known))


@given(st.floats(0, 2), st.integers(0, 12))
def test_the_variances_of_changes_are_guessed_to_keep_their_power_law(rate, level):
    def change(level):
        return LevelEstimate(1, 8 * 2 ** (-rate * level), 9)

    scheme = knowing({SampleSet(CHANGE, at): change(at) for at in (3, 4, 5)})
    assert scheme.estimate(SampleSet(CHANGE, level)).variance == pytest.approx(change(level)[1])


def test_a_guess_has_no_paths_and_never_grows_with_the_level():
    rising = {3: 0.5, 4: 0.8}
    scheme = knowing(
        {SampleSet(CHANGE, at): LevelEstimate(1, one, 9) for at, one in rising.items()}
    )
    assert scheme.estimate(SampleSet(CHANGE, 6))[:3] == (0, 0.8, 0)
    priced = knowing({SampleSet(PRICE, 1): LevelEstimate(5, 64, 9)})
    assert 64 > priced.estimate(SampleSet(CHANGE, 5)).variance > 0
    assert knowing().estimate(SampleSet(PRICE, 5)) == LevelEstimate(0, 0, 0)


@given(st.floats(0, 2), st.sets(st.integers(0, 9), min_size=1), st.integers(0, 12))
def test_the_guess_of_a_bias_is_hopeful_but_no_better_than_a_finer_level(rate, piloted, level):
    """A guess that is too large would keep the planner from ever trying the best level."""
    biases = {at: 16 * 2 ** (-rate * at) for at in range(13)}
    [guess] = knowing(biases={at: biases[at] for at in piloted}).bias_estimates(level)
    finer = [biases[at] for at in piloted if at >= level]
    assert max(finer, default=0) <= guess.bound <= biases[level] * (1 + 1e-9)
    assert guess.bound > 0


@pytest.mark.parametrize("needed", [1500, 10**5, 10**9])
def test_a_sample_set_grows_in_a_few_stages_to_little_more_than_it_needs(needed):
    counts = [1024]
    while counts[-1] < needed and len(counts) < 15:
        counts.append(planner._next_count(counts[-1], needed))
    assert needed <= counts[-1] < 1.1 * needed
    # A pilot's variance may be far off, so it alone never commits many paths.
    assert counts[1] < 100 * 1024


@pytest.mark.parametrize(
    ("errors", "is_finished"), [(-2, True), (2, True), (-5, False), (5, False)]
)
def test_a_price_that_is_far_from_the_exact_one_is_not_finished(errors, is_finished):
    evidence, scheme, plan = played_out(1)
    error = math.hypot(plan.bias.bound, scheme.estimates[SampleSet(PRICE, plan.last)].stderr)
    assert next_plan(evidence._replace(exact=errors * error)).is_finished == is_finished


@pytest.mark.parametrize(("pilots", "refuses"), [(1, False), (15, True)])
def test_a_refusal_does_not_rest_on_one_pilot(pilots, refuses):
    levels = range(pilots)
    pilots = {SampleSet(PRICE, level): LevelEstimate(0, 100, 1024) for level in levels}
    scheme = knowing(pilots, dict.fromkeys(levels, 0))._replace(levels=levels)
    plan = next_plan(ContractEvidence([scheme], target=1e-3, most_paths=1e6))
    assert isinstance(plan, planner.Refusal) == refuses


@pytest.mark.parametrize(("cost", "scheme"), [(1e8, "only"), (1e11, "rival")])
def test_another_scheme_is_tried_only_against_a_dear_plan(cost, scheme):
    paths = cost / EULER.of_a_path(SampleSet(PRICE, 0))
    first = knowing({SampleSet(PRICE, 0): LevelEstimate(0, paths, 1024)}, {0: 0})
    schemes = [first._replace(levels=range(1)), knowing()._replace(name="rival")]
    assert next_plan(ContractEvidence(schemes, target=1)).scheme == scheme


@pytest.mark.parametrize("payoff", ["asian-put", "lookback-put"])
@pytest.mark.parametrize(
    "changes", [{}, {"kappa": 30}, {"sigma": 9}, {"v0": 0.04}, {"v0": 0, "theta": 0}], ids=str
)
def test_a_bias_is_taken_to_follow_a_power_law_only_on_short_steps(payoff, changes):
    model = ODD.replace(**changes)
    m, [contract] = model.parameters, Study(models=model, payoffs=payoff, strikes=90).contracts
    steps = candidate._settled_steps(contract, m)
    time_scales = [1 / m.kappa, 1 / m.sigma]
    if payoff == "lookback-put" and changes == {"v0": 0.04}:
        time_scales.append(0.04 / m.sigma**2)
    assert m.T / steps < min(time_scales) / 2 and steps < 10**4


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
    plan = Plan(Study(models=ODD, payoffs=payoff, strikes=90, rmse=1, **{"schemes": "QE-M"} | keys))
    sample_sets = SampleSets(plan, plan.pairs[0], plan.study.contracts[0])
    return candidate.Candidate(sample_sets, set(), growth), Run(plan)


@pytest.mark.parametrize(("stderrs", "counts"), [(2, False), (-9, True), (9, True)])
def test_a_finer_change_raises_the_bias_of_a_level_only_if_it_is_clear(stderrs, counts):
    one, run = candidate_for("asian-put", levels=(0, 9))
    changes = {
        SampleSet(CHANGE, 4): LevelEstimate(0, 1, 100),
        SampleSet(CHANGE, 5): LevelEstimate(stderrs * 0.1, 1, 100),
    }
    [known] = one._from_changes(run, changes, level=4)
    # At the weak order one, all the finer changes together would be twice the first.
    at_order_one = 2 * (abs(stderrs) - 3) * 0.1
    error = known.bias.systematic_error
    assert at_order_one < error < 4 * at_order_one if counts else error == 0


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
