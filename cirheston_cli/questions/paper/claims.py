"""The paper's statements about orders of convergence, and the values that test each.

Every statement is measured by a kind of study that exists. The main sample set is the paper's study
with the max norm and negativity. The rules here for the three others decide what their stored sums
mean, so they are part of the folder's format.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from cirheston_cli.core.job import Job
from cirheston_cli.core.measures.moments import Estimate
from cirheston_cli.core.measures.prices import OptionPrices
from cirheston_cli.core.schemes import euler
from cirheston_cli.notation import figure
from cirheston_cli.questions.bias.series import differences
from cirheston_cli.questions.bias.weak_rates import steps_of
from cirheston_cli.questions.errors.errors import (
    chance_of_zero,
    error_series,
    errors_job,
    hidden_by_areas,
    negativity_shares,
)
from cirheston_cli.questions.minimal import bracket
from cirheston_cli.questions.paper.verdict import (
    AGREES,
    AT_LEAST,
    AT_MOST,
    DIFFERS,
    UNDECIDED,
    judge,
    measured_order,
)
from cirheston_cli.study.plan import MAIN, Plan, Run
from cirheston_cli.study.study import Case, Study


class Claim(NamedTuple):
    source: str
    statement: str
    # This says whether the order is at least the stated one, or at most.
    bound: str


THEOREM = Claim(
    "Theorem 1.1",
    "For nu > 1, each Euler scheme has order 1/2 in the max norm",
    AT_LEAST,
)
SMALL_FELLER = Claim(
    "Proposition 1.2",
    "For nu <= 1, Case I schemes have order nu/2 in the max norm",
    AT_LEAST,
)
PATH_DEPENDENT = Claim(
    "Proposition 1.3",
    "For nu > 1, a lookback or Asian put's bias has order 1/2",
    AT_LEAST,
)
NEGATIVITY = Claim(
    "Lemma 2.9",
    "For SE and AE, the chance of a step to zero or below has order nu",
    AT_LEAST,
)
LOWER_BOUND_OF_V = Claim(
    "Section 1.1",
    "No method on the grid beats order min(nu, 1) for v",
    AT_MOST,
)
LOWER_BOUND_OF_X = Claim(
    "Section 1.2",
    "For nu > 1, no method on the grid beats order 1/2 for x",
    AT_MOST,
)
CONJECTURE = Claim(
    "Section 5",
    "Each Euler scheme is conjectured to have order min(nu, 1/2)",
    AT_LEAST,
)
CLAIMS = (
    *(THEOREM, SMALL_FELLER, PATH_DEPENDENT, NEGATIVITY),
    *(LOWER_BOUND_OF_V, LOWER_BOUND_OF_X, CONJECTURE),
)

# These name the sample sets beside the main one.
PUTS, MINIMAL, SWEEP = "puts", "minimal", "sweep"

# The puts are those of the study option-bias, on its grids.
_PUTS = {"payoffs": ("lookback-put", "asian-put"), "strikes": "110%"}
_FINEST_LEVEL_OF_PUTS = 12
# A rate needs many paths more than it needs a narrow bracket.
_COPIES = {"copies": 8, "substeps": 32, "p": 1}
_FINEST_LEVEL_OF_COPIES = 10
_PATHS_FOR_ONE_WITH_COPIES = 10
# The paper has only two models with nu < 1. The study feller-sweep lends these further ones.
_SWEPT_MODEL, _SWEPT_INDICES = "model5", (0.1, 0.2, 0.5, 0.75)
# A lower bound is about one cause of error. The grids can refute it only if that cause has at
# least this share, of the paths or of the error.
_RULING_SHARE = 0.5
# The paper's equation (5) has f1 = id. SE and AE are its Case II.
_CASE_ONE = {one.name for one in euler.SCHEMES if one.fixes and one.fixes[0] == euler.IDENTITY}


def objection(study: Study) -> str | None:
    """Why the claims cannot be measured on this study, if they cannot."""
    has_the_norms = {"terminal", "max"} <= set(study.norms) and 1 in study.p and study.negativity
    if not has_the_norms or study.reference is not None or study.vary:
        return (
            "--claims needs the norms terminal and max, p = 1 and negativity, and takes neither a "
            "reference nor a sweep."
        )
    if others := [scheme.name for scheme in study.schemes if scheme not in euler.SCHEMES]:
        return f"The paper states nothing of {others[0]}; --claims is for its Euler schemes."
    for model in study.models:
        if model.kind != "heston" or min(model.v0, model.kappa, model.theta, model.sigma) == 0:
            return f"{model.name}: the paper needs a Heston model with v0, kappa, theta, sigma > 0."
    return None


def further_studies(study: Study) -> dict[str, Study]:
    """By sample set. One that has no model to run on is left out."""
    plain = study.without("norms", "p", "negativity", "chunk_size", "fit")

    def up_to(level: int) -> tuple[int, int]:
        return min(study.levels[0], level), min(study.levels[1], level)

    studies = {}
    if models := [model for model in study.models if model.feller > 1]:
        studies[PUTS] = plain.replace(models=models, levels=up_to(_FINEST_LEVEL_OF_PUTS), **_PUTS)
    # The minimal error belongs to no scheme, but a study needs one.
    studies[MINIMAL] = plain.replace(
        schemes="FTE",
        levels=up_to(_FINEST_LEVEL_OF_COPIES),
        paths=math.ceil(study.paths / _PATHS_FOR_ONE_WITH_COPIES),
        **_COPIES,
    )
    if models := [model for model in study.models if model.name == _SWEPT_MODEL]:
        studies[SWEEP] = plain.replace(models=models, vary={"feller": _SWEPT_INDICES})
    return studies


def job_of(sample_set: str, study: Study) -> Job[Any]:
    plan = Plan(study)
    if sample_set == PUTS:
        # The differences between N and 2N fall as the bias does, and need no reference.
        return plan.job(OptionPrices(plan.grids, plan.sorted_contracts))
    if sample_set == MINIMAL:
        return bracket.minimal_job(plan)
    return errors_job(plan)


class Test(NamedTuple):
    """One case of a claim: values on each grid of a study, and the order that is stated of them."""

    claim: Claim
    study: Study
    case: Case
    scheme: str
    quantity: str
    stated: float
    values: Estimate
    # If this is not empty, it says why the values cannot decide anything.
    obstacle: str | None = None
    # If this is not empty, it says why the values could not refute the claim on these grids.
    too_early: str | None = None


def tests_in(run: Run) -> Iterator[Test]:
    """Those of a sample set that has no paths yet are left out."""
    yield from _of_errors(run)
    yield from _of_negativity(run)
    readers = {PUTS: _of_puts, MINIMAL: _of_lower_bounds, SWEEP: _of_errors}
    for sample_set, study in further_studies(run.study).items():
        if sample := run.samples.get(sample_set):
            yield from readers[sample_set](Run(Plan(study), {MAIN: sample}))


def _of_errors(run: Run) -> Iterator[Test]:
    for case, scheme, quantity, norm, p, errors, *_ in error_series(run):
        nu = case.model.feller
        if (norm, p) == ("max", 1) and nu > 1:
            yield Test(THEOREM, run.study, case, scheme, quantity, 1 / 2, errors)
        elif (norm, p) == ("max", 1) and scheme in _CASE_ONE:
            yield Test(SMALL_FELLER, run.study, case, scheme, quantity, nu / 2, errors)
        # For nu > 1 the conjecture is the theorem.
        elif (norm, p) == ("terminal", 1) and nu <= 1:
            yield Test(CONJECTURE, run.study, case, scheme, quantity, min(nu, 1 / 2), errors)


def _of_negativity(run: Run) -> Iterator[Test]:
    """The lemma bounds the chance at each time, and so also its mean over the grid's times."""
    for (case, scheme, _), shares in negativity_shares(run):
        if scheme.name not in _CASE_ONE:
            share = shares["share_of_steps"]
            yield Test(NEGATIVITY, run.study, case, scheme.name, "v", case.model.feller, share)


