"""For a scheme without a quadrature, the built-in one whose paths are nearest to its own.

That one's bias is known, so only the difference between the two is left to sample. Where their
paths are the same, that has no noise at all.
"""

import math
from dataclasses import replace
from enum import StrEnum
from functools import partial
from typing import Any

import numpy as np

from cirheston_cli.core.job import Job
from cirheston_cli.core.measures.prices import PriceDifferences
from cirheston_cli.core.parameters import Parameters, feller_index
from cirheston_cli.core.schemes import SCHEMES
from cirheston_cli.core.schemes.forms import DiscreteStep, Obstacle, Solve, Use, obstacle
from cirheston_cli.core.schemes.scheme import Scheme
from cirheston_cli.core.tile import Floats
from cirheston_cli.core.walk.direct import whole_paths
from cirheston_cli.core.walk.layout import PATHS_APART, Grids, Series, StepFailed
from cirheston_cli.questions.bias import jobs
from cirheston_cli.questions.bias.samples import Sampling
from cirheston_cli.study.identity import digest
from cirheston_cli.study.plan import ModelAndScheme, Plan, Run

CACHE_NAME = "nearest"

# The usual ones come first, since the search ends at a scheme with the same paths.
_CANDIDATES = (
    *("FTE", "PTE", "AE", "SE", "HM", "QE-M", "QE"),
    *("truncated-milstein", "implicit-milstein", "implicit-sqrt"),
)
# Paths are compared on the study's coarsest grid, where rare branches are met most often, and on
# its first with so many steps. Together they take about this many steps.
_SOME_STEPS, _STEPS_IN_ALL, _FEWEST_PATHS = 16, 2**14, 32
# Paths whose squared distance is below these shares of their variance are the same, or are near.
_SAME, _NEAR = 1e-16, 0.5
# The differences number their paths from this multiple, beyond those of the check of advice.
_MULTIPLE = 33


class Order(StrEnum):
    """How a `solve` takes its two increments."""

    OURS, PRICE_FIRST, SWAPPED = "variance first", "price first", "swapped"


def needs_one(series: Series) -> bool:
    """A black box follows no given increments, so no other scheme can stay near it."""
    m, scheme, _ = series
    if isinstance(scheme.form, DiscreteStep):
        # Only there does it switch formula, which leaves it without a quadrature.
        return feller_index(m.kappa, m.theta, m.sigma) < 1 / 2
    return obstacle(scheme.form, Use.QUADRATURE) in (Obstacle.NO_SINGLE_STEP, Obstacle.TUPLE_STATE)


def key(pair: ModelAndScheme) -> str:
    return digest(pair.names)[:12]


def against_the_nearest(run: Run, pair: ModelAndScheme) -> Sampling | None:
    """The differences from the nearest scheme, which is the second series, if the run found one."""
    if not (found := run.cached.get(CACHE_NAME, {}).get(key(pair))):
        return None
    name, order = found
    m = pair.series.model
    series = Series(m, _reordered(pair.scheme, Order(order))), Series(m, SCHEMES[name])

    def job(plan: Plan) -> Job[PriceDifferences]:
        grids = Grids(plan.study.base_steps, tuple(plan.study.level_list))
        measure = PriceDifferences(grids, jobs.exact_contracts(plan))
        return Job(plan.study.seed, series, measure, first_path=_MULTIPLE * PATHS_APART)

    return Sampling(f"nearest-{digest([*pair.names, *found])[:12]}", run.plan.over_the_parts(job))


def find_nearest(pair: ModelAndScheme, all_steps: list[int]) -> list[str] | None:
    """Its name and the `Order` that brings it near, if any scheme is near."""
    m, rng = pair.series.model, np.random.default_rng(0)
    noises = []
    for steps in sorted(
        {all_steps[0], next((n for n in all_steps if n >= _SOME_STEPS), all_steps[-1])}
    ):
        shape = 3, max(_STEPS_IN_ALL // max(steps, _SOME_STEPS), _FEWEST_PATHS), steps
        noises.append(rng.normal(0, math.sqrt(m.T / steps), shape) * [[[1]], [[1]], [[12**-0.5]]])

    def ends(scheme: Scheme) -> Floats:
        """[(grid, quantity), path]. A model of the kind cir has no x to compare."""
        found = [np.array(whole_paths(Series(m, scheme), *noise))[..., -1] for noise in noises]
        for v, _ in found:
            # A `solve` may return its state before the fix.
            np.maximum(v, 0, out=v)
        paths = min(one.shape[1] for one in found)
        return np.concatenate([one[: len(pair.case.model.quantities), :paths] for one in found])

    orders = list(Order) if isinstance(pair.scheme.form, Solve) else [Order.OURS]
    try:
        own = {order: ends(_reordered(pair.scheme, order)) for order in orders}
    except StepFailed:
        return None  # If the study's own paths fail too, the run will say so.
    # Where all paths end alike, the sample has no noise for a control to take out.
    if not np.ptp(own[Order.OURS], axis=1).any():
        return None
    best, least = None, _NEAR
    for name in (name for name in _CANDIDATES if not SCHEMES[name].undefined(m)):
        theirs = ends(SCHEMES[name])
        for order, ours in own.items():
            with np.errstate(all="ignore"):
                shares = (ours - theirs).var(axis=1) / np.maximum(theirs.var(axis=1), 1e-30)
            if (distance := shares.mean()) < least:
                best, least = [name, order.value], distance
        if least < _SAME:
            break
    return best


def _reordered(scheme: Scheme, order: Order) -> Scheme:
    """The scheme with W as the noise of its variance, and B as the rest of the price's."""
    if order is Order.OURS or not isinstance(scheme.form, Solve):
        return scheme
    form = Solve(partial(_solved_in_order, scheme.form, order))
    return replace(scheme, form=form, kernel=f"{scheme.kernel} {order}")


def _solved_in_order(form: Solve, order: Order, dW: Floats, dB: Floats, m: Parameters) -> Any:
    if order is Order.SWAPPED:
        return form.solve(dB, dW, m)
    return form.solve(m.rho * dW + m.rho_bar * dB, m.rho_bar * dW - m.rho * dB, m)
