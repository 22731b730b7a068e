"""How long work takes on a machine whose speed changes from moment to moment.

Jobs take turns in short trials, so that a slow spell falls on all of them alike.
"""

import dataclasses
import math
import time
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from cirheston_cli.core.job import Job
from cirheston_cli.core.measures.minimal import MinimalErrors
from cirheston_cli.core.measures.prices import OptionPrices
from cirheston_cli.core.tile import LANES, Floats
from cirheston_cli.core.walk.layout import Grids, Series, StepFailed
from cirheston_cli.exact.contract import Contract
from cirheston_cli.exact.payoffs import PAYOFFS
from cirheston_cli.problems import InputError
from cirheston_cli.runs.context import RunContext
from cirheston_cli.runs.manifest import cpu_name
from cirheston_cli.runs.threads import usable_cores
from cirheston_cli.study.plan import ModelAndScheme, Plan, Run
from cirheston_cli.study.plugins.plugin import can_run

# A scheme's time is stated for this many paths.
TIMED_PATHS = 100_000
# A trial runs at most this many series, on grids up to this level.
_TRIAL_SERIES, _TRIAL_LEVEL = 64, 13
# Each trial of a `solve` has this many times the paths of the last, until one takes so long.
_TRIAL_GROWTH, _LONG_TRIAL_SECONDS = 4, 0.1
# A trial has gained from its paths if one takes less than this share of the time that it did.
_CLEAR_GAIN = 0.75
# A trial of the minimal error is cut down to these.
_TRIAL_COPIES = {"copies": 4, "substeps": 32}
# A trial takes this many steps, which is a few milliseconds, on no more than so many paths.
_TRIAL_STEPS, _MOST_PATHS = 2**22, 2**13
# The turns end after so many rounds, or after the fewest if they have taken so long by then.
_ROUNDS, _FEWEST_ROUNDS, _LONG_SECONDS = 11, 3, 3.0

TIMINGS = "timings"
# This contract is timed where a study has none.
_PUT = Contract(PAYOFFS["european-put"], "100%")


def seconds_for(jobs: Sequence[Job[Any]], paths: int, workers: int | None) -> Floats:
    """Each job's time for these paths, compilation aside. Time is linear in paths and in steps."""
    trials = [cut_down(job) for job in jobs]
    for trial in trials:
        trial.run(range(1))  # One path compiles all that the trial needs.
    raced = iter(_raced([trial for trial in trials if trial.is_compiled]))
    cores = min(workers or usable_cores(), usable_cores())
    seconds = []
    for job, trial in zip(jobs, trials, strict=True):
        of_a_path = next(raced) / cores if trial.is_compiled else _solved(trial, job, paths)
        seconds.append(of_a_path * paths * job.cost_per_path / trial.cost_per_path)
    return np.array(seconds)


def grid_seconds(
    cases: Sequence[tuple[Series, Contract]], workers: int | None
) -> list[list[float]]:
    """Each case's a and b, where a grid of N steps takes a + b N seconds for TIMED_PATHS paths."""
    of_cases = [_on_two_grids(series, contract) for series, contract in cases]
    all_jobs = [job for jobs in of_cases for job in jobs]
    seconds = iter(seconds_for(all_jobs, TIMED_PATHS, workers).tolist())
    return [
        line_through({job.measure.grids.steps[0]: next(seconds) for job in jobs})
        for jobs in of_cases
    ]


def line_through(seconds: dict[int, float]) -> list[float]:
    """a and b, from the times of one grid or of two."""
    coarse, fine = min(seconds), max(seconds)
    fixed = 0.0
    if coarse < fine:
        fixed = (seconds[coarse] * fine - seconds[fine] * coarse) / (fine - coarse)
    # Noise in the two times must not leave either part negative.
    fixed = min(max(fixed, 0), seconds[fine] / 2)
    return [fixed, (seconds[fine] - fixed) / fine]


def typical_times(seconds: Floats) -> Floats:
    """Each job's time, from [round, job]. Neither a slow round nor a disturbed trial moves it."""
    logs = np.log(seconds)
    own = np.median(logs, axis=0)
    of_the_rounds = np.median(logs - own, axis=1, keepdims=True)
    return np.asarray(np.exp(np.median(logs - of_the_rounds, axis=0) + np.median(of_the_rounds)))


def _on_two_grids(series: Series, contract: Contract) -> list[Job[Any]]:
    """On one of a few hundred steps, and on the base grid."""
    base = contract.fixings or 1
    fine, coarse = (
        Job(1, (series,), OptionPrices(Grids(base, (level,)), (contract,), is_hedged=False))
        for level in (max(2, 9 - base.bit_length()), 0)
    )
    try:
        coarse.run(range(_paths(coarse) if coarse.is_compiled else 1))
    except StepFailed:
        # A user's scheme need not work on a grid that its study never asked for.
        return [fine]
    return [fine, coarse]


