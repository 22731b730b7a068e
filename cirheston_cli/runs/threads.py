"""Workers on this machine. Threads will do, since the kernels release the interpreter's lock."""

import functools
import math
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from cirheston_cli.core.job import Job, Piece
from cirheston_cli.core.tile import Floats
from cirheston_cli.runs import limits
from cirheston_cli.runs.chunks import Needs, Placement

Answer = TypeVar("Answer")

MAX_WORKERS = 4096


def usable_cores() -> int:
    """The cores that this process may run on, within its container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, limits.cpu_quota()))


def on_its_own_thread(ask: Callable[[], Answer], seconds: float | None = None) -> Answer:
    """The caller can give up on work that never ends: by Ctrl-C, or by a TimeoutError."""
    answer: Future[Answer] = Future()

    def work() -> None:
        try:
            answer.set_result(ask())
        except BaseException as error:
            answer.set_exception(error)

    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    thread.join(seconds)
    return answer.result(0)


@functools.cache
def _blas() -> Any:
    """Finding the libraries takes milliseconds, so it is done once."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class _BlasLimit:
    """The limit is the whole process's, so the first run sets it and the last one lifts it.

    A passing thread does each, since threadpoolctl lets no other change a living thread's limit.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._runs = 0

    def __enter__(self) -> None:
        with self._lock:
            if self._runs == 0:
                self._limit = on_its_own_thread(lambda: _blas().limit(limits=1, user_api="blas"))
            self._runs += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._runs -= 1
            if self._runs == 0:
                on_its_own_thread(self._limit.restore_original_limits)


def _limit_this_thread() -> None:
    """MKL and the OpenMP builds keep a limit for each thread, which ends with that thread."""
    for library in _blas().select(user_api="blas").lib_controllers:
        if library.internal_api == "mkl" or library.info().get("threading_layer") == "openmp":
            library.set_num_threads(1)


_BLAS_LIMIT = _BlasLimit()


@contextmanager
def pool_for_small_matrices(count: int) -> Iterator[ThreadPoolExecutor]:
    """Workers with one BLAS thread each, since that library's own threads would only collide."""
    with _BLAS_LIMIT:
        pool = ThreadPoolExecutor(count, initializer=_limit_this_thread)
        try:
            yield pool
        finally:
            pool.shutdown(wait=False, cancel_futures=True)


class Threads:
    # A chunk is about half a second of work, so that little is lost when a run is killed. The other
    # sample sets are often short, and still have to keep every thread busy.
    needs: ClassVar = Needs((2**29, 2**14), (2**26, 2**20), can_be_timed_here=True)

    def __init__(self, count: int | None = None) -> None:
        self.count = count or usable_cores()
        self.capacity = 2 * self.count
        self._pool = ThreadPoolExecutor(self.count)
        # The compiled walk looks at this flag, and gives up once it is set.
        self._stop = np.zeros(1, dtype=np.int64)

    def place(self, job: Job[Any], paths: int) -> Placement:
        return Placement()

    def submit(self, job: Job[Any], pieces: Sequence[Piece], device: str) -> Future[Any]:
        return self._pool.submit(lambda: [job.run(*piece, self._stop) for piece in pieces])

    def result(self, future: Future[list[Floats]]) -> list[Floats]:
        return future.result()

    def poll(self) -> None:
        """Threads cannot be lost."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        # It does not wait, since a thread may be compiling, which cannot be interrupted.
        self._stop[0] = 1
        self._pool.shutdown(wait=False, cancel_futures=True)
