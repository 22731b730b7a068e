"""What runs on a Dask worker.

This file is sent by value and imports the package late. So the scheduler needs no cirheston,
and a worker with another version can say so before it unpickles a job.
"""

import pickle
from typing import Any


def build() -> str:
    """Names the code that would compute a chunk here."""
    try:
        import numba

        import cirheston_cli
        from cirheston_cli.core.jit.compiler import source_hash
    except ImportError:
        return "no cirheston"
    return (
        f"cirheston {cirheston_cli.__version__} (core {source_hash()}, numba {numba.__version__})"
    )


def run_chunk(wanted_build: str, job: bytes, first: int, stop: int, start: Any) -> Any:
    """The chunk's sums, or this worker's build if it is not the one wanted."""
    if build() != wanted_build:
        return build()
    return pickle.loads(job).run(range(first, stop), start)
