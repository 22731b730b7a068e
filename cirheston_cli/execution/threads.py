"""Workers on this machine. Threads will do, since the kernels release the interpreter's lock."""

import os
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Self

import numpy as np

from cirheston_cli.core.job import Job
from cirheston_cli.core.tile import Floats

MAX_WORKERS = 4096


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Threads:
    def __init__(self, count: int | None = None) -> None:
        self.count = count or usable_cores()
        self.capacity = 2 * self.count
        self._pool = ThreadPoolExecutor(self.count)
        self._stop = np.zeros(1, dtype=np.int64)

    def submit(self, job: Job, paths: range, start: Floats | None) -> Future[Floats]:
        return self._pool.submit(job.run, paths, start, self._stop)

    def result(self, future: Future[Floats]) -> Floats:
        return future.result()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        # No waiting: a thread may be compiling, which cannot be interrupted.
        self._stop[0] = 1
        self._pool.shutdown(wait=False, cancel_futures=True)
