"""How long a job takes on this machine, from a short trial."""

import dataclasses
import time

from cirheston_cli.core.job import Job
from cirheston_cli.core.tile import LANES
from cirheston_cli.core.walk.walker import Grids
from cirheston_cli.execution.chunks import compute
from cirheston_cli.execution.threads import Threads

_TRIAL_STEPS = 2**28  # a worker; about a tenth of a second for an Euler scheme
_TRIAL_SERIES = 64
_TRIAL_LEVEL = 13


def seconds_for(job: Job, paths: int, workers: int | None) -> float:
    """The time of these paths, compilation aside. Time is linear in paths and in steps."""
    trial = _cut_down(job)
    trial.run(range(1))
    with Threads(workers) as threads:
        tiles = max(1, _TRIAL_STEPS // trial.cost_per_path // LANES)  # half a tile costs a whole
        share = min(tiles * LANES, -(-paths // threads.count))
        trial_paths = min(paths, share * threads.count)
        seconds = []
        for _ in range(2):  # the better of two, since other programs only ever slow a trial down
            started = time.perf_counter()
            compute(trial, trial_paths, share, threads)
            seconds.append(time.perf_counter() - started)
    return min(seconds) * paths / trial_paths * job.cost_per_path / trial.cost_per_path


def _cut_down(job: Job) -> Job:
    grids = job.measure.grids
    if grids.steps[-1] > 2**_TRIAL_LEVEL:
        shift = _TRIAL_LEVEL - grids.levels[-1]
        levels = {max(0, level + shift) for level in grids.levels}
        grids = Grids(1, tuple(sorted(levels)), grids.against_finest)
    measure = dataclasses.replace(job.measure, grids=grids)
    return Job(job.seed, job.series[:_TRIAL_SERIES], measure)
