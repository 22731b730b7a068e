"""What a run computes with: its workers, and perhaps a folder to go on from."""

import functools
import logging
import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cirheston_cli.core.job import Job
from cirheston_cli.core.tile import Floats
from cirheston_cli.runs.chunks import CUDA, Placement, Workers, compute
from cirheston_cli.runs.folder import RunFolder
from cirheston_cli.runs.progress import progress_bar
from cirheston_cli.runs.stored import current_method
from cirheston_cli.runs.threads import pool_for_small_matrices
from cirheston_cli.study.plan import MAIN, Plan, Run, Sample

log = logging.getLogger(__name__)

_SAVE_EVERY_SECONDS = 5


class RunContext:
    """Gives sums and cached results, and computes only those that the folder lacks."""

    def __init__(
        self,
        plan: Plan,
        workers: Workers,
        threads: int,
        folder: RunFolder | None = None,
        has_main_set: bool = True,
    ) -> None:
        self.plan, self.workers, self.threads, self.folder = plan, workers, threads, folder
        self._has_main_set = has_main_set
        self._run = Run(plan)
        self._said: set[str] = set()
        self._in_memory: dict[str, _MemoryStore] = defaultdict(_MemoryStore)
        if folder:
            # What another version of the code computed is left out, and so is computed again.
            for name, result in folder.found.cached.items():
                if result.method == current_method():
                    self._run.cached[name] = result.value

    @property
    def run(self) -> Run:
        """All that has been computed so far."""
        if self.folder is None:
            return self._run
        return replace(self._run, folder=self.folder.path, manifest=self.folder.manifest)

    def finish(self) -> Run:
        """Declare that nothing more will be computed."""
        if self.folder:
            self.folder.finish(self._run)
        return self.run

    def earlier(self, name: str) -> Any:
        """What an earlier run in the folder decided, under any version of the code; or None."""
        if self.folder and name in self.folder.found.cached:
            return self.folder.found.cached[name].value
        return None

    def sample(self, sample_set: str, job: Job[Any], paths: int) -> Sample:
        """The sums of the sample set's first paths, of which only the missing ones are computed.

        A sample set never shrinks within a run: asked for fewer paths, it gives what it has.
        """
        known = self._run.samples.get(sample_set)
        if known and known.paths >= paths:
            return known
        if self.folder:
            sample = self._sample_into(self.folder, sample_set, job, paths)
        else:
            # The main set never grows within a run, so its chunks need not be kept.
            store = None if sample_set == MAIN else self._in_memory[sample_set]
            chunk_size, placement = self._chunk_size(sample_set, job), self._place(job, paths)
            with progress_bar(known.paths if known else 0, paths, "paths") as advance:
                sums = compute(
                    job, paths, chunk_size, self.workers, store, advance, lambda: placement
                )
            sample = Sample(sums, paths)
        self._run.samples[sample_set] = sample
        return sample

    def keep_main_sample(self, sample: Sample) -> None:
        """Use these stored sums as they are, without computing the chunks that they lack."""
        self._run.samples[MAIN] = sample

    def remember(self, name: str, value: Any) -> None:
        if self.folder:
            self.folder.keep_cached(name, value)
        self._run.cached[name] = value

    def remember_each(self, name: str, tasks: Mapping[str, Callable[[], Any]], unit: str) -> None:
        """Add to a cached result the entries that it lacks, computed on local threads."""
        entries = dict(self._run.cached.get(name, {}))
        missing = [key for key in tasks if key not in entries]
        if not missing:
            return
        if self.folder:
            self.folder.begin()
        done = len(tasks) - len(missing)
        saved_at = time.monotonic()
        with (
            pool_for_small_matrices(self.threads) as pool,
            progress_bar(done, len(tasks), unit) as advance,
        ):
            futures = {key: pool.submit(tasks[key]) for key in missing}
            for key, future in futures.items():
                entries[key] = future.result()
                advance(1)
                if time.monotonic() - saved_at > _SAVE_EVERY_SECONDS:
                    self.remember(name, dict(entries))
                    saved_at = time.monotonic()
        self.remember(name, entries)

    def _chunk_size(self, sample_set: str, job: Job[Any]) -> int:
        if self.folder and sample_set in self.folder.manifest["parts"]:
            return int(self.folder.manifest["parts"][sample_set]["chunk_size"])
        # The study's chunk size is that of its main set, or of all sets if it has no main one.
        if self.plan.study.chunk_size and (sample_set == MAIN or not self._has_main_set):
            return self.plan.study.chunk_size
        return job.default_chunk_size(*self.workers.needs.other_chunk)

    def _place(self, job: Job[Any], paths: int) -> Placement:
        """It says where paths are walked, once for each answer."""
        placement, message = self.workers.place(job, paths), ""
        if placement.why_not:
            message = f"Paths are walked on the processor, since {placement.why_not}."
        elif placement.device == CUDA:
            message = f"Paths are walked on {placement.gpu or 'the GPUs of the cluster'}."
        if message and message not in self._said:
            self._said.add(message)
            log.log(logging.WARNING if placement.is_forced else logging.INFO, message)
        return placement

    def _sample_into(self, folder: RunFolder, sample_set: str, job: Job[Any], paths: int) -> Sample:
        chunk_size = self._chunk_size(sample_set, job)
        kept = folder.found.totals_without_chunks(sample_set, chunk_size)
        # Totals without their chunks are never replaced by the sums of fewer paths.
        if kept and kept.paths > paths:
            return kept

        files = folder.found.files(sample_set, job.size)
        stored = files.paths_listed(paths, chunk_size)
        if stored and sample_set == MAIN:
            log.info("Found %s of %s paths in %s.", f"{stored:,}", f"{paths:,}", folder.path)
        # Computing the very paths of the totals again leaves no mark, if they come out the same.
        repeated = kept if kept and kept.paths == paths else None
        placed = functools.cache(lambda: self._place(job, paths))
        if stored < paths and not repeated:
            folder.will_compute(sample_set, range(stored, paths), placed().device, placed().gpu)
        with progress_bar(stored, paths, "paths") as advance:
            totals = compute(job, paths, chunk_size, self.workers, files, advance, placed)
        if repeated and not np.array_equal(totals, repeated.totals, equal_nan=True):
            folder.will_compute(sample_set, range(stored, paths), placed().device, placed().gpu)
        folder.keep_totals(sample_set, Sample(totals, paths), chunk_size)
        return Sample(totals, paths)


class _MemoryStore:
    """Keeps a sample set's chunks, so that it can grow when there is no folder."""

    def __init__(self) -> None:
        self._by_first_path: dict[int, tuple[int, Floats]] = {}

    def load(self, chunk: range) -> tuple[int, Floats | None]:
        return self._by_first_path.get(chunk.start, (0, None))

    def save(self, chunk: range, sums: Floats) -> None:
        self._by_first_path[chunk.start] = len(chunk), sums