def _of_puts(run: Run) -> Iterator[Test]:
    job = job_of(PUTS, run.study)
    sums = job.unpack(run.samples[MAIN].totals)
    for case, scheme, place in run.plan.pairs:
        for contract in run.study.contracts:
            changes = differences(job.measure.prices(sums, run.paths, contract, place))
            payoff = contract.payoff.name
            yield Test(PATH_DEPENDENT, run.study, case, scheme.name, payoff, 1 / 2, changes)


def _of_lower_bounds(run: Run) -> Iterator[Test]:
    distances = list(bracket.distances(run))
    too_coarse = bracket.coarse_solvers(bracket.bracket_table(run, distances), _COPIES["substeps"])
    for distance in distances:
        case, quantity = distance.pair.case, distance.quantity
        stated = bracket.highest_order(case.model.feller, quantity)
        if stated is not None:
            claim = LOWER_BOUND_OF_V if quantity == "v" else LOWER_BOUND_OF_X
            obstacle = "the solver is too coarse" if case.model.name in too_coarse else None
            test = Test(claim, run.study, case, "", quantity, stated, distance.middle, obstacle)
            yield test._replace(too_early=_why_too_early(test))


def _why_too_early(test: Test) -> str | None:
    """Until the cause of a lower bound rules, the error falls at order 1, and looks settled."""
    model, too_early = test.case.model, "and they set this order only on finer grids"
    if test.quantity == "v":
        if model.feller < 1 and (chance := chance_of_zero(model)) < _RULING_SHARE:
            return f"only {figure(100 * chance, 2)}% of the paths reach zero by T, {too_early}"
        return None
    # With |rho| = 1 there is no such area on any grid, and the statement really fails.
    of_the_areas, error = hidden_by_areas(model, steps_of(test.study)[-1]), test.values.mean[-1]
    if 0 < of_the_areas < _RULING_SHARE * error:
        share = figure(100 * of_the_areas / error, 2)
        return f"the Lévy areas are only {share}% of the error, {too_early}"
    return None


