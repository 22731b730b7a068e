"""What can be shown of the kernels themselves without a GPU."""

import inspect
import os
import re
import subprocess
import sys
from types import SimpleNamespace

import numba
import numpy as np
import pytest

from cirheston_cli import RunError
from cirheston_cli.core.gpu import check, cuda, growing, observing, stepping, walker
from cirheston_cli.core.job import Piece
from tests.gpu.jobs import JOBS, agree, errors, on_the_device, prices
from tests.support.commands import ROOT
from tests.support.devices import Processor, use_in_the_simulator

pytestmark = pytest.mark.kernels


class ToPtx(Processor):
    """It compiles each kernel for an H100, and runs none."""

    def __init__(self):
        super().__init__()
        self.ptx = {}

    def empty(self, *shape):
        return np.zeros(shape)

    def launch(self, thread, extents, *arguments, cache=True):
        from numba.cuda import compile_ptx

        if thread.__name__ not in self.ptx:
            signature = numba.int64, numba.typeof(arguments)
            self.ptx[thread.__name__], _ = compile_ptx(cuda.kernel_of(thread), signature, cc=(9, 0))


def test_every_kernel_compiles_to_exact_float64_without_atomics(monkeypatch):
    h100 = SimpleNamespace(compute_capability=(9, 0))
    monkeypatch.setattr("numba.cuda.dispatcher.get_current_device", lambda: h100)
    device, stop = ToPtx(), np.zeros(1, dtype=np.int64)
    for job in (make() for make in JOBS.values()):
        sums = job.unpack(np.zeros((1, job.size)))
        walker.walked(device, 1, job.walks[0], walker.Tiles.of([range(1)]), sums, stop, False)

    written = {
        name
        for module in (growing, observing, stepping)
        for name, function in inspect.getmembers(module, inspect.isfunction)
        if function.__module__ == module.__name__ and function.__code__.co_argcount > 4
        if name[0] != "_"
    }
    assert len(written) == 8 and written < set(device.ptx)
    for name, ptx in device.ptx.items():
        assert ".entry" in ptx and not re.search(r"\b(atom|red)\.|(sqrt|div)\.approx", ptx), name
        assert "sqrt.rn.f64" in ptx or name in written


def in_the_simulator():
    use_in_the_simulator()
    # The simulator polls its threads, and would keep each from Python's lock for milliseconds.
    sys.setswitchinterval(1e-5)
    pieces = [Piece(range(66)), Piece(range(500, 503))]
    for job in (
        errors(levels=(0, 1)),
        errors(schemes="foster", levels=0, norms="max, sup"),
        prices(schemes="FTE", levels=0, models="model3", strikes=110),
    ):
        assert agree(on_the_device(cuda.the_gpu(), job, pieces), job, pieces)
    print("They agree.")


def test_the_launches_pass_in_the_simulator():
    program = f"from {__name__} import in_the_simulator; in_the_simulator()"
    environment = os.environ | {"NUMBA_ENABLE_CUDASIM": "1"}
    ended = subprocess.run(
        [sys.executable, "-c", program], cwd=ROOT, env=environment, capture_output=True, text=True
    )
    assert ended.stdout == "They agree.\n", ended.stderr


@pytest.mark.parametrize(
    ("module", "thread", "right", "wrong", "job"),
    [
        (growing, "grow", "first_node + node", "node", "an Euler reference"),
        (growing, "grow", "first_paths[tile] + lane", "first_paths[tile]", "minimal errors"),
        (growing, "grow_areas", "before + k", "k", "uneven steps"),
        (observing, "tally", "before + k", "k", "continuous payoffs"),
        (observing, "track_sup", "fine_steps // steps", "1", "a fine grid"),
        (observing, "add_watched_gaps", "(LANES, turn)", "(1, turn)", "uneven steps"),
        (observing, "add_terminal_gaps", "partners[second]", "partners[first]", "uneven steps"),
    ],
)
def test_a_wrong_index_shows_in_the_sums_and_stops_a_run(
    module, thread, right, wrong, job, monkeypatch, small_blocks
):
    source, names = inspect.getsource(getattr(module, thread)), dict(vars(module))
    assert right in source
    exec(source.replace(right, wrong), names)
    names[thread].__name__ += f"_with_{abs(hash(wrong))}"
    monkeypatch.setattr(module, thread, names[thread])
    job, device = JOBS[job](), Processor()
    assert not agree(on_the_device(device, job), job)
    with pytest.raises(RunError, match=r"The GPU \(a stand-in\) and the processor disagree on"):
        check.require_agreement(device, job, np.zeros(1, dtype=np.int64))
