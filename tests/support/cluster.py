"""A real `dask scheduler` and real `dask worker` processes, on loopback only."""

import os
import re
import sys

from tests.support.processes import Process, forget_the_package

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def without_cirheston():
    forget_the_package()
    sys.modules["cirheston_cli"] = None


def dask_command(name, arguments, home, prepare):
    from distributed.cli import dask_scheduler, dask_worker

    os.chdir(home)
    if prepare:
        prepare()
    {"scheduler": dask_scheduler, "worker": dask_worker}[name].main([*arguments, *LOOPBACK])


class Dask:
    """Each process has a folder of its own, and so shares no file with the run."""

    def __init__(self, folders):
        self._folders = folders
        # A scheduler needs no cirheston.
        self.scheduler = self._start("scheduler", ["--port", "0"], without_cirheston)
        announcement = re.compile(r"Scheduler at: +(tcp://\S+)\n")
        self.scheduler.wait_until(lambda: announcement.search(self.scheduler.messages))
        self.address = announcement.search(self.scheduler.messages)[1]

    def add_worker(self, prepare=None):
        worker = self._start("worker", [self.address, "--nthreads", "1", "--no-nanny"], prepare)
        worker.wait_until(lambda: "Registered to" in worker.messages)
        return worker

    def _start(self, name, arguments, prepare):
        return Process(dask_command, name, arguments, self._folders.mktemp(name), prepare)
