"""The measured time of each scheme on one grid, for advice and for plots against cost."""

import math
from typing import Any

from cirheston_cli.contracts.contract import Contract
from cirheston_cli.contracts.payoffs import PAYOFFS
from cirheston_cli.execution.context import RunContext
from cirheston_cli.execution.timing import grid_seconds
from cirheston_cli.problems import InputError
from cirheston_cli.store.manifest import cpu_name
from cirheston_cli.study.plan import ModelAndScheme, Plan, Run
from cirheston_cli.study.plugin import can_run

CACHE_NAME = "timings"
# This contract is timed where a study has none.
_PUT = Contract(PAYOFFS["european-put"], "100%")


def keep_timings(context: RunContext) -> None:
    """Time the run's schemes, unless its folder has their times from a machine like this."""
    machine = f"{cpu_name()}, {context.threads} workers"
    if context.run.cached.get(CACHE_NAME, {}).get("machine") != machine:
        seconds = _measured(context.plan, context.threads)
        context.remember(CACHE_NAME, {"machine": machine, "seconds": seconds})


class Timings:
    """The times that a run has cached, or else times that are measured now."""

    def __init__(self, run: Run) -> None:
        self._seconds = run.cached.get(CACHE_NAME, {}).get("seconds")
        if self._seconds is None:
            if not all(map(can_run, run.study.plugins)):
                raise InputError(
                    "This folder holds no times for its plugin; run its command again."
                )
            self._seconds = _measured(run.plan, None)

    def seconds(self, pair: ModelAndScheme, contract: Contract | None, steps: float) -> float:
        """For TIMED_PATHS paths on one grid."""
        fixed, per_step = self._seconds[_key(pair, contract or _PUT)]
        return math.nan if math.isnan(steps) else float(fixed + per_step * steps)


def _key(pair: ModelAndScheme, contract: Contract) -> str:
    """Schemes that share a compiled loop share a time, so that noise does not rank them."""
    return f"{pair.scheme.for_model(pair.series.model).kernel} {contract.payoff.name}"


def _measured(plan: Plan, workers: int | None) -> dict[str, Any]:
    # The strike does not change the time, so one contract for each payoff will do.
    by_payoff = {contract.payoff: contract for contract in plan.study.contracts}
    to_time = {}
    for pair in plan.pairs:
        for contract in by_payoff.values() or [_PUT]:
            to_time[_key(pair, contract)] = pair.series, contract
    return dict(zip(to_time, grid_seconds(list(to_time.values()), workers), strict=True))
