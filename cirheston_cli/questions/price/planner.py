"""From the evidence so far to the cheapest plan that reaches a price's target, or to a refusal.

Nothing here samples or writes. A plan says what to compute next, and is finished when that is
nothing. Its cost is that of the work still to do, so paths that are already drawn are free.
"""

import math
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import NamedTuple

from cirheston_cli.questions.price.evidence import (
    NO_BIAS,
    ContractEvidence,
    KnownBias,
    SchemeEvidence,
)
from cirheston_cli.questions.price.multilevel import (
    CHANGE,
    PILOT_PATHS,
    PRICE,
    SampleSet,
    path_counts,
    sets_between,
)

# The bias may take this share of the error. The rest is left for the noise.
MOST_BIAS = 0.75
# A price this many of its own errors from the exact one is not given out; sampling goes on.
MOST_MISS = 3

# A pilot's quadrature takes about as long as this many Euler steps.
_PILOT_COST = 2e8
# Another scheme needs several pilots, so it is tried only against a plan that costs this much.
_WORTH_A_RIVAL = 10 * _PILOT_COST
# A pilot's variances can be far off, so about a second's work goes by before a refusal on them.
_COST_BEFORE_REFUSING = 1e9
# For the same reason, a sample set grows by at most this factor before the plan is made again.
_MOST_GROWTH = 8
# It also stops first at this share of its count, unless it is that near already.
_SHORT_OF_THE_COUNT = 0.6
# The last paths go this far beyond the count, or a variance that rose a little would need more.
_SPARE = 1.02
# To sharpen the estimate of a bias, its paths may be multiplied by one of these.
_GROWTHS = [1, 2, *(4**power for power in range(1, 25))]
# Of the growths that would bound the bias, only the first few are compared.
_GROWTHS_COMPARED = 3
# The search for a last level ends after this many in a row that gave no cheaper plan.
_LEVELS_WITHOUT_GAIN = 2

NO_GRID, TOO_MANY_PATHS, TOO_LONG = "no grid", "too many paths", "too long"


class PricingPlan(NamedTuple):
    """A price as the sum of the sample sets from level `first` to level `last` of one scheme."""

    scheme: str
    first: int
    last: int
    bias: KnownBias
    # Each sample set needs this many paths in all.
    counts: Mapping[SampleSet, float]
    cost: float
    # The next thing to do is a pilot of the last level, or else to draw these counts of paths.
    needs_pilot: bool = False
    orders: Mapping[SampleSet, int] = {}

    @property
    def is_finished(self) -> bool:
        return not (self.needs_pilot or self.orders)

    @property
    def is_under_way(self) -> bool:
        """Whether its first sample set is being drawn in earnest, so that the cost is no guess."""
        return self.orders.get(SampleSet(PRICE, self.first), 0) > _MOST_GROWTH * PILOT_PATHS

    @property
    def paths(self) -> float:
        return sum(self.counts.values())


class Refusal(NamedTuple):
    """Why there is no plan, and the effort that one would take. With NO_GRID, the noise's alone."""

    reason: str
    paths: float
    cost: float


def next_plan(evidence: ContractEvidence) -> PricingPlan | Refusal:
    if (found := _cheapest(evidence)) is None:
        return _noise_alone(evidence)
    scheme, plan = found
    plan = _with_orders(scheme, plan, evidence.exact)
    return _out_of_reach(evidence, scheme, plan) or plan


def _cheapest(evidence: ContractEvidence) -> tuple[SchemeEvidence, PricingPlan] | None:
    best = None
    for scheme in evidence.schemes:
        plan = _cheapest_of(scheme, evidence.target)
        if plan and (best is None or plan.cost < best[1].cost):
            best = scheme, plan
            # Trying the remaining schemes would cost more than it could save.
            if plan.cost < _WORTH_A_RIVAL or scheme.is_the_reference:
                break
    return best


def _cheapest_of(scheme: SchemeEvidence, target: float) -> PricingPlan | None:
    """Try each last level, each estimate of its bias, and the likely first levels."""
    if not scheme.piloted:
        level = min(max(scheme.settled, scheme.levels[0]), scheme.levels[-1])
        return PricingPlan(scheme.name, level, level, NO_BIAS, {}, _PILOT_COST)
    best = None
    for last in scheme.levels:
        if best and last > max(best.last + _LEVELS_WITHOUT_GAIN, *scheme.piloted):
            break
        for first in _first_levels(scheme, last):
            for known, growth in _bounded(scheme, last, target):
                plan = _plan(scheme, first, last, known, growth, target)
                if math.isfinite(plan.cost) and (best is None or _rank(plan) < _rank(best)):
                    best = plan
    return best


def _rank(plan: PricingPlan) -> tuple[float, float]:
    return plan.cost, plan.bias.bound


def _bounded(scheme: SchemeEvidence, level: int, target: float) -> Iterator[tuple[KnownBias, int]]:
    """Each estimate of the bias that is small enough, or would be with so many times its paths."""
    for known in scheme.bias_estimates(level):
        growths = _GROWTHS if known.source else [1]
        enough = (growth for growth in growths if known.bound_with(growth) <= MOST_BIAS * target)
        for growth in islice(enough, _GROWTHS_COMPARED):
            yield known, growth


