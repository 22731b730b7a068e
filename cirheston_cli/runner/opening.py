"""Results from a run's folder, or from a table of errors."""

import logging
from contextlib import suppress
from pathlib import Path

from cirheston_cli.earlier.format_1 import results_for
from cirheston_cli.output.notes import with_remarks
from cirheston_cli.problems import InputError, RunError
from cirheston_cli.questions.errors.error_file import read_errors
from cirheston_cli.reading.tables import Columns
from cirheston_cli.results.base import Results
from cirheston_cli.results.errors import TableResults
from cirheston_cli.results.of_a_run import RunResults
from cirheston_cli.runner.kinds import kind_of
from cirheston_cli.runner.reader import read_run
from cirheston_cli.runs import manifest as manifests
from cirheston_cli.study.catalog import exists
from cirheston_cli.study.plan import MAIN

log = logging.getLogger(__name__)

# Each of these files stands for the run's folder that it lies in.
_OF_A_RUN = (manifests.NAME, "bias.csv", "advice.csv", "price.csv", "verdict.csv")


def open_source(
    path: Path, fit: tuple[int, int] | None = None, columns: Columns | None = None
) -> Results:
    if path.name in _OF_A_RUN and exists(path) and exists(path.parent / manifests.NAME):
        path = path.parent
    if not exists(path / manifests.NAME) and exists(path / "errors.csv"):
        path /= "errors.csv"
    if exists(path) and path.is_dir():
        results = _open_folder(path, fit)
        if MAIN in results.run.samples:
            log.info(results.basis)
        return results
    errors = read_errors(path, columns or Columns())
    # A table still in its run's folder gets that run's covariances and fit window.
    errors.attrs = {"fit": None}
    with suppress(InputError, RunError):
        if (neighbour := _open_folder(path.parent, None).errors) is not None:
            errors.attrs = neighbour.attrs
    return TableResults(with_remarks(errors), path, fit)


def _open_folder(path: Path, fit: tuple[int, int] | None) -> RunResults:
    run = read_run(path)
    return results_for(run, kind_of(run.study, (run.manifest or {})["kind"]).results)(run, fit)
