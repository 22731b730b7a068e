"""Running a study, and opening one that has run."""

import logging
from pathlib import Path
from typing import Any

import pandas as pd

from cirheston_cli.exact.amounts import Amount
from cirheston_cli.problems import InputError
from cirheston_cli.questions.advice.question import ADVICE
from cirheston_cli.questions.bias.question import BIAS
from cirheston_cli.questions.errors.question import ERRORS
from cirheston_cli.questions.minimal.question import MINIMAL_ERROR
from cirheston_cli.questions.price.question import PRICES
from cirheston_cli.questions.question import Question
from cirheston_cli.questions.registry import question_of
from cirheston_cli.runner.results import Results
from cirheston_cli.runner.running import run_study
from cirheston_cli.runner.setup import Where
from cirheston_cli.runner.sources import open_source
from cirheston_cli.runs.chunks import device_named
from cirheston_cli.runs.threads import MAX_WORKERS
from cirheston_cli.study import values
from cirheston_cli.study.study import Study
from cirheston_cli.study.study_file import load_study

log = logging.getLogger(__name__)

Folder = str | Path | None


def run(
    study: Study | str | Path,
    out: Folder = None,
    workers: int | None = None,
    scheduler: str | None = None,
    device: str = "cpu",
) -> Results:
    """Run a study of any kind: errors, the minimal error, a bias, advice or a price.

    Args:
        study: A `Study`, or what `load_study` takes.
        out: A folder. With it, the run writes the command's files, and resumes like the command.
        workers: How many threads. Default: all usable cores.
        scheduler: The address of a Dask cluster to run on.
        device: Where paths are walked: "cpu", "cuda" for an NVIDIA GPU, or "auto".

    Returns:
        The `Results`, with their tables, figures and report.

    Examples:
        >>> results = run(Study(models="model3", schemes="FTE", levels="6..9", paths=2000))
        >>> results.rates["rate"].round(1).tolist()
        [0.5, 0.5]
    """
    study = _study(study)
    return run_as(study, question_of(study), out, workers, scheduler, device)


def open_run(folder: str | Path, fit: tuple[int, int] | str | None = None) -> Results:
    """Open the folder of any command, finished or not, or a CSV of errors. No plugin is run.

    Args:
        folder: The run's folder, or the table.
        fit: The levels to fit rates on. Default: the study's.

    Returns:
        The `Results`.

    Examples:
        >>> _ = run(Study(models="model1", schemes="FTE", levels="1..4", paths=100), out="small")
        >>> len(open_run("small").errors)
        8
    """
    results = Results(open_source(Path(folder)), None if fit is None else values.level_range(fit))
    # What is wrong with the source is raised here, and not by the first use of a table.
    if results.answer.basis:
        log.info(results.answer.basis)
    return results


def simulate(study: Study, workers: int | None = None, device: str = "cpu") -> pd.DataFrame:
    """Measure a study's strong errors. It writes no file.

    Args:
        study: Its payoffs, if it has any, are ignored.
        workers: How many threads. Default: all usable cores.
        device: As for `run`.

    Returns:
        A table with the columns of errors.csv. `fit_rates` takes it from here.

    Examples:
        >>> simulate(Study(models="model1", schemes="FTE", levels="1..2", paths=100))["N"].tolist()
        [2, 4, 2, 4]
    """
    table: pd.DataFrame = run_as(_study(study), ERRORS, None, workers, None, device).errors
    return table


def minimal_error(
    study: Study | str | Path,
    out: Folder = None,
    workers: int | None = None,
    scheduler: str | None = None,
    device: str = "cpu",
) -> pd.DataFrame:
    """Bracket the least error that any method on each of the study's grids can have.

    Args:
        study: Where it names no levels, paths, p, copies or substeps, those of the
            `minimal-error` command apply.
        out: As for `run`.
        workers: As for `run`.
        scheduler: As for `run`.
        device: As for `run`.

    Returns:
        A table with the columns of minimal.csv. For each scheme's distance from it, give the
        study `copies` and take `run(study).efficiency`.

    Examples:
        >>> bracket = minimal_error(Study(models="model3", levels=4, p=1, paths=500))
        >>> bracket[["quantity", "low", "high"]].round(3).values.tolist()
        [['v', 0.001, 0.001], ['x', 0.007, 0.008]]
    """
    table: pd.DataFrame = run_as(
        _study(study), MINIMAL_ERROR, out, workers, scheduler, device
    ).minimal
    return table


