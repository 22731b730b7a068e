"""The server of `processes.py` imports this, and so spares each forked process the same work."""

import gc
import importlib

from cirheston_cli import Study
from cirheston_cli.questions.errors.errors import errors_job
from cirheston_cli.study.plan import Plan
from tests.support.shortcuts import keep_compiled_plugins

for module in (
    "cirheston_cli.cli.running",
    "distributed.cli.dask_scheduler",
    "distributed.cli.dask_worker",
    "pytest",
):
    importlib.import_module(module)
keep_compiled_plugins()
# One path loads the kernels. It runs on this thread, since a fork must find no other.
errors_job(Plan(Study(models="model1", levels=(1, 8)))).run(range(1))
gc.freeze()
