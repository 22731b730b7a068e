"""Times schemes against each other, on a machine whose speed changes from moment to moment.

The schemes take turns in short trials, so that a slow spell falls on all of them alike.
"""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from cirheston_cli.contracts.contract import Contract
from cirheston_cli.core.job import Job
from cirheston_cli.core.measures.prices import OptionPrices
from cirheston_cli.core.tile import LANES, Floats
from cirheston_cli.core.walk.layout import Grids, Series, StepFailed
from cirheston_cli.execution.threads import usable_cores
from cirheston_cli.execution.timing import TIMED_PATHS, seconds_for

# A trial takes this many steps, which is a few milliseconds, on no more than so many paths.
_TRIAL_STEPS, _MOST_PATHS = 2**19, 2**13
# The turns end after so many rounds, or after the fewest if they have taken so long by then.
_ROUNDS, _FEWEST_ROUNDS, _LONG_SECONDS = 11, 3, 3.0
# A `solve` has a trial of its own, of about this many steps.
_SOLVED_STEPS = 2**24


def grid_seconds(
    cases: Sequence[tuple[Series, Contract]], workers: int | None
) -> list[list[float]]:
    """Each case's a and b, where a grid of N steps takes a + b N seconds for TIMED_PATHS paths."""
    trials = [_trial_jobs(series, contract) for series, contract in cases]
    cores = min(workers or usable_cores(), usable_cores())
    compiled = [job for jobs in trials for job in jobs if not job.narrowest_piece]
    raced = iter(_seconds_of_a_path(compiled) * TIMED_PATHS / cores)
    lines = []
    for jobs in trials:
        seconds = {}
        for job in jobs:
            steps = job.measure.grids.steps[0]
            if job.narrowest_piece:
                seconds[steps] = seconds_for(job, TIMED_PATHS, workers, _SOLVED_STEPS)
            else:
                seconds[steps] = float(next(raced))
        lines.append(line_through(seconds))
    return lines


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


def _trial_jobs(series: Series, contract: Contract) -> list[Job[Any]]:
    """On a grid of a few hundred steps, and on the base grid. Each has been compiled."""
    base = contract.fixings or 1
    fine, coarse = (
        Job(1, (series,), OptionPrices(Grids(base, (level,)), (contract,)))
        for level in (max(2, 9 - base.bit_length()), 0)
    )
    fine.run(range(1))
    try:
        coarse.run(range(_paths(coarse)))
    except StepFailed:
        # A user's scheme need not work on a grid that its study never asked for.
        return [fine]
    return [fine, coarse]


def _paths(job: Job[Any]) -> int:
    if job.narrowest_piece:
        return 1
    paths: int = _TRIAL_STEPS // job.measure.grids.steps[0] // LANES * LANES
    return min(max(paths, LANES), _MOST_PATHS)


def _seconds_of_a_path(jobs: Sequence[Job[Any]]) -> Floats:
    """On one core. Several threads would add the time that they spend waiting for each other."""
    if not jobs:
        return np.zeros(0)
    rounds: list[list[float]] = []
    begun = time.perf_counter()
    while len(rounds) < _ROUNDS:
        rounds.append([_timed(job) for job in jobs])
        if len(rounds) >= _FEWEST_ROUNDS and time.perf_counter() - begun > _LONG_SECONDS:
            break
    return typical_times(np.array(rounds))


def _timed(job: Job[Any]) -> float:
    paths, started = _paths(job), time.perf_counter()
    job.run(range(paths))
    return (time.perf_counter() - started) / paths