def _paths(job: Job[Any]) -> int:
    """Paths are walked in tiles, and half a tile takes as long as a whole one."""
    return min(max(_TRIAL_STEPS // job.cost_per_path // LANES, 1) * LANES, _MOST_PATHS)


def _raced(jobs: Sequence[Job[Any]]) -> Floats:
    """A path's time on one core. Threads would add the time that they wait for each other."""
    rounds: list[list[float]] = []
    begun = time.perf_counter()
    while jobs and len(rounds) < _ROUNDS:
        rounds.append([_timed(job, _paths(job)) for job in jobs])
        if len(rounds) >= _FEWEST_ROUNDS and time.perf_counter() - begun > _LONG_SECONDS:
            break
    return typical_times(np.array(rounds)) if jobs else np.zeros(0)


def _solved(trial: Job[Any], job: Job[Any], paths: int) -> float:
    """A `solve` runs on one thread, and may take any time. So its trials start small, and grow."""
    # It is slower on fewer paths, so it is tried on no more than it will really get.
    most_paths = max(min(paths, job.narrowest_piece or paths), trial.largest_block)
    count, fastest = trial.largest_block, math.inf
    while count < most_paths or fastest == math.inf:
        count = min(count * _TRIAL_GROWTH, most_paths)
        seconds = _timed(trial, count)
        # A slow trial ends the search, unless its time hardly depends on the paths.
        gains_from_more_paths = seconds < _CLEAR_GAIN * fastest
        fastest = min(fastest, seconds)
        if seconds * count > _LONG_TRIAL_SECONDS and not gains_from_more_paths:
            break
    return fastest


def _timed(job: Job[Any], paths: int) -> float:
    started = time.perf_counter()
    job.run(range(paths))
    return (time.perf_counter() - started) / paths


def cut_down(job: Job[Any]) -> Job[Any]:
    """A job like this one, with few enough series and steps to be tried."""
    grids = job.measure.grids
    changes: dict[str, Any] = {}
    if grids.steps[-1] > 2**_TRIAL_LEVEL:
        # Fixing dates must stay on the grid.
        base = job.walks[0].observe.fixings or 1
        finest = max(_TRIAL_LEVEL + 1 - base.bit_length(), 1)
        # A two-step scheme may not work on a single step, which is tried only if asked for.
        coarsest = min(grids.levels[0], 1, finest - 1)
        levels = {max(coarsest, level + finest - grids.levels[-1]) for level in grids.levels}
        changes["grids"] = Grids(base, tuple(sorted(levels)), grids.against_finest)
        if isinstance(job.measure, OptionPrices) and job.measure.reference_level:
            changes["reference_level"] = min(job.measure.reference_level, finest)
    if isinstance(job.measure, MinimalErrors):
        changes |= _TRIAL_COPIES
    return Job(job.seed, job.series[:_TRIAL_SERIES], dataclasses.replace(job.measure, **changes))


def keep_timings(context: RunContext) -> None:
    """Time the run's schemes, unless its folder has their times from a machine like this."""
    machine = f"{cpu_name()}, {context.threads} workers"
    if context.run.cached.get(TIMINGS, {}).get("machine") != machine:
        seconds = _measured(context.plan, context.threads)
        context.remember(TIMINGS, {"machine": machine, "seconds": seconds})


class Timings:
    """The times that a run has cached, or else times that are measured when first asked for."""

    def __init__(self, run: Run) -> None:
        self._run = run

    def seconds(self, pair: ModelAndScheme, payoff: str | None, steps: float) -> float:
        """For TIMED_PATHS paths on one grid."""
        if math.isnan(steps):
            return math.nan
        fixed, per_step = self._seconds[_key(pair, payoff or _PUT.payoff.name)]
        return float(fixed + per_step * steps)

    @cached_property
    def _seconds(self) -> Any:
        if TIMINGS in self._run.cached:
            return self._run.cached[TIMINGS]["seconds"]
        if not all(map(can_run, self._run.study.plugins)):
            raise InputError("This folder holds no times for its plugin; run its command again.")
        return _measured(self._run.plan, None)


def _key(pair: ModelAndScheme, payoff: str) -> str:
    """Schemes that share a compiled loop share a time, so that noise does not rank them."""
    return f"{pair.scheme.for_model(pair.series.model).kernel} {payoff}"


def _measured(plan: Plan, workers: int | None) -> dict[str, Any]:
    # The strike does not change the time, so one contract for each payoff will do.
    by_payoff = {contract.payoff: contract for contract in plan.study.contracts}
    to_time = {}
    for pair in plan.pairs:
        for contract in by_payoff.values() or [_PUT]:
            to_time[_key(pair, contract.payoff.name)] = pair.series, contract
    return dict(zip(to_time, grid_seconds(list(to_time.values()), workers), strict=True))
