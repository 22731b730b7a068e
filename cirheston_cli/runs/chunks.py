"""Splits the paths into chunks, computes the missing ones, and adds them up in order."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from cirheston_cli.core.job import Job, Piece
from cirheston_cli.core.tile import LANES, Floats
from cirheston_cli.problems import InputError, shown

CPU, CUDA, AUTO = DEVICES = "cpu", "cuda", "auto"

# So many finished chunks may wait to be added, for each one that may be in flight.
_MOST_WAITING = 4


class Needs(NamedTuple):
    """What a kind of worker asks of a run."""

    # A chunk of the main sample set costs about so many steps, and has at most so many paths.
    main_chunk: tuple[int, int]
    # This is the same for the other sample sets.
    other_chunk: tuple[int, int]
    # A trial on this machine tells how long they take.
    can_be_timed_here: bool


class Placement(NamedTuple):
    """Where a job's paths are walked."""

    device: str = CPU
    # This names the GPU, if it is this machine's.
    gpu: str | None = None
    # A task has chunks of up to so many paths and bytes of sums in all, but at least one chunk.
    paths_at_once: int = 0
    bytes_at_once: int = 0
    # If a GPU was asked for and is not used, this says why.
    why_not: str = ""
    # If this is set, the GPU could not have run the job.
    is_forced: bool = False

    def chunks_at_once(self, job: Job[Any], chunk_size: int) -> int:
        by_paths = self.paths_at_once // (math.ceil(chunk_size / LANES) * LANES)
        return max(min(by_paths, self.bytes_at_once // (8 * job.size)), 1)


class Workers(Protocol):
    needs: ClassVar[Needs]

    @property
    def capacity(self) -> int:
        """How many tasks may be in flight."""

    def place(self, job: Job[Any], paths: int) -> Placement: ...

    def submit(self, job: Job[Any], pieces: Sequence[Piece], device: str) -> Future[Any]:
        """Begin a task, which adds the sums of each piece's paths to its start."""

    def result(self, future: Future[Any]) -> list[Floats]: ...

    def poll(self) -> None:
        """Called again and again while chunks are awaited. It raises if none can come any more."""


class Store(Protocol):
    def load(self, chunk: range) -> tuple[int, Floats | None]:
        """How many of the chunk's first paths are stored, and their sums."""

    def save(self, chunk: range, sums: Floats) -> None: ...


def device_named(name: object) -> str:
    if str(name).lower() not in DEVICES:
        raise InputError(
            f"expected the device cpu, cuda (for an NVIDIA GPU) or auto, not {shown(name)}"
        )
    return str(name).lower()


def chunks_of(paths: int, chunk_size: int) -> Iterator[range]:
    return (range(first, min(first + chunk_size, paths)) for first in range(0, paths, chunk_size))


def compute(
    job: Job[Any],
    paths: int,
    chunk_size: int,
    workers: Workers,
    store: Store | None = None,
    on_paths: Callable[[int], object] = lambda count: None,
    placed: Callable[[], Placement] | None = None,
) -> Floats:
    """The sums of all paths. `on_paths` is told how many each newly computed chunk added.

    Chunks finish in any order, but are added in the order of their paths. That is why the number
    of workers and interruptions change no bit of the result.
    """
    totals = np.zeros(job.size)
    paths_added = 0
    # Each task is listed with its chunks, and with the piece that each of them lacks.
    running: dict[Future[Any], dict[range, Piece]] = {}
    # A run that finds all of its chunks places nothing, and so compiles nothing.
    placement = functools.cache(placed or (lambda: workers.place(job, paths)))
    # Each finished chunk waits here, by its first path, until those before it have been added.
    waiting: dict[int, tuple[range, Floats]] = {}

    def add_in_order() -> None:
        nonlocal paths_added, totals
        while paths_added in waiting:
            chunk, sums = waiting.pop(paths_added)
            with np.errstate(all="ignore"):
                totals += sums
            paths_added = chunk.stop

    def collect() -> None:
        # The timeout lets a growing or silent cluster be noticed, and Ctrl-C on Windows.
        for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
            task = running.pop(future)
            for (chunk, piece), sums in zip(task.items(), workers.result(future), strict=True):
                if store:
                    store.save(chunk, sums)
                waiting[chunk.start] = chunk, sums
                on_paths(len(piece.paths))
        add_in_order()
        if running:
            workers.poll()

    def is_full() -> bool:
        # One slow task must not let finished ones pile up in memory.
        most_waiting = (
            _MOST_WAITING * workers.capacity * placement().chunks_at_once(job, chunk_size)
        )
        return len(running) >= workers.capacity or len(waiting) >= most_waiting

    gathered: dict[range, Piece] = {}
    for chunk in chunks_of(paths, chunk_size):
        stored, sums = store.load(chunk) if store else (0, None)
        if sums is not None and stored == len(chunk):
            waiting[chunk.start] = chunk, sums
        else:
            gathered[chunk] = Piece(chunk[stored:], sums)
        if gathered:
            # Stored chunks wait for those before them, so they count towards a task's size.
            spanned = (chunk.start - next(iter(gathered)).start) // chunk_size + 1
            if spanned >= placement().chunks_at_once(job, chunk_size) or chunk.stop == paths:
                task = workers.submit(job, list(gathered.values()), placement().device)
                running[task], gathered = gathered, {}
        add_in_order()
        while running and is_full():
            collect()
    while running:
        collect()
    return totals
