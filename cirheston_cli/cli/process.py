"""What only the program as a whole may do: handle signals, and set up its streams."""

import gc
import io
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from cirheston_cli.core.plugins_at_work import names_at_work

# Shells expect this exit code after Ctrl-C.
INTERRUPTED = 130
# A run gets this long to note in its manifest that it was interrupted.
_GRACE_SECONDS = 1.2
_SIGNALS = (signal.SIGINT, signal.SIGTERM)


class Interrupted(BaseException):
    """Ctrl-C or SIGTERM. click would turn a KeyboardInterrupt into exit code 1."""


def as_the_whole_process(main: Callable[[], object]) -> None:
    _keep_standard_output_for_results()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A table that goes to a file is UTF-8, whatever the locale.
            redirected = stream is sys.stdout and not stream.isatty()
            stream.reconfigure(encoding="utf-8" if redirected else None, errors="backslashreplace")
    # Idle BLAS threads would compete with the workers; nothing here needs them.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # A notebook hands its own backend down, without which matplotlib cannot even be imported.
    os.environ.pop("MPLBACKEND", None)
    # Importing numba and pandas makes a million lasting objects; collecting among them is waste.
    gc.set_threshold(500_000)
    interruption = _Interruption()
    try:
        main()
    finally:
        if interruption.has_come:
            interruption.leave()
        # A plugin may still print as the interpreter exits.
        sys.stdout = sys.stderr
        # This spares the interpreter a last collection among all those objects.
        gc.freeze()


def _keep_standard_output_for_results() -> None:
    """A plugin's C code and its child processes write to descriptor 1, which leads to stderr."""
    # Either stream may be closed.
    with suppress(OSError, AttributeError):
        results = os.fdopen(os.dup(sys.stdout.fileno()), "w", encoding=sys.stdout.encoding)
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
        # The width of tables is that of the terminal at the second of these.
        sys.stdout = sys.__stdout__ = results  # type: ignore[misc]


class _Interruption:
    """Ends the process soon after Ctrl-C or SIGTERM, whatever its main thread is doing."""

    def __init__(self) -> None:
        self.has_come = False
        self._plugins: set[str] = set()
        self._leaving = threading.Lock()
        # Python runs a handler only once compiled code has returned, but it writes here at once.
        self._heard, self._told = socket.socketpair()
        self._told.setblocking(False)
        signal.set_wakeup_fd(self._told.fileno())
        threading.Thread(target=self._watch, daemon=True).start()
        for number in _SIGNALS:
            signal.signal(number, self._unwind)

    def leave(self) -> None:
        # The watching thread and the main one may both get here, and only the first goes on.
        self._leaving.acquire()
        message = "\nInterrupted"
        if self._plugins:
            message += f" while the plugin {' or '.join(sorted(self._plugins))} was running"
        message += ". Finished chunks are kept: run the same command again to go on.\n"
        with suppress(OSError):
            os.write(2, message.encode(errors="backslashreplace"))
        os._exit(INTERRUPTED)

    def _unwind(self, *_: object) -> None:
        if not self.has_come:
            self.has_come = True
            self._plugins.update(names_at_work())
            raise Interrupted

    def _watch(self) -> None:
        while self._heard.recv(1)[0] not in _SIGNALS:
            pass
        # A library can swallow the exception, and a compiled step may never return. A run's folder
        # is safe against an exit at any moment, so this does not wait long.
        time.sleep(_GRACE_SECONDS)
        self._plugins.update(names_at_work())
        self.leave()
