"""The loop that prices: gather the evidence, ask the planner, and compute what it orders."""

import logging
import math
from collections import defaultdict

from cirheston_cli.core.measures.prices import reference_scheme
from cirheston_cli.exact import parity
from cirheston_cli.exact.contract import Contract
from cirheston_cli.notation import duration, figure
from cirheston_cli.problems import RunError
from cirheston_cli.questions.bias import probe
from cirheston_cli.questions.bias.evidence import QUADRATURE
from cirheston_cli.questions.price import planner
from cirheston_cli.questions.price.candidate import Candidate
from cirheston_cli.questions.price.evidence import ContractEvidence
from cirheston_cli.questions.price.multilevel import PRICE, SampleSet, sets_between
from cirheston_cli.questions.price.planner import PricingPlan, Refusal
from cirheston_cli.questions.price.sample_sets import SampleSets
from cirheston_cli.questions.price.tables import CACHE_NAME, REFUSALS, Choice
from cirheston_cli.runs.context import RunContext
from cirheston_cli.runs.timing import seconds_for
from cirheston_cli.study.consistency.flaws import flaw_remarks
from cirheston_cli.study.model import Model
from cirheston_cli.study.plan import ModelAndScheme, Run
from cirheston_cli.study.study import MAX_PATHS, PRICING_SCHEMES

log = logging.getLogger(__name__)

# An ordinary price takes 5 to 40 rounds. One whose variance keeps rising would take them all.
_MOST_ROUNDS = 300
# From this cost on, which is several seconds, a plan is timed on this machine.
_WORTH_TIMING = 1e10
# A plan is announced from a minute on, and refused beyond a day unless a cluster runs it.
_LONG_SECONDS, _MOST_SECONDS = 60, 86_400
_MOST_REFUSALS_SHOWN = 5


class _NoPrice(RunError):
    """One contract under one model cannot be priced, which need not stop the others."""


def price_all(context: RunContext) -> None:
    """Price every contract of the study under each of its models. A refusal is a result too."""
    # The strikes of a payoff share their pilots, by model, scheme and payoff.
    piloted: dict[tuple[str, ...], set[int]] = defaultdict(set)
    requests: dict[tuple[str, str], _Request] = {}
    refusals: dict[tuple[str, str], str] = {}
    plan = context.plan
    cases = [(pairs, one) for pairs in plan.by_model() for one in plan.contracts_of(pairs[0].case)]
    # They share their paths too, so those that one adds may show that another is not yet done.
    while True:
        paths_before, choices = _paths_drawn(context), []
        for pairs, contract in cases:
            if (case := (pairs[0].case.model.name, contract.key)) in refusals:
                continue
            try:
                if case not in requests:
                    requests[case] = _Request(context, pairs, contract, piloted)
                choices.append(requests[case].settle())
            except _NoPrice as refusal:
                refusals[case] = str(refusal)
        if _paths_drawn(context) == paths_before:
            break
    context.remember(CACHE_NAME, [choice._asdict() for choice in choices])
    context.remember(REFUSALS, [[*case, reason] for case, reason in refusals.items()])


def refusals_in(run: Run) -> str:
    """Why some of the models that the run shows have no price. It is empty if all have theirs."""
    shown = {pair.case.model.name for pair in run.plan.pairs}
    reasons = (reason for model, _, reason in run.cached.get(REFUSALS, []) if model in shown)
    return "\n".join(list(dict.fromkeys(reasons))[:_MOST_REFUSALS_SHOWN])


