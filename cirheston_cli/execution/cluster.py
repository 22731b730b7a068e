"""Workers on a Dask cluster. Sums come back over the network, so they share no file system."""

import asyncio
import inspect
import logging
import time
import uuid
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from typing import Any, Self

import numpy as np

from cirheston_cli.core.job import Job
from cirheston_cli.core.tile import Floats
from cirheston_cli.core.walk.layout import StepFailed
from cirheston_cli.execution import remote
from cirheston_cli.problems import InputError, RunError

log = logging.getLogger(__name__)

_CONNECT_SECONDS = 4
# Workers may join or leave, so their threads are counted again this often.
_RECOUNT_SECONDS = 2


class Cluster:
    def __init__(self, address: str) -> None:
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
        self._source = inspect.getsource(remote)
        self._pickled: tuple[Job[Any], bytes] | None = None
        self._threads, self._counted_at = 0, -float("inf")
        try:
            self._client: Any = distributed.Client(
                address, timeout=_CONNECT_SECONDS, set_as_default=False
            )
        except (ValueError, TypeError) as error:
            raise InputError(f"--scheduler: {error}; write it as tcp://HOST:PORT") from None
        except (OSError, RuntimeError):
            raise RunError(
                f"No Dask scheduler answers at {address}. Check the address, and that it runs."
            ) from None

    def __enter__(self) -> Self:
        try:
            builds = self._client.run(*self._call("build"), on_error="ignore")
            for worker, build in builds.items():
                if build != self._build:
                    raise self._other_version(f"The worker at {worker}", build)
        except BaseException:
            self.__exit__()
            raise
        if not builds:
            log.warning("The scheduler at %s has no workers yet; waiting for them.", self._address)
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(Exception):
            self._client.close(timeout=1)

    @property
    def capacity(self) -> int:
        if time.monotonic() - self._counted_at > _RECOUNT_SECONDS:
            # If the scheduler is lost, the futures will say so.
            with suppress(Exception):
                self._threads = sum(self._client.nthreads().values())
            self._counted_at = time.monotonic()
        return 2 * max(self._threads, 1)

    def submit(self, job: Job[Any], paths: range, start: Floats | None) -> Future[Floats]:
        if self._pickled is None or self._pickled[0] is not job:
            self._pickled = job, self._dumps(job)
        sums = None if start is None else start.astype("<f8").tobytes()
        call = self._call("run_chunk", self._build, self._pickled[1], paths.start, paths.stop, sums)
        try:
            task = self._client.submit(*call, key=f"cirheston-{uuid.uuid4()}", pure=False)
        except Exception:
            raise self._lost() from None

        # Dask's own executor fails a task whose worker dies just after handing over the result.
        async def outcome() -> Any:
            return await task

        return asyncio.run_coroutine_threadsafe(outcome(), self._client.loop.asyncio_loop)

    def result(self, future: Future[Floats]) -> Floats:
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
        if outcome != remote.DONE:
            worker, build = content
            raise self._other_version(f"The worker at {worker}, which joined,", build)
        return np.frombuffer(content, "<f8").astype(np.float64)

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
