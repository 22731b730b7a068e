"""What a kind of study computes with: workers, and perhaps a folder to go on from."""

import logging
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np

from cirheston_cli.core.job import Job
from cirheston_cli.core.tile import Floats
from cirheston_cli.execution.chunks import Workers, compute
from cirheston_cli.execution.progress import progress_bar
from cirheston_cli.execution.threads import Threads, one_blas_thread
from cirheston_cli.store.folder import RunFolder
from cirheston_cli.study.plan import MAIN, Plan, Run, Sample

log = logging.getLogger(__name__)

# Added parts are often short, and still have to keep every worker busy.
_PART_CHUNK_STEPS = 2**26
_SAVE_EVERY_SECONDS = 5


class RunContext:
    def __init__(
        self, plan: Plan, workers: Workers, threads: int, folder: RunFolder | None = None
    ) -> None:
        self.plan, self.threads = plan, threads
        self.is_remote = not isinstance(workers, Threads)
        self._workers, self._folder = workers, folder
        self._run = Run(plan, cached=folder.facts() if folder else {})
        self._in_memory: dict[str, _MemoryStore] = {}

    @property
    def run(self) -> Run:
        """All that has been computed so far."""
        if self._folder is None:
            return self._run
        return replace(self._run, folder=self._folder.path, manifest=self._folder.manifest)

    @property
    def stored_format(self) -> int | None:
        """The format in which the folder was left by its last run, if it had one."""
        if self._folder is None or self._folder.earlier is None:
            return None
        return int(self._folder.earlier["format"])

    def stored_size(self) -> int | None:
        """The length of the main part's sums in the folder, if it has any."""
        if self._folder is None:
            return None
        totals = self._folder.totals(MAIN)
        return len(totals.totals) if totals else self._folder.files(MAIN).sound_size()

    def sample(self, part: str, job: Job[Any], paths: int) -> Sample:
        """The sums of the part's first paths, of which only the missing ones are computed.

        A part never shrinks within a run: asked for fewer paths, it gives what it has.
        """
        known = self._run.samples.get(part)
        if known and known.paths >= paths:
            return known
        chunk_size = self._chunk_size(part, job)
        if self._folder:
            sample = self._sample_into(self._folder, part, job, paths, chunk_size)
        else:
            store = None if part == MAIN else self._in_memory.setdefault(part, _MemoryStore())
            with progress_bar(known.paths if known else 0, paths, "paths") as show:
                sample = Sample(compute(job, paths, chunk_size, self._workers, store, show), paths)
        self._run.samples[part] = sample
        return sample

    def remember(self, name: str, value: Any) -> None:
        if self._folder and (value or name in self._run.cached):
            self._folder.keep_fact(name, value)
        self._run.cached[name] = value

    def remember_each(self, name: str, tasks: Mapping[str, Callable[[], Any]], unit: str) -> None:
        """Add to a fact the entries that it lacks, computed side by side on this machine."""
        known = self._run.cached.get(name, {})
        if not (missing := [key for key in tasks if key not in known]):
            return
        known = dict(known)
        pool, saved = ThreadPoolExecutor(self.threads), time.monotonic()
        try:
            with (
                one_blas_thread(),
                progress_bar(len(tasks) - len(missing), len(tasks), unit) as show,
            ):
                for key, value in zip(
                    missing, pool.map(lambda k: tasks[k](), missing), strict=True
                ):
                    known[key] = value
                    show(1)
                    if time.monotonic() - saved > _SAVE_EVERY_SECONDS:
                        self.remember(name, dict(known))
                        saved = time.monotonic()
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
        self.remember(name, known)

    def _chunk_size(self, part: str, job: Job[Any]) -> int:
        if self._folder and part in self._folder.manifest.get("parts", {}):
            return int(self._folder.manifest["parts"][part]["chunk_size"])
        # The study's chunk size is that of its main part. A price has none, so it holds for all.
        is_the_studys = part == MAIN or self.plan.study.rmse is not None
        if is_the_studys and self.plan.study.chunk_size:
            return self.plan.study.chunk_size
        return job.default_chunk_size(_PART_CHUNK_STEPS, most=2**20)

    def _sample_into(
        self, folder: RunFolder, part: str, job: Job[Any], paths: int, chunk_size: int
    ) -> Sample:
        files, only_copy = folder.files(part, job.size), folder.only_copy(part, chunk_size)
        if only_copy and (only_copy.paths > paths or (folder.keeps_its_totals and part == MAIN)):
            folder.count_paths(part, only_copy.paths)
            return only_copy  # sums of more paths are never replaced by fewer
        done = stored = files.paths_listed(paths, chunk_size)
        if stored and part == MAIN:
            log.info("Found %s of %s paths in %s.", f"{stored:,}", f"{paths:,}", folder.path)
        folder.count_paths(part, stored)
        # Computing the very paths of the totals again leaves no mark, if they come out the same.
        repeated = only_copy if only_copy and only_copy.paths == paths else None
        if stored < paths and not repeated:
            folder.will_compute(part, range(stored, paths))
        files.remove_leftovers()
        with progress_bar(stored, paths, "paths") as show:

            def on_paths(count: int) -> None:
                nonlocal done
                done += count
                folder.count_paths(part, done)
                show(count)

            totals = compute(job, paths, chunk_size, self._workers, files, on_paths)
        if repeated and not np.array_equal(totals, repeated.totals, equal_nan=True):
            folder.will_compute(part, range(stored, paths))
        folder.keep_totals(part, Sample(totals, paths), chunk_size)
        return Sample(totals, paths)


class _MemoryStore:
    """Lets a part grow when there is no folder."""

    def __init__(self) -> None:
        self._by_first: dict[int, tuple[int, Floats]] = {}

    def load(self, chunk: range) -> tuple[int, Floats | None]:
        return self._by_first.get(chunk.start, (0, None))

    def save(self, chunk: range, sums: Floats) -> None:
        self._by_first[chunk.start] = len(chunk), sums
