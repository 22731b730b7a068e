import gc
import logging
import os

import pytest
from hypothesis import HealthCheck, settings

from cirheston_cli.core.jit import compiler
from cirheston_cli.core.job import Job
from cirheston_cli.core.walk import stepper
from cirheston_cli.display.figures import page
from tests.support import processes, shortcuts

# The command itself makes these two settings. The first reaches the processes of pytest-xdist.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(500_000)
# With these, glibc keeps freed arrays for the next ones, and spares the workers many page faults.
os.environ.setdefault("MALLOC_MMAP_THRESHOLD_", str(2**28))
os.environ.setdefault("MALLOC_TRIM_THRESHOLD_", str(2**29))
shortcuts.keep_compiled_plugins()
shortcuts.sketch_figures()
shortcuts.shorten_trials()
shortcuts.share_references()

settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=40,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.register_profile("thorough", settings.get_profile("seeded"), max_examples=300)
settings.load_profile("seeded")


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture(autouse=True)
def _without_shortcuts(request, monkeypatch):
    if request.node.get_closest_marker("real_figures"):
        monkeypatch.setattr(page, "saved", shortcuts.REAL_FIGURE)
        monkeypatch.setattr(page, "render", shortcuts.REAL_FILE)
    if request.node.get_closest_marker("real_compiler"):
        monkeypatch.setattr(stepper, "specialise", compiler.specialise)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    processes.kill_all()
    logging.getLogger("cirheston_cli").handlers = []
    logging.getLogger("cirheston_cli").setLevel(logging.NOTSET)


@pytest.fixture
def computed(monkeypatch):
    """The paths that have been walked since it was last cleared."""
    paths, walk = [], Job.run

    def counting(job, chunk, *more):
        paths.extend(job.first_path + path for path in chunk)
        return walk(job, chunk, *more)

    monkeypatch.setattr(Job, "run", counting)
    return paths
