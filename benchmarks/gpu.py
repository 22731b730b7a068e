"""A GPU beside its square-root floor, JAX and the machine's own cores. `make gpu` runs this."""

import math
import os
import subprocess
import sys
import tempfile
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd
from numba import cuda

from benchmarks.product import CORES, main_job
from benchmarks.timing import Rounds, Trial, figures, per
from cirheston_cli import Study
from cirheston_cli.core.gpu.cuda import Cuda, the_gpu
from cirheston_cli.core.job import Job
from cirheston_cli.display.text_formats import Number, Table, render
from cirheston_cli.runs.chunks import compute
from cirheston_cli.runs.gpu import ThreadsAndGpu
from cirheston_cli.runs.manifest import cpu_name

PAPER, CHUNK_SIZE = Study(), 256
_FLOOR_THREADS, _FLOOR_PASSES = 2**22, 2**11
COMMANDS = [
    "reproduce",
    "simulate paper --norm terminal,max,sup",
    "minimal-error minimal",
    "bias --model model5 --scheme FTE,QE-M --payoff asian-put --strike 100 --fixings 12 "
    "--levels 0..5 --paths 1e6",
]


@cuda.jit
def _roots(values: Any) -> None:
    """Four chains of roots in each thread, and nothing else."""
    a = values[cuda.grid(1)]
    b, c, d = a + 1, a + 2, a + 3
    for _ in range(_FLOOR_PASSES):
        a, b, c, d = math.sqrt(a), math.sqrt(b), math.sqrt(c), math.sqrt(d)
    values[cuda.grid(1)] = a + b + c + d


def floor_trial(steps: int) -> Trial:
    """The seconds of one root for each of so many steps."""
    values = cuda.to_device(np.random.default_rng(1).uniform(0.01, 1, _FLOOR_THREADS))

    def roots() -> None:
        _roots[_FLOOR_THREADS // 256, 256](values)
        cuda.synchronize()

    roots()
    return per(4 * _FLOOR_THREADS * _FLOOR_PASSES / steps, roots)


def sampling(job: Job, paths: int) -> Trial:
    """From the job to its sums, with the check of one tile done before."""
    workers = ThreadsAndGpu()
    compute(job, CHUNK_SIZE, CHUNK_SIZE, workers)
    return per(1, lambda: compute(job, paths, CHUNK_SIZE, workers))


def profile(trial: Trial) -> dict[str, float]:
    """The device's seconds in each kernel, from events around its launches."""
    launch, events = Cuda.launch, []

    def timed(device: Cuda, thread: Any, *given: Any, **options: Any) -> None:
        events.append((thread.__name__.partition("_euler")[0], cuda.event(), cuda.event()))
        events[-1][1].record()
        launch(device, thread, *given, **options)
        events[-1][2].record()

    Cuda.launch = timed
    trial()
    Cuda.launch = launch
    cuda.synchronize()
    seconds = Counter()
    for name, before, after in events:
        seconds[name] += before.elapsed_time(after) / 1000
    return dict(seconds.most_common())


def command(arguments: str) -> Trial:
    def run() -> None:
        line = [sys.executable, "-m", "cirheston_cli", *arguments.split(), "--out"]
        with tempfile.TemporaryDirectory() as folder:
            subprocess.run([*line, folder], check=True, capture_output=True)

    return per(1, run)


def jax_trial() -> Trial:
    # Otherwise JAX would take most of the device's memory for itself.
    os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"
    from benchmarks import jax_scan

    errors = jax_scan.compiled(PAPER)
    ours = pd.read_csv("results/paper/errors.csv")
    # It has other random numbers, so the two differ by sqrt(2) standard errors.
    misses = (errors().ravel() - ours["error"]) / (math.sqrt(2) * ours["stderr"])
    print(
        f"JAX's {len(misses)} errors are within {misses.abs().max():.1f} standard errors of ours."
    )
    assert misses.abs().max() < 5
    return per(1, errors)


def whole_commands() -> Table:
    rows = []
    for line in COMMANDS:
        trials = {device: command(f"{line} --device {device}") for device in ("cuda", "cpu")}
        trials["cuda"]()  # This compiles for both, since the processor checks the GPU.
        rounds = Rounds(trials, 3)
        found = rounds.median("cuda"), rounds.median("cpu"), rounds.ratio("cpu", "cuda")
        rows.append([line, *(Number(f"{one:.1f}") for one in found)])
    columns = ["Command", "Seconds with the GPU", f"On {CORES} cores", "Gain"]
    return Table(f"{the_gpu().name} and {cpu_name()}", columns, rows)


def the_papers_sampling() -> list[Table]:
    job = main_job(PAPER)
    ours, floor = sampling(job, PAPER.paths), floor_trial(PAPER.paths * job.steps_per_path)
    rounds = Rounds({"Ours": ours, "Its floor": floor, "JAX": jax_trial()}, 5)
    seconds = {name: rounds.median(name) for name in ("Ours", "Its floor", "JAX")}
    ratios = {
        "Ours over its floor": rounds.ratio("Ours", "Its floor"),
        "JAX over ours": rounds.ratio("JAX", "Ours"),
    }
    return [
        figures("The paper's sampling", "Seconds", seconds, ""),
        figures("Ratios", "Ratio", ratios),
        figures("Kernels", "Seconds", profile(ours), ""),
    ]


def main() -> None:
    print(render([whole_commands()], "markdown"))
    print(render(the_papers_sampling(), "markdown"))


if __name__ == "__main__":
    main()
