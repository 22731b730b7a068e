"""What runs on a Dask worker.

This file is sent as text, with text and bytes as its arguments, and imports the package late. So
the scheduler needs no cirheston, and a worker without it, with another version of it, or on
another Python can say so before it unpickles anything.
"""

import pickle
import sys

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


def run(wanted_build: str, task: bytes, job: bytes) -> "tuple[str, object]":
    """What the task gives for the job, or why it gives nothing."""
    from distributed import get_worker

    if build() != wanted_build:
        return REFUSED, (get_worker().address, build())
    from cirheston_cli.core.walk.layout import StepFailed
    from cirheston_cli.problems import InputError, RunError

    try:
        return DONE, pickle.dumps(pickle.loads(task)(pickle.loads(job)))
    except StepFailed as error:
        return FAILED, str(error)
    except (InputError, RunError) as error:
        return BROKEN, f"On the worker at {get_worker().address}: {error}"
