"""What only the program as a whole may do: handle signals, and set up its streams."""

import gc
import io
import os
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress

# Shells expect this exit code after Ctrl-C.
INTERRUPTED = 130
# A run gets this long to note in its manifest that it was interrupted.
_GRACE_SECONDS = 1.2


class Interrupted(BaseException):
    """Ctrl-C or SIGTERM. click would turn a KeyboardInterrupt into exit code 1."""


def as_the_whole_process(main: Callable[[], object]) -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A table that goes to a file is UTF-8, whatever the locale.
            redirected = stream is sys.stdout and not stream.isatty()
            stream.reconfigure(encoding="utf-8" if redirected else None, errors="backslashreplace")
    # Idle BLAS threads would compete with the workers; nothing here needs them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing numba and pandas makes a million lasting objects; collecting among them is waste.
    gc.set_threshold(200_000)
    signalled, leaving = threading.Event(), threading.Lock()

    def leave() -> None:
        # The timer and the main thread may both get here, and only the first goes on.
        leaving.acquire()
        message = "\nInterrupted. Finished chunks are kept: run the same command again to go on.\n"
        with suppress(OSError):
            os.write(2, message.encode())
        os._exit(INTERRUPTED)

    def interrupt(*_: object) -> None:
        if signalled.is_set():
            return
        signalled.set()
        # A library can swallow the exception, or be slow to unwind. A run's folder is safe
        # against an exit at any moment, so do not wait long.
        threading.Timer(_GRACE_SECONDS, leave).start()
        raise Interrupted

    signal.signal(signal.SIGINT, interrupt)
    signal.signal(signal.SIGTERM, interrupt)
    try:
        main()
    finally:
        if signalled.is_set():
            leave()
        # This spares the interpreter a last collection among all those objects.
        gc.freeze()