def _first_levels(scheme: SchemeEvidence, last: int) -> list[int]:
    """The one that is cheapest from scratch, and the one that has the most paths already."""
    efforts, paths = {}, {}
    effort_of_changes = 0.0
    for first in range(last, scheme.levels[0] - 1, -1):
        if first < last:
            effort_of_changes += _effort(scheme, SampleSet(CHANGE, first + 1))
        price = SampleSet(PRICE, first)
        effort = _effort(scheme, price) + effort_of_changes
        if math.isfinite(effort):
            efforts[first], paths[first] = effort, scheme.estimate(price).paths
    if not efforts:
        return []
    cheapest = min(efforts, key=lambda first: efforts[first])
    most_sampled = max(paths, key=lambda first: paths[first])
    return sorted({cheapest, most_sampled})


def _effort(scheme: SchemeEvidence, sample_set: SampleSet) -> float:
    """Giles's sqrt(variance · cost). A price costs (the sum of these / its noise)²."""
    estimate = scheme.estimate(sample_set)
    if not estimate.is_sound:
        return math.inf
    return math.sqrt(estimate.variance * scheme.costs.of_a_path(sample_set))


def _plan(
    scheme: SchemeEvidence, first: int, last: int, known: KnownBias, growth: int, target: float
) -> PricingPlan:
    sample_sets = sets_between(first, last)
    # The squared error is bias² + noise².
    noise = target * math.sqrt(1 - (known.bound_with(growth) / target) ** 2)
    estimates = [scheme.estimate(sample_set) for sample_set in sample_sets]
    costs = [scheme.costs.of_a_path(sample_set) for sample_set in sample_sets]
    counts = dict(zip(sample_sets, path_counts(estimates, costs, noise), strict=True))
    if known.source:
        counts[known.source] = max(counts.get(known.source, 0), growth * known.bias.paths)
    missing = {one: max(count - scheme.estimate(one).paths, 0) for one, count in counts.items()}
    cost = _cost_of(scheme, missing)
    if last not in scheme.piloted:
        cost += _PILOT_COST
    return PricingPlan(scheme.name, first, last, known, counts, cost)


def _cost_of(scheme: SchemeEvidence, paths: Mapping[SampleSet, float]) -> float:
    return sum(count * scheme.costs.of_a_path(sample_set) for sample_set, count in paths.items())


def _with_orders(scheme: SchemeEvidence, plan: PricingPlan, exact: float) -> PricingPlan:
    """Add what to compute next. The cheap evidence comes first, since it may change the plan."""
    if plan.last not in scheme.piloted:
        return plan._replace(needs_pilot=True)
    orders = {}
    for sample_set, count in plan.counts.items():
        if sample_set not in scheme.estimates:
            return plan._replace(orders={sample_set: PILOT_PATHS})
        if count > (drawn := scheme.estimates[sample_set].paths):
            orders[sample_set] = _next_count(drawn, count)
    summed, source = sets_between(plan.first, plan.last), plan.bias.source
    # The bias is settled before paths are spent on a level that may prove too coarse.
    if source in orders and source not in summed:
        return plan._replace(orders={source: orders[source]})
    if orders:
        return plan._replace(orders=orders)

    estimates = [scheme.estimates[sample_set] for sample_set in summed]
    price = sum(estimate.mean for estimate in estimates)
    error = math.hypot(plan.bias.bound, *(estimate.stderr for estimate in estimates))
    if abs(price - exact) > MOST_MISS * error:
        paths = {sample_set: scheme.estimates[sample_set].paths for sample_set in summed}
        doubled = {sample_set: 2 * count for sample_set, count in paths.items()}
        return plan._replace(counts=doubled, cost=_cost_of(scheme, paths), orders=doubled)
    return plan


def _next_count(drawn: int, needed: float) -> int:
    is_near = drawn >= _SHORT_OF_THE_COUNT**2 * needed
    share = _SPARE if is_near else _SHORT_OF_THE_COUNT
    return math.ceil(min(share * needed, _MOST_GROWTH * drawn))


def _out_of_reach(
    evidence: ContractEvidence, scheme: SchemeEvidence, plan: PricingPlan
) -> Refusal | None:
    too_many_paths = plan.paths > evidence.most_paths
    if plan.is_finished or not (too_many_paths or plan.cost > evidence.most_cost):
        return None
    # While little has been spent, the next order is carried out, since it may change the plan.
    ordered = {SampleSet(PRICE, plan.last): PILOT_PATHS} if plan.needs_pilot else plan.orders
    spent = _cost_of(scheme, ordered)
    for each in evidence.schemes:
        spent += _PILOT_COST * len(each.piloted)
        spent += _cost_of(each, {one: estimate.paths for one, estimate in each.estimates.items()})
    if spent <= _COST_BEFORE_REFUSING and sum(ordered.values()) <= evidence.most_paths:
        return None
    return Refusal(TOO_MANY_PATHS if too_many_paths else TOO_LONG, plan.paths, plan.cost)


def _noise_alone(evidence: ContractEvidence) -> Refusal:
    scheme = evidence.schemes[0]
    sample_set = SampleSet(PRICE, max(scheme.piloted))
    if not (estimate := scheme.estimate(sample_set)).is_sound:
        return Refusal(NO_GRID, math.nan, math.nan)
    [paths] = path_counts([estimate], [1.0], evidence.target)
    return Refusal(NO_GRID, paths, paths * scheme.costs.of_a_path(sample_set))
