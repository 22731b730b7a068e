"""Runs a study into its folder, going on from whatever is there."""

import logging
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from cirheston_cli.execution.chunks import Workers, compute
from cirheston_cli.store.folder import RunFolder
from cirheston_cli.study.run import Run

log = logging.getLogger(__name__)


def run_into(folder: RunFolder, workers: Workers) -> Run:
    plan, paths = folder.plan, folder.plan.study.paths
    stored = folder.chunks.paths_listed(paths, folder.chunk_size)
    if stored:
        log.info("Found %s of %s paths in %s.", f"{stored:,}", f"{paths:,}", folder.path)
    with folder.running(stored) as on_stored, _progress_bar(stored, paths) as on_shown:

        def on_paths(count: int) -> None:
            on_stored(count)
            on_shown(count)

        totals = compute(plan.job, paths, folder.chunk_size, workers, folder.chunks, on_paths)
        folder.chunks.save_totals(paths, totals)
    return Run(plan, totals, paths)


@contextmanager
def _progress_bar(done: int, paths: int) -> Iterator[Callable[[int], object]]:
    if not (sys.stderr.isatty() and log.isEnabledFor(logging.INFO)):
        yield lambda count: None
        return
    from tqdm import tqdm
    from tqdm.contrib.logging import logging_redirect_tqdm

    shape = "{percentage:3.0f}%|{bar}| {n:,}/{total:,} paths, {elapsed} spent, {remaining} left"
    # A terminal that reports no size, as in a container, would get no bar.
    columns = min(os.get_terminal_size(sys.stderr.fileno()).columns or 80, 100)
    bar = tqdm(
        initial=done,
        total=paths,
        bar_format=shape,
        leave=False,
        delay=0.5,
        smoothing=0.05,
        ncols=columns - 1,
        nrows=20,
    )
    with bar, logging_redirect_tqdm([logging.getLogger("cirheston_cli")]):
        yield bar.update
