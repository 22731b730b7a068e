"""What runs on a Dask worker.

This file is sent as text, with bytes and numbers as its arguments, and imports the package late.
So the scheduler needs no cirheston, and a worker without it, with another version of it, or on
another Python can say so before it unpickles a job.
"""

import pickle
import sys

DONE, FAILED, REFUSED = "done", "failed", "refused"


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
    parts = f"core {source_hash()}, numba {numba.__version__}, {python}"
    return f"cirheston {cirheston_cli.__version__} ({parts})"


def run_chunk(
    wanted_build: str, job: bytes, first: int, stop: int, start: "bytes | None"
) -> "tuple[str, object]":
    """The chunk's sums, or why there are none."""
    if build() != wanted_build:
        from distributed import get_worker

        return REFUSED, (get_worker().address, build())
    import numpy as np

    from cirheston_cli.core.walk.layout import StepFailed

    sums = None if start is None else np.frombuffer(start, "<f8").astype(np.float64)
    try:
        return DONE, pickle.loads(job).run(range(first, stop), sums).astype("<f8").tobytes()
    except StepFailed as error:
        return FAILED, str(error)
