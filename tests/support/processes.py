"""Real processes that start at once.

A new interpreter takes seconds to import numba, pandas and Dask. These processes are forked from a
server that has done so already, in `warm_start.py`.
"""

import multiprocessing
import os
import shlex
import sys
import tempfile
import time
from pathlib import Path

from cirheston_cli.cli import main

FORKED = multiprocessing.get_context("forkserver")
FORKED.set_forkserver_preload(["tests.support.warm_start"])
# A test gives up on a process after this long. It is no measure of speed.
_PATIENCE_SECONDS = 120


class Process:
    """Calls a function in a process of its own, and keeps what it prints to standard error."""

    def __init__(self, function, *arguments):
        handle, self._log = tempfile.mkstemp(dir=Path.cwd().parent, suffix=".log")
        os.close(handle)
        self._process = FORKED.Process(target=_logged, args=(self._log, function, *arguments))
        self._process.start()

    @property
    def messages(self):
        return Path(self._log).read_text()

    def is_alive(self):
        return self._process.is_alive()

    def send_signal(self, number):
        os.kill(self._process.pid, number)

    def kill(self):
        self._process.kill()
        self._process.join()

    def wait_until(self, condition):
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while not condition():
            assert self.is_alive(), self.messages
            assert time.monotonic() < deadline
            time.sleep(0.005)

    def finish(self, exits=0):
        """Its messages, once it has ended in this way."""
        self._process.join(_PATIENCE_SECONDS)
        assert self._process.exitcode == exits, self.messages
        assert "Traceback" not in self.messages, self.messages
        return self.messages


def _logged(log, function, *arguments):
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    os.dup2(os.open(log, os.O_WRONLY | os.O_APPEND), sys.stderr.fileno())
    function(*arguments)


def start(line, prepare=None):
    """The command as a process, which first calls `prepare`."""
    return Process(_command, line, prepare)


def _command(line, prepare):
    if prepare:
        prepare()
    sys.argv = ["cirheston", *shlex.split(line)]
    main.run()


def forget_the_package():
    """The next import of it in this process starts afresh."""
    for name in [name for name in sys.modules if name.partition(".")[0] == "cirheston_cli"]:
        del sys.modules[name]


def chunk_files(folder):
    return sorted(Path(folder).glob("chunks/*.sums"))


def wait_for_chunks(process, folder, count):
    process.wait_until(lambda: len(chunk_files(folder)) >= count)


def kill_all():
    for process in FORKED.active_children():
        process.kill()
        process.join()
