"""A real `dask scheduler` and real `dask worker` processes, on loopback only."""

import json
import re
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

from cirheston_cli import __version__
from tests.support.commands import ROOT, SMALL, finish, refusal, run, start, wait_for_chunks, write

LONG = "simulate --model model1 --levels 1..12 --paths 20000 --chunk-size 128"
PLUGIN = ROOT / "configs" / "plugins" / "ninomiya_victoir.py"
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def hide_cirheston(home):
    """A process that starts here finds this module first, as if none were installed."""
    write(home / "cirheston_cli.py", "raise ModuleNotFoundError('cirheston_cli')")


class Dask:
    def __init__(self, folder, bare=False):
        self.folder, self.processes = folder, []
        file = folder / "scheduler.json"
        if bare:
            hide_cirheston(folder)
        self.scheduler = self._start(folder, "scheduler", "--port", "0", "--scheduler-file", file)
        self.address = self._until(lambda: json.loads(file.read_text())["address"])

    def add_worker(self, bare=False):
        """In a folder of its own: it shares no file with the run."""
        home = self.folder / f"worker{len(self.processes)}"
        home.mkdir(exist_ok=True)
        if bare:
            hide_cirheston(home)
        worker = self._start(home, "worker", self.address, "--nthreads", "1", "--no-nanny")
        self._until(lambda: "Registered to" in (home / "log").read_text())
        return worker

    def _start(self, home, *arguments):
        with (home / "log").open("w") as log:
            command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
            self.processes.append(subprocess.Popen(command, cwd=home, stdout=log, stderr=log))
        return self.processes[-1]

    def _until(self, answer):
        for _ in range(1200):
            try:
                if found := answer():
                    return found
            except (OSError, ValueError):
                pass
            time.sleep(0.05)
        raise TimeoutError


@pytest.fixture
def dask(tmp_path_factory):
    cluster = Dask(tmp_path_factory.mktemp("dask"), bare=True)  # a scheduler needs no cirheston
    yield cluster
    for process in cluster.processes:
        process.kill()
        process.wait()


def same_file(name):
    return Path("r", name).read_bytes() == Path("local", name).read_bytes()


def test_a_worker_killed_in_the_middle_changes_no_byte(dask):
    run(f"{LONG} --out local")
    doomed, _ = dask.add_worker(), dask.add_worker()
    process = start(f"{LONG} --scheduler {dask.address} --out r")
    wait_for_chunks(process, "r", 10)
    doomed.kill()
    assert process.poll() is None
    finish(process)
    assert same_file("errors.csv")


def test_a_plugin_a_payoff_a_top_up_and_copies_reach_the_workers(dask):
    dask.add_worker()
    shutil.copy(PLUGIN, "mine.py")
    command = f"bias {SMALL} --plugin mine.py --payoff asian-put --strike 100 --chunk-size 200"
    run(f"{command} --out local")
    run(f"{command} --paths 250 --scheduler {dask.address} --out r")
    run(f"{command} --scheduler {dask.address} --out r")
    assert same_file("bias.csv")

    command = "minimal-error --model model5 --levels 2..3 --copies 4 --paths 200 --chunk-size 64"
    run(f"{command} --out local/minimal")
    run(f"{command} --scheduler {dask.address} --out r/minimal")
    assert same_file("minimal/totals.sums")

    command = f"simulate {SMALL} --scheme foster --plugin two-step --plugin numpy-milstein"
    run(f"{command} --chunk-size 200 --out local/forms")
    run(f"{command} --chunk-size 200 --scheduler {dask.address} --out r/forms")
    assert same_file("forms/totals.sums")


def test_a_users_payoff_advice_and_a_price_reach_the_workers(dask):
    dask.add_worker()
    write("own.py", "def payoff(s, strike, m): return abs(s.mean(axis=1) - strike)")
    terms = "--model model1 --scheme FTE+ijk --plugin own.py --fixings 4 --strike 100"
    for command, file in [
        (f"advise {terms} --tolerance 0.2 --levels 0..3 --paths 30", "bias.csv"),
        (f"price {terms} --rmse 0.05", "price.csv"),
    ]:
        for folder in ("r", "local"):
            shutil.rmtree(folder, ignore_errors=True)
        run(f"{command} --out local")
        run(f"{command} --scheduler {dask.address} --out r")
        assert same_file(file) and list(Path("r/parts").iterdir())
    write("own.py", "def payoff(s, strike, m): return s")
    failed = run(f"bias {terms} --levels 0 --scheduler {dask.address}", exits=1)
    assert "the payoff own returned the shape" in failed.stderr


def test_a_worker_without_cirheston_that_joins_is_named_and_lives_on(dask):
    process = start(f"simulate {SMALL} --scheduler {dask.address} --out r")
    assert "no workers yet" in process.stderr.readline()
    worker = dask.add_worker(bare=True)
    assert re.search(
        r"worker at tcp://127.0.0.1:\d+, which joined, has no cirheston", finish(process, exits=1)
    )
    assert worker.poll() is None


def test_a_cluster_gets_larger_chunks():
    def chunk_size(more):
        printed = run(f"simulate --model model1 --levels 1..6 --paths 1e7 --dry-run {more}").stdout
        return int(re.search(r"chunk_size: (\d+)", printed)[1])

    assert chunk_size("--scheduler tcp://127.0.0.1:1") >= 16 * chunk_size("")


@pytest.mark.parametrize("fate", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "frozen"])
def test_a_lost_scheduler_ends_the_run_and_it_goes_on_locally(dask, fate):
    run(f"{LONG} --out local")
    dask.add_worker()
    process = start(f"{LONG} --scheduler {dask.address} --out r")
    wait_for_chunks(process, "r", 3)
    dask.scheduler.send_signal(fate)
    assert "Lost the scheduler" in finish(process, exits=1)
    run(f"{LONG} --out r")
    assert same_file("errors.csv")


def test_a_worker_with_another_version_is_refused(dask):
    copy = shutil.copytree(ROOT / "cirheston_cli", dask.folder / "worker1" / "cirheston_cli")
    write(copy / "__init__.py", (copy / "__init__.py").read_text().replace(__version__, "0.0.1"))
    dask.add_worker()
    message = finish(start(f"simulate {SMALL} --scheduler {dask.address} --out r"), exits=1)
    assert "has cirheston 0.0.1" in message
    assert not Path("r").exists()


@pytest.mark.parametrize("accepts_the_connection", [False, True])
def test_a_scheduler_that_does_not_answer(accepts_the_connection):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        if accepts_the_connection:
            unused.listen()
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        message = finish(start(f"simulate {SMALL} --scheduler {address} --out r"), exits=1)
    assert message.startswith(f"Error: No Dask scheduler answers at {address}")
    assert not Path("r").exists()


def test_without_dask_one_line_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    [line] = refusal(f"simulate {SMALL} --scheduler tcp://127.0.0.1:1").splitlines()
    assert "pip install" in line
