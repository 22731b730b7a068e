"""What runs on a Dask worker.

This file is sent as text, with bytes and numbers as its arguments, and imports the package late.
So the scheduler needs no cirheston, and a worker without it, with another version of it, or on
another Python can say so before it unpickles a job.
"""

import pickle
import sys
from typing import Any

# A task fails in a user's code, and it breaks on a worker's GPU.
DONE, FAILED, BROKEN, REFUSED = "done", "failed", "broken", "refused"


def build() -> str:
    """Names the code that would compute a chunk here."""
    # A plugin travels as bytecode, so the version of Python matters too.
    python = f"Python {sys.version_info[0]}.{sys.version_info[1]}"
    try:
        import numba

        import cirheston_cli
        from cirheston_cli.core.jit.compiler import source_hash
    except ImportError:
        return f"no cirheston ({python})"
    parts = f"source {source_hash()}, numba {numba.__version__}, {python}"
    return f"cirheston {cirheston_cli.__version__} ({parts})"


def lack_of_a_gpu() -> str:
    """Why this worker has no GPU to use. It is empty if it has one."""
    from cirheston_cli.core.gpu import cuda
    from cirheston_cli.core.gpu.device import NoGpu

    try:
        cuda.the_gpu()
    except NoGpu as error:
        return str(error)
    return ""


def run(wanted_build: str, task: str, job: bytes, *arguments: Any) -> "tuple[str, object]":
    """What one of the tasks below gives, or why it gives nothing."""
    from distributed import get_worker

    if build() != wanted_build:
        return REFUSED, (get_worker().address, build())
    from cirheston_cli.core.walk.layout import StepFailed
    from cirheston_cli.problems import InputError, RunError

    try:
        return DONE, globals()[task](pickle.loads(job), *arguments)
    except StepFailed as error:
        return FAILED, str(error)
    except (InputError, RunError) as error:
        return BROKEN, f"On the worker at {get_worker().address}: {error}"


def place(job: Any, paths: int, wish: str) -> "tuple[object, ...]":
    from distributed import get_worker

    from cirheston_cli.runs.gpu import of_this_worker

    return tuple(of_this_worker().place(job, paths, wish, get_worker().state.nthreads))


def sums_of(job: Any, sent: "list[tuple[int, int, bytes | None]]", device: str) -> "list[bytes]":
    import numpy as np

    from cirheston_cli.core.job import Piece

    pieces = [
        Piece(
            range(first, stop), None if start is None else np.frombuffer(start, "<f8").astype(float)
        )
        for first, stop, start in sent
    ]
    if device == "cpu":
        sums = [job.run(*piece) for piece in pieces]
    else:
        from cirheston_cli.runs.gpu import of_this_worker

        sums = of_this_worker().sums_of(job, pieces)
    return [one.astype("<f8").tobytes() for one in sums]
