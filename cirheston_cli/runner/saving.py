"""Writes every file that derives from a run's sums, so that none contradicts another."""

import logging
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from cirheston_cli.display.answer import Drawing
from cirheston_cli.display.data_formats import as_csv, with_notes
from cirheston_cli.display.view import Request, View
from cirheston_cli.earlier.manifests import may_lack_requests
from cirheston_cli.problems import RunError
from cirheston_cli.runner import seals
from cirheston_cli.runner.results import Results
from cirheston_cli.runner.setup import Setup
from cirheston_cli.runs.files import as_bytes, file_name, holds
from cirheston_cli.runs.folder import RunFolder, writing
from cirheston_cli.runs.manifest import FAILED

log = logging.getLogger(__name__)

_FORMATS = "png", "pdf", "svg"
# A figure with any other name that a run cannot make is a user's copy.
_MAY_GO = "compensated-", "slopes-", "cost-", "price-"
# A request may be of another run, or for a price that is now refused.
_CANNOT_BE_MET = ValueError, RunError


def save(results: Results, setup: Setup, folder: RunFolder) -> None:
    plots, report = folder.path / "plots", folder.path / "report.html"
    seal_of = {path: seals.request_of(path) for path in [*plots.glob("*"), report]}
    # By its path, this is how each figure or report of this run was asked for.
    requests = {
        path: seal
        for path, seal in seal_of.items()
        if seal is not None and seal != seals.OF_ANOTHER_SOURCE
    }
    formats = setup.where.figure_formats if setup.question.writes_figures else ()

    # All is made before anything is written, so that Ctrl-C leaves no mixture of old and new.
    tables = {name: as_csv(with_notes(table)) for name, table in results.answer.tables.items()}
    pages = _figures(results, plots, formats, requests)
    if setup.question.writes_report or report.exists():
        try:
            shown = _as_requested(results, Request.from_bytes(requests.get(report, b"")))
            pages[report] = as_bytes(shown.html())
        except _CANNOT_BE_MET:
            pages[report], requests[report] = as_bytes(results.html()), b""

    is_changing = not all(holds(folder.path / name, text) for name, text in tables.items())
    for path in requests.keys() - {report}:
        if path in pages:
            is_lost = not requests[path] and may_lack_requests(folder.found)
            is_lost = is_lost and not holds(path, seals.sealed(pages[path]))
        else:
            is_lost = is_changing and path.name.startswith(_MAY_GO)
        if is_lost:
            folder.set_aside(path)
            log.warning("%s cannot be made again as it was, and moves to %s.", path, folder.earlier)
    folder.write_tables(tables)
    for path, content in pages.items():
        if seal_of.get(path) == seals.OF_ANOTHER_SOURCE:
            log.warning("%s was made from another source, and is left as it is.", path)
        elif seals.may_write(path):
            seals.write_sealed(path, content, requests.get(path, b""))
        else:
            log.warning("%s %s. It is left as it is.", path, seals.NOT_OURS)


def figure_files(
    drawings: Sequence[Drawing], view: View, folder: Path, formats: Sequence[str]
) -> dict[Path, Callable[[], bytes]]:
    """The file of each page in each format, with the function that paints it."""
    # Only a command that draws waits for matplotlib.
    from cirheston_cli.display.figures.page import render

    return {
        folder / f"{file_name(page.name)}.{form}": partial(render, page, form)
        for drawing in drawings
        for page in drawing.pages(view)
        for form in formats
    }


def _figures(
    results: Results, plots: Path, formats: Sequence[str], requests: Mapping[Path, bytes]
) -> dict[Path, bytes]:
    """The main figures in these formats, and those in `plots` as they were asked for."""
    # Any other file counts as a plain one here, and `save` sees whose it is.
    wanted = {path: requests.get(path, b"") for path in plots.glob("*")}
    files: dict[Path, Callable[[], bytes]] = {}
    for stored in {*wanted.values(), *([b""] if formats else [])}:
        with suppress(*_CANNOT_BE_MET):
            request = Request.from_bytes(stored)
            for place, one in enumerate(_as_requested(results, request).drawings(request.view)):
                for path, paint in figure_files([one], request.view, plots, _FORMATS).items():
                    if place == 0 and not stored and path.suffix[1:] in formats:
                        wanted.setdefault(path, b"")
                    if wanted.get(path) == stored:
                        files[path] = paint
    return {path: paint() for path, paint in files.items()}


def _as_requested(results: Results, request: Request) -> Results:
    if not (request.fit or request.shown or request.only):
        return results
    shown = dict(zip(("model", "scheme"), request.shown or (), strict=False))
    return Results(results.source.narrowed({**shown, **request.only}), request.fit)


def withdraw(setup: Setup) -> None:
    """The engine now fails, so what the folder says of it is no longer true."""
    found = setup.folder
    if found and found.manifest and (found.path / setup.question.files[0]).exists():
        report = found.path / "report.html"
        with writing(
            found.anew(), setup.plan.study, setup.question.name, setup.where.command
        ) as folder:
            if seals.request_of(report) not in (None, seals.OF_ANOTHER_SOURCE):
                folder.set_aside(report)
            folder.stop(FAILED)
        log.warning("The folder's verdict is withdrawn, and moves to %s.", folder.earlier)