class _Request:
    """One contract under one model."""

    def __init__(
        self,
        context: RunContext,
        pairs: list[ModelAndScheme],
        contract: Contract,
        piloted: dict[tuple[str, ...], set[int]],
    ) -> None:
        self._context, self._contract = context, contract
        self._model = model = pairs[0].case.model
        self._what = f"{contract.payoff.name} under {model.name}"
        self._target = _target(context, model, contract)
        self._sampled, finite_order = _what_to_sample(context, model, contract)
        self._has_heavy_tails = finite_order < 4
        growth = probe.range_of(context.run.cached, model, self._sampled).growth
        self._candidates = {
            pair.scheme.name: Candidate(
                SampleSets(context.plan, pair, self._sampled),
                piloted[model.name, pair.scheme.name, self._sampled.payoff.name],
                growth,
            )
            for pair in _usable(context, pairs, contract)
        }
        # This stays zero until a plan is long enough to be worth timing.
        self._seconds_per_cost = 0.0
        self._announced_seconds = 0.0

    def settle(self) -> Choice:
        """Plan and sample in turn, until the plan orders nothing more."""
        for _ in range(_MOST_ROUNDS):
            plan = planner.next_plan(self._evidence())
            if plan.cost > _WORTH_TIMING and not self._seconds_per_cost:
                self._seconds_per_cost = self._timed()
                continue
            if isinstance(plan, Refusal):
                raise _NoPrice(self._refusal(plan))
            if plan.is_finished:
                return self._choice(plan)
            self._announce(plan)
            candidate = self._candidates[plan.scheme]
            if plan.needs_pilot:
                candidate.run_pilot(self._context, plan.last)
            for sample_set, paths in plan.orders.items():
                candidate.sample(self._context, sample_set, paths)
        raise _NoPrice(f"The variance of the {self._what} does not settle; cap what it pays.")

    def _evidence(self) -> ContractEvidence:
        run, most_cost = self._context.run, math.inf
        if self._seconds_per_cost and self._context.workers.needs.can_be_timed_here:
            most_cost = _MOST_SECONDS / self._seconds_per_cost
        return ContractEvidence(
            schemes=[candidate.evidence(run) for candidate in self._candidates.values()],
            target=self._target,
            exact=self._sampled.exact_price(self._model.parameters),
            most_paths=self._most_paths,
            most_cost=most_cost,
        )

    @property
    def _most_paths(self) -> int:
        limit = self._context.plan.study.max_paths
        return MAX_PATHS if limit is None else limit

    def _choice(self, plan: PricingPlan) -> Choice:
        run, bias, used = self._context.run, plan.bias.bias, sets_between(plan.first, plan.last)
        other_steps = 0
        for scheme, candidate in self._candidates.items():
            for sample_set, estimate in candidate.evidence(run).estimates.items():
                if scheme != plan.scheme or sample_set not in used:
                    job = candidate.sample_sets.job(sample_set)
                    other_steps += estimate.paths * job.steps_per_path
        forward = None
        if self._sampled != self._contract:
            forward = parity.forward_value(self._contract, self._model.parameters)
        # Only the quadrature knows the sign of the bias.
        is_known = bias.method == QUADRATURE
        return Choice(
            model=self._model.name,
            contract=self._contract.key,
            target=self._target,
            scheme=plan.scheme,
            first=plan.first,
            last=plan.last,
            bias=math.copysign(plan.bias.bound, bias.value) if is_known else plan.bias.bound,
            method=QUADRATURE if is_known else "bound",
            other_steps=other_steps,
            has_heavy_tails=self._has_heavy_tails,
            forward=forward,
        )

    def _timed(self) -> float:
        """The seconds that one unit of cost takes on this machine."""
        sample_sets = next(iter(self._candidates.values())).sample_sets
        sample_set = SampleSet(PRICE, sample_sets.costs.reference_level)
        [seconds] = seconds_for([sample_sets.job(sample_set)], MAX_PATHS, self._context.threads)
        return float(seconds) / (MAX_PATHS * sample_sets.costs.of_a_path(sample_set))

    def _announce(self, plan: PricingPlan) -> None:
        """Say how long a long plan takes once it is past its pilots, and again if that doubles."""
        seconds = plan.cost * self._seconds_per_cost
        if plan.is_under_way and seconds > max(_LONG_SECONDS, 2 * self._announced_seconds):
            log.info("The %s will take %s.", self._what, self._effort(plan.paths, plan.cost))
            self._announced_seconds = seconds

    def _effort(self, paths: float, cost: float) -> str:
        if not self._seconds_per_cost:
            return f"{figure(paths, 2)} paths"
        time = duration(cost * self._seconds_per_cost)
        here = "this machine" + "'s processor" * (not self._context.workers.needs.can_be_timed_here)
        return f"{figure(paths, 2)} paths and about {time} on {here}"

    def _refusal(self, refusal: Refusal) -> str:
        effort = self._effort(refusal.paths, refusal.cost)
        start = f"An error of {figure(self._target, 6)} is out of reach for the {self._what}"
        if refusal.reason == planner.TOO_MANY_PATHS:
            return (
                f"{start}: it would take {effort}, past the limit of {figure(self._most_paths, 2)}."
            )
        if refusal.reason == planner.TOO_LONG:
            return f"{start}: it would take {effort}. Raise --rmse, or use a cluster."
        remedy = "Raise --rmse or --levels"
        best = reference_scheme(self._model.parameters, self._context.plan.study.needs_exact_v)
        if best.name not in self._candidates:
            remedy += f", or try {best.name}"
        if math.isnan(refusal.paths):
            return f"{start}: its paths diverge. {remedy}."
        return (
            f"{start}: no grid's bias is known to be that small, and the noise alone would take "
            f"{effort}. {remedy}."
        )


