"""How long work takes on this machine, from short trials."""

import dataclasses
import math
import time
from typing import Any

from cirheston_cli.core.job import Job
from cirheston_cli.core.tile import LANES
from cirheston_cli.core.walk.layout import Grids
from cirheston_cli.execution.chunks import compute
from cirheston_cli.execution.threads import Threads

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


def seconds_for(job: Job[Any], paths: int, workers: int | None, trial_steps: int = 2**28) -> float:
    """The time of these paths, compilation aside. Time is linear in paths and in steps.

    Each worker takes `trial_steps`: by default about a tenth of a second of an Euler scheme.
    """
    trial = _cut_down(job)
    # One path compiles all that the trial needs.
    trial.run(range(1))
    # Paths are walked in tiles, and half a tile takes as long as a whole one.
    paths_of_a_worker = max(1, trial_steps // trial.cost_per_path // LANES) * LANES
    if piece := job.narrowest_piece:
        # A `solve` is slower on fewer paths, so it is tried on no more than it will really get.
        seconds = _seconds_of_a_solved_path(trial, min(paths_of_a_worker, paths, piece))
    else:
        seconds = _seconds_of_a_path(trial, paths, paths_of_a_worker, workers)
    return seconds * paths * job.cost_per_path / trial.cost_per_path


def _seconds_of_a_path(
    job: Job[Any], paths: int, paths_of_a_worker: int, workers: int | None
) -> float:
    with Threads(workers) as threads:
        paths_of_a_worker = min(paths_of_a_worker, math.ceil(paths / threads.count))
        trial_paths = min(paths, paths_of_a_worker * threads.count)
        # The faster of two trials counts, since other programs only ever slow one down.
        seconds = []
        for _ in range(2):
            started = time.perf_counter()
            compute(job, trial_paths, paths_of_a_worker, threads)
            seconds.append(time.perf_counter() - started)
    return min(seconds) / trial_paths


def _seconds_of_a_solved_path(job: Job[Any], most_paths: int) -> float:
    """A `solve` runs on one thread, and may take any time. So its trials start small, and grow."""
    paths, fastest = 1, math.inf
    while paths < most_paths or fastest == math.inf:
        paths = min(paths * _TRIAL_GROWTH, most_paths)
        started = time.perf_counter()
        job.run(range(paths))
        seconds = time.perf_counter() - started
        # A slow trial ends the search, unless its time hardly depends on the paths.
        gains_from_more_paths = seconds / paths < _CLEAR_GAIN * fastest
        fastest = min(fastest, seconds / paths)
        if seconds > _LONG_TRIAL_SECONDS and not gains_from_more_paths:
            break
    return fastest


def duration(seconds: float) -> str:
    for unit, length in (("years", 31_557_600), ("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            count = seconds / length
            return f"{count:,.1f} {unit}" if count < 1e6 else f"{count:.1e} {unit}"
    return f"{seconds:.1f} seconds"


def _cut_down(job: Job[Any]) -> Job[Any]:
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
        if reference_level := getattr(job.measure, "reference_level", 0):
            changes["reference_level"] = min(reference_level, finest)
    if hasattr(job.measure, "copies"):
        changes |= _TRIAL_COPIES
    return Job(job.seed, job.series[:_TRIAL_SERIES], dataclasses.replace(job.measure, **changes))
