"""From the evidence so far to the cheapest plan that reaches a price's target, or to a refusal.

Nothing here samples or writes. A plan says what to compute next, and is finished when that is
nothing. Its cost is that of the work still to do, so paths that are already drawn are free.
"""

import math
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import NamedTuple

from cirheston_cli.analysis.pricing.evidence import NO_BIAS, Evidence, Known, SchemeEvidence
from cirheston_cli.analysis.pricing.multilevel import (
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

# A survey's quadrature takes about as long as this many Euler steps.
_SURVEY_COST = 2e8
# Another scheme needs several surveys, so it is tried only against a plan that costs this much.
_WORTH_A_RIVAL = 10 * _SURVEY_COST
# A pilot's variances can be far off, so about a second's work goes by before a refusal on them.
_COST_BEFORE_REFUSING = 1e9
# For the same reason, a part grows by at most this factor before the plan is made again,
_MOST_GROWTH = 8
# and it first stops at this share of its count, unless it is that near already.
_SHORT_OF_THE_COUNT = 0.6
# The last paths go this far beyond the count, or a variance that rose a little would need more.
_SPARE = 1.02
# A witness's paths may be multiplied by these. The first few that bound the bias are compared.
_GROWTHS, _GROWTHS_COMPARED = [1, 2, *(4**power for power in range(1, 25))], 3
# The search for a last level ends after this many in a row that gave no cheaper plan.
_LEVELS_WITHOUT_GAIN = 2

NO_GRID, TOO_MANY_PATHS, TOO_LONG = "no grid", "too many paths", "too long"


class Plan(NamedTuple):
    """A price as the sum of the parts from level `first` to level `last` of one scheme."""

    scheme: str
    first: int
    last: int
    bias: Known
    counts: Mapping[SampleSet, float]  # the paths that each part needs in all
    cost: float
    # What comes next: a survey of the last level, or else these counts of paths.
    needs_survey: bool = False
    orders: Mapping[SampleSet, int] = {}

    @property
    def is_finished(self) -> bool:
        return not (self.needs_survey or self.orders)

    @property
    def is_under_way(self) -> bool:
        """Whether its first part is being drawn in earnest, so that the cost is no guess."""
        return self.orders.get(SampleSet(PRICE, self.first), 0) > _MOST_GROWTH * PILOT_PATHS

    @property
    def paths(self) -> float:
        return sum(self.counts.values())


class Refusal(NamedTuple):
    """With the effort that it would take, or without a grid, that the noise alone would."""

    reason: str
    paths: float
    cost: float


def next_plan(evidence: Evidence) -> Plan | Refusal:
    if (found := _cheapest(evidence)) is None:
        return _noise_alone(evidence)
    scheme, plan = found
    plan = _with_orders(scheme, plan, evidence.exact)
    return _out_of_reach(evidence, scheme, plan) or plan


def _cheapest(evidence: Evidence) -> tuple[SchemeEvidence, Plan] | None:
    best = None
    for scheme in evidence.schemes:
        if best and (best[1].cost < _WORTH_A_RIVAL or best[0].is_the_reference):
            break
        plan = _cheapest_of(scheme, evidence.target)
        if plan and (best is None or plan.cost < best[1].cost):
            best = scheme, plan
    return best


def _cheapest_of(scheme: SchemeEvidence, target: float) -> Plan | None:
    """Among all last levels, all evidence for their bias, and the likely first levels."""
    if not scheme.surveyed:
        level = min(max(scheme.settled, scheme.levels[0]), scheme.levels[-1])
        return Plan(scheme.name, level, level, NO_BIAS, {}, _SURVEY_COST)
    best = None
    for last in scheme.levels:
        if best and last > max(best.last + _LEVELS_WITHOUT_GAIN, *scheme.surveyed):
            break
        for first in _first_levels(scheme, last):
            for known, growth in _bounded(scheme, last, target):
                plan = _plan(scheme, first, last, known, growth, target)
                if math.isfinite(plan.cost) and (best is None or _rank(plan) < _rank(best)):
                    best = plan
    return best


def _rank(plan: Plan) -> tuple[float, float]:
    return plan.cost, plan.bias.bound


def _bounded(scheme: SchemeEvidence, level: int, target: float) -> Iterator[tuple[Known, int]]:
    """Each estimate of the bias that is small enough, or would be with its witness's growth."""
    for known in scheme.estimates(level):
        growths = _GROWTHS if known.witness else [1]
        enough = (g for g in growths if known.bound_with(g) <= MOST_BIAS * target)
        yield from ((known, growth) for growth in islice(enough, _GROWTHS_COMPARED))


def _first_levels(scheme: SchemeEvidence, last: int) -> list[int]:
    """The one that is cheapest from scratch, and the one that has the most paths already."""
    efforts, paths = {}, {}
    changes = 0.0
    for first in range(last, scheme.levels[0] - 1, -1):
        price, *_ = parts = sets_between(first, min(first + 1, last))
        for change in parts[1:]:
            changes += _effort(scheme, change)
        if math.isfinite(effort := _effort(scheme, price) + changes):
            efforts[first], paths[first] = effort, scheme.term(price).paths
    if not efforts:
        return []
    return sorted({min(efforts, key=efforts.__getitem__), max(paths, key=paths.__getitem__)})


def _effort(scheme: SchemeEvidence, part: SampleSet) -> float:
    """Giles's sqrt(variance · cost). A price costs the square of their sum, over the noise's."""
    term = scheme.term(part)
    return math.sqrt(term.variance * scheme.costs.of_a_path(part)) if term.is_sound else math.inf


def _plan(
    scheme: SchemeEvidence, first: int, last: int, known: Known, growth: int, target: float
) -> Plan:
    parts = sets_between(first, last)
    noise = target * math.sqrt(1 - (known.bound_with(growth) / target) ** 2)
    terms, costs = [scheme.term(p) for p in parts], [scheme.costs.of_a_path(p) for p in parts]
    counts = dict(zip(parts, path_counts(terms, costs, noise), strict=True))
    if known.witness:
        counts[known.witness] = max(counts.get(known.witness, 0), growth * known.bias.paths)
    cost = sum(
        max(count - scheme.term(part).paths, 0) * scheme.costs.of_a_path(part)
        for part, count in counts.items()
    )
    if last not in scheme.surveyed:
        cost += _SURVEY_COST
    return Plan(scheme.name, first, last, known, counts, cost)


def _with_orders(scheme: SchemeEvidence, plan: Plan, exact: float) -> Plan:
    """The cheap evidence comes first, since it may change the plan."""
    if plan.last not in scheme.surveyed:
        return plan._replace(needs_survey=True)
    if missing := [part for part in plan.counts if part not in scheme.terms]:
        return plan._replace(orders={missing[0]: PILOT_PATHS})
    drawn = {part: scheme.terms[part].paths for part in plan.counts}
    short = {p: _next_count(drawn[p], n) for p, n in plan.counts.items() if n > drawn[p]}
    witness = plan.bias.witness
    if witness in short and witness not in sets_between(plan.first, plan.last):
        return plan._replace(orders={witness: short[witness]})
    if short:
        return plan._replace(orders=short)
    terms = {part: scheme.terms[part] for part in sets_between(plan.first, plan.last)}
    price = sum(term.mean for term in terms.values())
    error = math.hypot(plan.bias.bound, *(term.stderr for term in terms.values()))
    if abs(price - exact) > MOST_MISS * error:
        doubled = {part: 2 * term.paths for part, term in terms.items()}
        cost = sum(term.paths * scheme.costs.of_a_path(part) for part, term in terms.items())
        return plan._replace(counts=doubled, cost=cost, orders=doubled)
    return plan


def _next_count(drawn: int, needed: float) -> int:
    is_near = drawn >= _SHORT_OF_THE_COUNT**2 * needed
    share = _SPARE if is_near else _SHORT_OF_THE_COUNT
    return math.ceil(min(share * needed, _MOST_GROWTH * drawn))


def _out_of_reach(evidence: Evidence, scheme: SchemeEvidence, plan: Plan) -> Refusal | None:
    paths = plan.paths
    if plan.is_finished or (paths <= evidence.most_paths and plan.cost <= evidence.most_cost):
        return None
    ordered = {SampleSet(PRICE, plan.last): PILOT_PATHS} if plan.needs_survey else plan.orders
    cost = sum(count * scheme.costs.of_a_path(part) for part, count in ordered.items())
    for each in evidence.schemes:
        cost += _SURVEY_COST * len(each.surveyed)
        cost += sum(term.paths * each.costs.of_a_path(part) for part, term in each.terms.items())
    if cost <= _COST_BEFORE_REFUSING and sum(ordered.values()) <= evidence.most_paths:
        return None
    return Refusal(TOO_MANY_PATHS if paths > evidence.most_paths else TOO_LONG, paths, plan.cost)


def _noise_alone(evidence: Evidence) -> Refusal:
    scheme = evidence.schemes[0]
    part = SampleSet(PRICE, max(scheme.surveyed))
    if not (term := scheme.term(part)).is_sound:
        return Refusal(NO_GRID, math.nan, math.nan)
    [paths] = path_counts([term], [1.0], evidence.target)
    return Refusal(NO_GRID, paths, paths * scheme.costs.of_a_path(part))