def _paths_drawn(context: RunContext) -> int:
    return sum(sample.paths for sample in context.run.samples.values())


def _target(context: RunContext, model: Model, contract: Contract) -> float:
    target = contract.in_price_units(context.plan.study.allowed_error or math.nan, model.parameters)
    if not target > 0:
        raise _NoPrice(f"The {contract.key} has no time value under {model.name}; use bp.")
    return target


def _usable(
    context: RunContext, pairs: list[ModelAndScheme], contract: Contract
) -> list[ModelAndScheme]:
    """The pairs whose scheme converges to the model, with the reference scheme first."""
    model, schemes = pairs[0].case.model, context.plan.study.schemes
    built_in = {one.name for one in schemes if one.is_built_in}
    # A plugin is added to the default schemes, but whoever gave it alone wants its own price.
    if built_in == set(PRICING_SCHEMES) and len(schemes) > len(built_in):
        pairs = [pair for pair in pairs if not pair.scheme.is_built_in]
    sound = [
        pair for pair in pairs if not flaw_remarks(context.run, pair, contract.payoff.quantity)
    ]
    if not sound:
        raise _NoPrice(f"No scheme that was given converges to {model.name}.")
    best = reference_scheme(model.parameters, context.plan.study.needs_exact_v)
    return sorted(sound, key=lambda pair: pair.scheme is not best)


def _what_to_sample(context: RunContext, model: Model, contract: Contract) -> tuple[Contract, int]:
    """The contract, or its part without the forward if that has lighter tails.

    With it comes the highest order at which it has a finite moment.
    """

    def order_of(contract: Contract) -> int:
        probe.remember(context, model, [contract])
        return probe.finite_order(context.run.cached, model, contract)

    order = order_of(contract)
    is_linear = probe.range_of(context.run.cached, model, contract).growth <= 1
    # A sample's variance is itself reliable only if the fourth moment is finite.
    if order < 4 and is_linear and parity.forward_value(contract, model.parameters) is not None:
        rest = parity.without_forward(contract)
        if order_of(rest) > order:
            contract, order = rest, order_of(rest)
    if order < 2:
        what = "an infinite variance" if order else "an infinite mean and variance"
        raise _NoPrice(
            f"The {contract.payoff.name} has {what} under {model.name}, so no sample can state "
            "its error. Cap what it pays."
        )
    return contract, order
