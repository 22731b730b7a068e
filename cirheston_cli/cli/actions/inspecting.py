"""The actions of the commands that look at a run's folder or at a table of errors."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import click

from cirheston_cli.analysis.check import moved_rates, read_expected
from cirheston_cli.analysis.error_file import read_errors
from cirheston_cli.analysis.rates import local_slopes
from cirheston_cli.analysis.results import Results, StrongResults, results_of
from cirheston_cli.cli.actions import console
from cirheston_cli.cli.actions.saving import save_figures, save_report
from cirheston_cli.output import layouts
from cirheston_cli.problems import InputError, RunError
from cirheston_cli.store import manifest as manifests
from cirheston_cli.store.folder import read_run
from cirheston_cli.study import values
from cirheston_cli.study.model_file import exists

log = logging.getLogger(__name__)


def rates(
    source: str,
    fit: str | None,
    local: bool,
    check: str | None,
    tolerance: str | None,
    formats: Sequence[str],
    quiet: bool,
) -> None:
    allowed = console.parsed("--tolerance", values.real_from(0), tolerance)
    if allowed is not None and check is None:
        raise InputError("--tolerance goes with --check EXPECTED.csv")
    results, _ = _open(source, fit, quiet)
    if not (local or check):
        console.show(formats, results.rates, layouts.rate_blocks(results))
    elif not isinstance(results, StrongResults):
        raise InputError(f"{source}: is a bias study; --local and --check are for strong errors")
    elif check:
        _check(results, Path(check), allowed)
    else:
        slopes = local_slopes(results.errors)
        console.show(formats, slopes, layouts.slope_blocks(slopes))


def plot(
    source: str,
    fit: str | None,
    out: str | None,
    width: str | None,
    formats: Sequence[str],
    quiet: bool,
) -> None:
    inches = console.parsed("--width", values.real_from(2.5, 20), width)
    results, path = _open(source, fit, quiet)
    folder = _output_folder(out) or (path if results.run else path.parent) / "plots"
    for figure in save_figures(results, folder, formats, inches, every_model=True):
        click.echo(figure)


def report(source: str, fit: str | None, out: str | None, quiet: bool) -> None:
    results, path = _open(source, fit, quiet)
    if out and Path(out).suffix.lower() in (".html", ".htm"):
        file = Path(out)
    else:
        file = (_output_folder(out) or (path if results.run else path.parent)) / "report.html"
    save_report(results, path, file)
    click.echo(file)


def _check(results: StrongResults, file: Path, tolerance: float | None) -> None:
    expected = read_expected(file)
    failures = moved_rates(results.errors, expected, results.fit, tolerance)
    click.echo("\n".join(failures) or f"All {len(expected)} rates agree with {file}.")
    if failures:
        raise RunError(f"{len(failures)} of {len(expected)} rates do not agree with {file}.")


def _open(source: str, fit: str | None, quiet: bool) -> tuple[Results, Path]:
    """The results, and the folder or the table that they came from."""
    console.start_messages(quiet)
    window, path = console.parsed("--fit", values.level_range, fit), Path(source)
    if path.name in (manifests.NAME, "bias.csv") and exists(path):
        path = path.parent
    if not exists(path / manifests.NAME) and exists(path / "errors.csv"):
        path /= "errors.csv"
    results: Results
    if exists(path) and path.is_dir():
        run, _ = read_run(path)
        log.info("This rests on %s paths.", f"{run.paths:,}")
        results = results_of(run, window)
    else:
        results = StrongResults(read_errors(path), fit=window)
        # A table still in its run's folder gets that run's covariances and fit window.
        with suppress(InputError, RunError):
            neighbour = results_of(read_run(path.parent)[0])
            if isinstance(neighbour, StrongResults):
                results.errors.attrs = neighbour.errors.attrs
    console.warn(results.cautions)
    return results, path


def _output_folder(out: str | None) -> Path | None:
    if out and exists(Path(out)) and not Path(out).is_dir():
        raise InputError(f"{out}: is a file; give a folder for --out")
    return Path(out) if out else None
