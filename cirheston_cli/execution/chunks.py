"""Splits the paths into chunks, computes the missing ones, and adds them up in order."""

from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from cirheston_cli.core.job import Job
from cirheston_cli.core.tile import Floats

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


class Workers(Protocol):
    needs: ClassVar[Needs]

    @property
    def capacity(self) -> int:
        """How many chunks may be in flight."""

    def submit(self, job: Job[Any], paths: range, start: Floats | None) -> Future[Floats]:
        """Begin to add the sums of these paths to `start`."""

    def result(self, future: Future[Floats]) -> Floats: ...

    def poll(self) -> None:
        """Called again and again while chunks are awaited. It raises if none can come any more."""


class Store(Protocol):
    def load(self, chunk: range) -> tuple[int, Floats | None]:
        """How many of the chunk's first paths are stored, and their sums."""

    def save(self, chunk: range, sums: Floats) -> None: ...


def chunks_of(paths: int, chunk_size: int) -> Iterator[range]:
    return (range(first, min(first + chunk_size, paths)) for first in range(0, paths, chunk_size))


def compute(
    job: Job[Any],
    paths: int,
    chunk_size: int,
    workers: Workers,
    store: Store | None = None,
    on_paths: Callable[[int], object] = lambda count: None,
) -> Floats:
    """The sums of all paths. `on_paths` is told how many each newly computed chunk added.

    Chunks finish in any order, but are added in the order of their paths. That is why the number
    of workers and interruptions change no bit of the result.
    """
    totals = np.zeros(job.size)
    paths_added = 0
    # Each running chunk is listed with the count of its paths that were not stored.
    running: dict[Future[Floats], tuple[range, int]] = {}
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
            chunk, new_paths = running.pop(future)
            sums = workers.result(future)
            if store:
                store.save(chunk, sums)
            waiting[chunk.start] = chunk, sums
            on_paths(new_paths)
        add_in_order()
        if running:
            workers.poll()

    def is_full() -> bool:
        # One slow chunk must not let finished ones pile up in memory.
        capacity = workers.capacity
        return len(running) >= capacity or len(waiting) >= _MOST_WAITING * capacity

    for chunk in chunks_of(paths, chunk_size):
        stored, sums = store.load(chunk) if store else (0, None)
        if sums is not None and stored == len(chunk):
            waiting[chunk.start] = chunk, sums
        else:
            future = workers.submit(job, chunk[stored:], sums)
            running[future] = chunk, len(chunk) - stored
        add_in_order()
        while running and is_full():
            collect()
    while running:
        collect()
    return totals
