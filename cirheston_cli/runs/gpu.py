"""Workers that have a GPU, and the choice between it and the processor."""

import functools
import time
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, ClassVar

import numpy as np

from cirheston_cli.core.gpu import batching, check, cuda
from cirheston_cli.core.gpu.device import GpuFailed, Unsupported
from cirheston_cli.core.job import Job, Piece
from cirheston_cli.core.tile import Floats, Integers
from cirheston_cli.problems import RunError
from cirheston_cli.runs.chunks import AUTO, CPU, CUDA, Needs, Placement, chunks_of
from cirheston_cli.runs.threads import Threads, on_its_own_thread
from cirheston_cli.runs.timing import cut_down, seconds_for

# A core does this much work in a second, and in less than that a GPU is hardly ready.
_WORTH_A_GPU = 2**30
# A trial on the GPU costs at most this many steps.
_TRIAL_STEPS = 2**34
# While one task has the GPU, the processor finishes the paths of the others.
_TASKS_AT_ONCE = 3


class Gpu:
    """This process's GPU, for one run. It walks no job that it has not checked."""

    def __init__(self, stop: Integers | None = None) -> None:
        self._device = cuda.the_gpu()
        self._stop = np.zeros(1, dtype=np.int64) if stop is None else stop
        self._obstacle = functools.lru_cache(maxsize=256)(self._checked)

    def place(self, job: Job[Any], paths: int, wish: str, threads: int) -> Placement:
        if wish == AUTO and job.cost_per_path * paths < _WORTH_A_GPU * threads:
            return Placement()
        try:
            if obstacle := self._obstacle(job):
                return Placement(why_not=obstacle, is_forced=True)
            if wish == AUTO and self._is_slower(job, paths, threads):
                return Placement(why_not="that is faster here")
        except GpuFailed as failure:
            if wish != AUTO:
                raise
            return Placement(why_not=f"the GPU failed ({failure.cause})", is_forced=True)
        at_once = batching.paths_at_once(self._device, job), batching.MOST_BYTES_BACK
        return Placement(CUDA, self._device.name, *at_once)

    def sums_of(self, job: Job[Any], pieces: Sequence[Piece]) -> list[Floats]:
        if obstacle := self._obstacle(job):
            raise RunError(f"The GPU cannot run this study, since {obstacle}.")
        return batching.sums_of(self._device, job, pieces, self._stop)

    def seconds_for(self, job: Job[Any], paths: int) -> float:
        """From a short trial, compilation aside."""
        trial = cut_down(job)
        batching.sums_of(self._device, trial, [Piece(range(1))], self._stop)
        count = max(min(paths, _TRIAL_STEPS // trial.cost_per_path), 1)
        chunks = chunks_of(count, job.default_chunk_size(*Threads.needs.main_chunk))
        started = time.perf_counter()
        batching.sums_of(self._device, trial, list(map(Piece, chunks)), self._stop)
        seconds = time.perf_counter() - started
        return seconds * paths * job.cost_per_path / (count * trial.cost_per_path)

    def _is_slower(self, job: Job[Any], paths: int, threads: int) -> bool:
        return bool(self.seconds_for(job, paths) > seconds_for([job], paths, threads)[0])

    def _checked(self, job: Job[Any]) -> str:
        try:
            check.require_agreement(self._device, job, self._stop)
        except Unsupported as reason:
            return str(reason)
        return ""


class ThreadsAndGpu(Threads):
    # Sample sets that are short keep a GPU busy whatever their chunks, and files cost time.
    needs: ClassVar = Needs(Threads.needs.main_chunk, (2**29, 2**20), can_be_timed_here=False)

    def __init__(self, count: int | None = None, wish: str = CUDA) -> None:
        super().__init__(count)
        self._gpu, self._wish = Gpu(self._stop), wish
        self._drivers = ThreadPoolExecutor(_TASKS_AT_ONCE)

    def place(self, job: Job[Any], paths: int) -> Placement:
        placement = on_its_own_thread(lambda: self._gpu.place(job, paths, self._wish, self.count))
        # A task for the GPU brings back many sums, so only a few of those may be in flight.
        self.capacity = _TASKS_AT_ONCE if placement.device == CUDA else 2 * self.count
        return placement

    def submit(self, job: Job[Any], pieces: Sequence[Piece], device: str) -> Future[Any]:
        if device == CPU:
            return super().submit(job, pieces, device)
        return self._drivers.submit(self._gpu.sums_of, job, pieces)

    def __exit__(self, *_: object) -> None:
        super().__exit__()
        self._drivers.shutdown(wait=False, cancel_futures=True)


@functools.cache
def of_this_worker() -> Gpu:
    """A Dask worker outlives its runs, and remembers which jobs it has checked."""
    return Gpu()
