"""Workers on a Dask cluster. Sums come back over the network, so they share no file system."""

import asyncio
import inspect
import logging
import pickle
import time
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Future, wait
from contextlib import suppress
from functools import partial
from typing import Any, ClassVar, Self

from cirheston_cli.core.job import Job, Piece
from cirheston_cli.core.tile import Floats
from cirheston_cli.core.walk.layout import StepFailed
from cirheston_cli.problems import InputError, RunError
from cirheston_cli.runs import remote
from cirheston_cli.runs.chunks import CPU, CUDA, Needs, Placement
from cirheston_cli.runs.threads import on_its_own_thread

log = logging.getLogger(__name__)

# A scheduler has this long to answer at first, and this long in mid-run, when it may be busy.
# Dask's own time limits do not cover a peer that is there but silent.
_CONNECT_SECONDS, _SILENT_SECONDS = 4, 10
_CLOSE_SECONDS = 1
# Workers may join or leave, so their threads are counted again this often.
_RECOUNT_SECONDS = 2


class Cluster:
    # A Dask scheduler handles a few hundred tasks a second, so its chunks take seconds.
    needs: ClassVar = Needs((2**31, 2**20), (2**31, 2**20), can_be_timed_here=False)

    def __init__(self, address: str, wish: str = CPU) -> None:
        try:
            import cloudpickle
            import distributed
        except ImportError:
            raise InputError(
                "--scheduler needs the cluster extra: pip install '.[cluster]' in a checkout of "
                "cirheston, or pip install 'dask[distributed]'"
            ) from None
        # Dask's own log is silenced, since this class reports each failure in one line.
        for name in ("distributed", "distributed.client"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
        self._address, self._dumps, self._build = address, cloudpickle.dumps, remote.build()
        self._wish = wish
        self._source = inspect.getsource(remote)
        self._pickled: tuple[Job[Any], bytes] | None = None
        self._threads, self._counted_at = 0, -float("inf")
        try:
            self._client: Any = on_its_own_thread(
                lambda: distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False),
                _CONNECT_SECONDS,
            )
        except (ValueError, TypeError) as error:
            raise InputError(f"--scheduler: {error}; write it as tcp://HOST:PORT") from None
        except (OSError, RuntimeError):
            raise RunError(
                f"No Dask scheduler answers at {address}. Check the address, and that it runs."
            ) from None

    def __enter__(self) -> Self:
        try:
            self.poll()
            self._require_the_same_build()
            self._settle_the_device()
        except BaseException:
            self.__exit__()
            raise
        if not self._threads:
            log.warning("The scheduler at %s has no workers yet; waiting for them.", self._address)
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(Exception):
            on_its_own_thread(lambda: self._client.close(timeout=_CLOSE_SECONDS), _CLOSE_SECONDS)

    @property
    def capacity(self) -> int:
        return 2 * max(self._threads, 1)

    def poll(self) -> None:
        """Count the workers' threads now and then, which also shows that the scheduler lives."""
        if time.monotonic() - self._counted_at < _RECOUNT_SECONDS:
            return
        try:
            self._threads = sum(on_its_own_thread(self._client.nthreads, _SILENT_SECONDS).values())
        except Exception:
            raise self._lost() from None
        self._counted_at = time.monotonic()

    def _require_the_same_build(self) -> None:
        for worker, build in self._asked_of_each("build").items():
            if build != self._build:
                raise self._other_version(f"The worker at {worker}", build)

    def _settle_the_device(self) -> None:
        """GPUs are used only if every worker has one."""
        if self._wish == CPU:
            return
        lacks = self._asked_of_each("lack_of_a_gpu")
        for worker, lack in lacks.items():
            if lack and self._wish == CUDA:
                raise InputError(f"On the worker at {worker}: {lack}")
        if self._wish != CUDA and (not lacks or any(lacks.values())):
            log.info("Not every worker is known to have a GPU, so they use their processors.")
            self._wish = CPU

    def _asked_of_each(self, function: str) -> dict[str, str]:
        ask = partial(self._client.run, *self._call(function), on_error="ignore")
        try:
            return dict(on_its_own_thread(ask, _SILENT_SECONDS))
        except TimeoutError:
            # A slow worker holds up nothing, since each task checks its worker as well.
            return {}
        except (CancelledError, OSError):
            raise self._lost() from None

    def place(self, job: Job[Any], paths: int) -> Placement:
        """One worker decides for all."""
        if self._wish == CPU:
            return Placement()
        future = self._task(partial(_place, paths, self._wish), job)
        while not wait([future], timeout=1).done:
            self.poll()
        return Placement(*self.result(future))._replace(gpu=None)

    def submit(self, job: Job[Any], pieces: Sequence[Piece], device: str) -> Future[Any]:
        return self._task(partial(_sums_of, pieces, device), job)

    def _task(self, work: Callable[[Job[Any]], object], job: Job[Any]) -> Future[Any]:
        if self._pickled is None or self._pickled[0] is not job:
            self._pickled = job, self._dumps(job)
        call = self._call("run", self._build, pickle.dumps(work), self._pickled[1])
        try:
            task = self._client.submit(*call, key=f"cirheston-{uuid.uuid4()}", pure=False)
        except Exception:
            raise self._lost() from None

        # Dask's own executor fails a task whose worker dies just after handing over the result.
        async def outcome() -> Any:
            return await task

        return asyncio.run_coroutine_threadsafe(outcome(), self._client.loop.asyncio_loop)

    def result(self, future: Future[Any]) -> Any:
        try:
            outcome, content = future.result()
        except (CancelledError, OSError):
            raise self._lost() from None
        except Exception as error:
            raise RunError(
                f"A chunk failed on the cluster: {type(error).__name__}: {error}"
            ) from None
        if outcome == remote.FAILED:
            raise StepFailed(content)
        if outcome == remote.BROKEN:
            raise RunError(content)
        if outcome != remote.DONE:
            worker, build = content
            raise self._other_version(f"The worker at {worker}, which joined,", build)
        return pickle.loads(content)

    def _call(self, function: str, *arguments: object) -> tuple[Any, ...]:
        """A call into `remote` made only of built-in objects, so that any Python loads it."""
        expression = f"exec(source, scope := {{}}) or scope[{function!r}](*arguments)"
        return eval, expression, {"source": self._source, "arguments": list(arguments)}

    def _lost(self) -> RunError:
        return RunError(
            f"Lost the scheduler at {self._address}. The same command goes on from here."
        )

    def _other_version(self, who: str, build: str) -> RunError:
        return RunError(
            f"{who} has {build}, but this is {self._build}. Install one version everywhere."
        )


def _place(paths: int, wish: str, job: Job[Any]) -> Placement:
    """This task and the next run on a worker."""
    from distributed import get_worker

    from cirheston_cli.runs.gpu import of_this_worker

    return of_this_worker().place(job, paths, wish, get_worker().state.nthreads)


def _sums_of(pieces: Sequence[Piece], device: str, job: Job[Any]) -> list[Floats]:
    if device == CPU:
        return [job.run(*piece) for piece in pieces]
    from cirheston_cli.runs.gpu import of_this_worker

    return of_this_worker().sums_of(job, pieces)
