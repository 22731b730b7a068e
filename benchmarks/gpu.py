"""The paper's study on a GPU, beside its square-root floor and JAX. `make gpu` runs this."""

import math
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd
from numba import cuda

from benchmarks.product import main_job
from benchmarks.timing import Rounds, Trial, figures, per
from cirheston_cli import Study
from cirheston_cli.core.gpu.cuda import Cuda, the_gpu
from cirheston_cli.core.job import Job
from cirheston_cli.display.text_formats import render
from cirheston_cli.runs.chunks import compute
from cirheston_cli.runs.gpu import ThreadsAndGpu

PAPER, CHUNK_SIZE = Study(), 256
_FLOOR_THREADS, _FLOOR_PASSES = 2**22, 2**11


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


def main() -> None:
    job = main_job(PAPER)
    steps = PAPER.paths * job.steps_per_path
    ours = sampling(job, PAPER.paths)
    started = time.perf_counter()
    ThreadsAndGpu().place(job, PAPER.paths)
    check = time.perf_counter() - started
    rounds = Rounds({"ours": ours, "floor": floor_trial(steps), "JAX": jax_trial()}, 5)
    commands = {"reproduce": "reproduce", "minimal-error": "minimal-error minimal"}
    commands["reproduce, with all three norms"] = "simulate paper --norm terminal,max,sup"
    whole = {name: command(f"{line} --device cuda") for name, line in commands.items()}
    Rounds(whole, 1)  # This compiles them.
    of_commands = Rounds(whole, 3)
    seconds = {"The paper's sampling": rounds.median("ours"), "The check of one tile": check}
    seconds |= {"Its square-root floor": rounds.median("floor"), "JAX": rounds.median("JAX")}
    seconds |= {name: of_commands.median(name) for name in whole}
    ratios = {
        "The sampling over its floor": rounds.ratio("ours", "floor"),
        "JAX over the sampling": rounds.ratio("JAX", "ours"),
    }
    tables = [figures(the_gpu().name, "Seconds", seconds, ""), figures("Ratios", "Ratio", ratios)]
    print(render([*tables, figures("Kernels", "Seconds", profile(ours), "")], "markdown"))


if __name__ == "__main__":
    main()
