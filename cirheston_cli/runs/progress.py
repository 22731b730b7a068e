"""A progress bar for long work, on a terminal or in a notebook."""

import logging
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from tqdm import tqdm

log = logging.getLogger(__name__)


def in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


@contextmanager
def progress_bar(done: int, total: int, unit: str) -> Iterator[Callable[[int], object]]:
    """Yields the function that moves it on. Work of under half a second shows none."""
    on_terminal = sys.stderr is not None and sys.stderr.isatty() and log.isEnabledFor(logging.INFO)
    if not (on_terminal or in_notebook()):
        yield lambda count: None
        return
    shape = "{percentage:3.0f}%|{bar}| {n:,}/{total:,} {unit}, {elapsed} spent, {remaining} left"
    # A terminal may have no size, as NUL on Windows, or a width of zero, as in a container.
    columns = 0
    with suppress(OSError, ValueError):
        columns = os.get_terminal_size(sys.stderr.fileno()).columns if on_terminal else 0
    bar = tqdm(
        initial=done,
        total=total,
        unit=unit,
        bar_format=shape,
        # A notebook would paint standard error red.
        file=sys.stderr if on_terminal else sys.stdout,
        leave=not on_terminal,
        delay=0.5,
        smoothing=0.05,
        ncols=min(columns or 80, 100) - 1,
        nrows=20,
    )
    with bar, ExitStack() as stack:
        # In a notebook without widgets, this import alone would warn.
        if on_terminal:
            from tqdm.contrib.logging import logging_redirect_tqdm

            stack.enter_context(logging_redirect_tqdm([logging.getLogger("cirheston_cli")]))
        yield bar.update
