"""The one rule by which a stated order is judged against a measured one.

An order is a statement about the limit, and a run has finitely many grids. So the rate is fitted
twice, on the finest grids and on those before them, and counts only if it has settled.
"""

import math
from typing import NamedTuple

import numpy as np

from cirheston_cli.core.measures.moments import Estimate
from cirheston_cli.core.tile import Floats
from cirheston_cli.questions.errors.power_law import (
    CLEAR,
    FEWEST_LEVELS,
    NO_RATE,
    Rate,
    last_run,
    weighted_logs,
    weights_of_the_halves,
)

AGREES, UNDECIDED, DIFFERS = "agrees", "undecided", "differs"
# An upper bound on an error says that its order is at least the stated one, and a lower bound
# says that it is at most that.
AT_LEAST, AT_MOST = "at least", "at most"

# This stands for the paper's epsilon. It is 2% of an error for each doubling of N.
EPSILON = 0.03
# Each of the two fits has up to this many grids, and they share the one between them.
MOST_GRIDS = 5
# The logarithm of a value is nearly normal from this many standard errors.
LEAST_SIGNAL = 5


class Order(NamedTuple):
    """How fast some values fall with N."""

    # This is fitted on the finest grids, from `first_steps` to `last_steps`.
    rate: Rate = NO_RATE
    first_steps: float = math.nan
    last_steps: float = math.nan
    # This is that rate less the one on the grids before.
    drift: Rate = NO_RATE
    # If the drift came from a factor that is a power of log N, this multiple of it is yet to come.
    drifts_to_come: float = math.nan


def measured_order(steps: Floats, values: Estimate, fewest_steps: float) -> Order:
    """From the finest values in a row that are clear of their noise, on at least so many steps."""
    is_usable = (np.abs(values.mean) > LEAST_SIGNAL * values.stderr) & (steps >= fewest_steps)
    usable = last_run(np.flatnonzero(is_usable), values.mean)
    count = min((len(usable) + 1) // 2, MOST_GRIDS)
    if count < FEWEST_LEVELS:
        return Order()
    grids = usable[-(2 * count - 1) :]
    steps, means = steps[grids], values.mean[grids]
    covariance = values.covariance[np.ix_(grids, grids)]
    earlier, later = weights_of_the_halves(steps)
    # Such a factor adds c / log N to the slope. These are the two fits' values of log N.
    earlier_log, later_log = np.log(steps[:count]).mean(), np.log(steps[-count:]).mean()
    return Order(
        rate=weighted_logs(later, means, covariance),
        first_steps=steps[-count],
        last_steps=steps[-1],
        drift=weighted_logs(later - earlier, means, covariance),
        drifts_to_come=earlier_log / (later_log - earlier_log),
    )


def shortfall(measured: float, stated: float, bound: str) -> float:
    """How far a rate is on the wrong side of the stated order. On the right side it is negative."""
    return stated - measured if bound == AT_LEAST else measured - stated


def judge(order: Order, stated: float, bound: str) -> tuple[str, str | None]:
    """The verdict, and the reason for it unless it agrees."""
    rate, drift = order.rate, order.drift
    if math.isnan(rate.value):
        return UNDECIDED, "too few grids have a value that is clear of its noise"
    if abs(drift.value) > max(EPSILON, CLEAR * drift.stderr):
        before = rate.value - drift.value
        return UNDECIDED, f"the slope still drifts, from {before:.2f} to {rate.value:.2f}"

    missing, noise = shortfall(rate.value, stated, bound), CLEAR * rate.stderr
    if missing + noise <= EPSILON:
        return AGREES, None
    if missing - noise <= EPSILON:
        return UNDECIDED, "the noise leaves open which side it is on"
    still_to_come = order.drifts_to_come * (abs(drift.value) + CLEAR * drift.stderr)
    if missing - noise - still_to_come <= EPSILON:
        return UNDECIDED, f"it misses by {missing:.2f}, which a slow drift could still make up"
    return DIFFERS, f"it misses by {missing:.2f}, and has settled"