def claims_table(run: Run) -> pd.DataFrame:
    """The rows of claims.csv, for the models and schemes that the run's plan shows."""
    models = {pair.case.model.name for pair in run.plan.pairs}
    schemes = {"", *(pair.scheme.name for pair in run.plan.pairs)}
    tests = [
        test for test in tests_in(run) if test.case.base.name in models and test.scheme in schemes
    ]
    tests.sort(key=lambda test: (CLAIMS.index(test.claim), -test.case.model.feller))
    return pd.DataFrame(map(_row, tests))


def _row(test: Test) -> dict[str, Any]:
    model = test.case.model
    # Longer steps than 1 / kappa overshoot the mean, and the lemma excludes them.
    order = measured_order(steps_of(test.study), test.values, model.kappa * model.T)
    verdict, reason = judge(order, test.stated, test.claim.bound)
    if test.obstacle:
        verdict, reason = UNDECIDED, test.obstacle
    elif test.too_early and verdict != AGREES:
        verdict, reason = UNDECIDED, test.too_early
    elif verdict == DIFFERS and test.claim is LOWER_BOUND_OF_X and abs(model.rho) == 1:
        reason = "the bound needs |rho| < 1, since x has no Lévy area otherwise"
    return {
        "claim": test.claim.statement,
        "source": test.claim.source,
        "model": model.name,
        "scheme": test.scheme,
        "stated": test.stated,
        "measured": order.rate.value,
        "stderr": order.rate.stderr,
        "verdict": verdict,
        "remarks": (reason,) if reason else (),
        "quantity": test.quantity,
        "feller": model.feller,
        "bound": test.claim.bound,
        "N_from": order.first_steps,
        "N_to": order.last_steps,
        "drift": order.drift.value,
        "drift_stderr": order.drift.stderr,
    }