def option_bias(study: Study, workers: int | None = None, device: str = "cpu") -> pd.DataFrame:
    """Measure the prices and biases of a study's payoffs and strikes. It writes no file.

    Args:
        study: It needs `payoffs`. Where it names no levels, those of the `bias` command apply.
        workers: How many threads. Default: all usable cores.
        device: As for `run`.

    Returns:
        A table with the columns of bias.csv.

    Examples:
        >>> puts = Study(models="model5", schemes="FTE", payoffs="put", strikes=100, levels=4)
        >>> option_bias(puts)[["N", "method"]].values.tolist()
        [[16, 'quadrature']]
    """
    if not (study := _study(study)).payoffs:
        raise InputError("option_bias needs a study with payoffs and strikes")
    table: pd.DataFrame = run_as(study, BIAS, None, workers, None, device).bias
    return table


def advise(
    study: Study | str | Path,
    tolerance: Amount,
    max_paths: int | None = None,
    out: Folder = None,
    workers: int | None = None,
    scheduler: str | None = None,
    device: str = "cpu",
) -> pd.DataFrame:
    """Find the steps that each scheme needs for a bias within the tolerance.

    Args:
        study: It needs `payoffs`. Where it names no schemes, levels or paths, those of the
            `advise` command apply.
        tolerance: In price units, or as text such as "5bp" or "0.1vol".
        max_paths: The most paths that are added for each model.
        out: As for `run`.
        workers: As for `run`.
        scheduler: As for `run`.
        device: As for `run`.

    Returns:
        A table with the columns of advice.csv. For the one answer over several cases, give the
        study a `tolerance` and take `run(study).overall`.

    Examples:
        >>> puts = Study(models="model5", schemes="FTE", payoffs="put", strikes=100, levels="0..7")
        >>> advise(puts, "5bp")[["scheme", "N", "status"]].values.tolist()
        [['FTE', 64, 'within']]
    """
    study = _study(study).replace(tolerance=tolerance, rmse=None)
    if max_paths is not None:
        study = study.replace(max_paths=max_paths)
    table: pd.DataFrame = run_as(study, ADVICE, out, workers, scheduler, device).advice
    return table


def price(
    study: Study | str | Path,
    rmse: Amount,
    out: Folder = None,
    workers: int | None = None,
    scheduler: str | None = None,
    device: str = "cpu",
) -> pd.DataFrame:
    """Price each contract to a root mean square error, by multilevel Monte Carlo.

    Args:
        study: It needs `payoffs`. Any schemes and levels that it names are those to choose from.
        rmse: In price units, or as text such as "1bp".
        out: As for `run`.
        workers: As for `run`.
        scheduler: As for `run`.
        device: As for `run`.

    Returns:
        A table with the columns of price.csv. A price that is out of reach is NaN, and its `note`
        says why. If all are, `RunError` says so.

    Examples:
        >>> asian = Study(models="model5", payoffs="geometric-asian-call", strikes=100, fixings=12)
        >>> bool(abs(price(asian, 0.05)["price"].item() - 7.6001) < 0.2)
        True
    """
    study = _study(study).replace(rmse=rmse, tolerance=None)
    table: pd.DataFrame = run_as(study, PRICES, out, workers, scheduler, device).prices
    return table


def run_as(
    study: Study,
    question: Question,
    out: Folder,
    workers: int | None,
    scheduler: str | None,
    device: str,
) -> Results:
    threads = workers and values.whole_from(1, MAX_WORKERS)(workers)
    # A plugin may change the working folder at any time.
    start = Path.cwd() if study.plugins else Path()
    folder = None if out is None else start / out
    where = Where(folder, threads, scheduler, device=device_named(device))
    return run_study(question.prepared(study), question, where)


def _study(given: Any) -> Study:
    if isinstance(given, str | Path):
        return load_study(given)
    if not isinstance(given, Study):
        raise InputError(f"expected a Study, not a {type(given).__name__}; write Study(models=...)")
    return given
