"""The measured time of each scheme on one grid, for advice and for plots against cost."""

import math
from collections.abc import Iterator
from typing import Any

from cirheston_cli.contracts.contract import Contract
from cirheston_cli.contracts.payoffs import PAYOFFS
from cirheston_cli.execution.context import RunContext
from cirheston_cli.execution.timing import grid_seconds
from cirheston_cli.problems import InputError
from cirheston_cli.store.manifest import cpu_name
from cirheston_cli.study.plan import ModelAndScheme, Plan, Run

CACHE_NAME = "timings"
_PUT = Contract(PAYOFFS["european-put"], "100%")  # stands in where a study has no contract


def keep_timings(context: RunContext) -> None:
    """Time the run's schemes, unless its folder has their times from a machine like this."""
    machine = f"{cpu_name()}, {context.threads} workers"
    if context.run.cached.get(CACHE_NAME, {}).get("machine") != machine:
        context.remember(
            CACHE_NAME, {"machine": machine, "seconds": _measured(context.plan, context.threads)}
        )


class Costs:
    def __init__(self, run: Run) -> None:
        self._seconds = run.cached.get(CACHE_NAME, {}).get("seconds")
        if self._seconds is None:
            if any(not plugin.source for plugin in run.study.plugins):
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
    jobs = {_key(*job): job for job in _jobs(plan)}
    return {key: grid_seconds(pair.series, c, workers) for key, (pair, c) in jobs.items()}


def _jobs(plan: Plan) -> Iterator[tuple[ModelAndScheme, Contract]]:
    contracts = {contract.payoff: contract for contract in plan.study.contracts}.values() or [_PUT]
    return ((pair, contract) for pair in plan.pairs for contract in contracts)
