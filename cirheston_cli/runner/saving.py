"""Writes every file that derives from a run's sums, so that none contradicts another."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from cirheston_cli.output.data_formats import as_csv
from cirheston_cli.output.view import Request
from cirheston_cli.problems import RunError
from cirheston_cli.results.of_a_run import RunResults
from cirheston_cli.runner.setup import Setup
from cirheston_cli.runs import seals
from cirheston_cli.runs.files import file_name, holds
from cirheston_cli.runs.folder import RunFolder, writing
from cirheston_cli.runs.manifest import FAILED

if TYPE_CHECKING:
    from cirheston_cli.output.plots.page import Page

log = logging.getLogger(__name__)

_FIGURE_FORMATS = ("png", "pdf", "svg")
# A figure with any other name that a run cannot make is a user's copy.
_MAY_GO = "compensated-", "slopes-", "price-"
# A request may be of another run, or for a price that is now refused.
_CANNOT_BE_MET = ValueError, RunError


def save(results: RunResults, setup: Setup, folder: RunFolder | None) -> None:
    if folder is None:
        return
    formats = setup.where.figure_formats
    if setup.kind.writes_figures and not formats:
        formats = ["png"]
    # All is made before anything is written, so that Ctrl-C leaves no mixture of old and new.
    tables = {name: as_csv(table) for name, table in results.tables.items()}
    plots, report = folder.path / "plots", folder.path / "report.html"
    requests = {path: seals.request_of(path) for path in [*plots.glob("*"), report]}
    figures = figure_files(results, plots, formats, requests)
    pages: dict[Path, bytes | str] = {**figures}
    if report.exists() and not seals.may_write(report, results.may_lack_seals):
        _leave(report)
    elif setup.kind.writes_report or report.exists():
        try:
            shown = results.as_requested(Request.from_bytes(requests[report] or b""))
        except _CANNOT_BE_MET:
            shown, requests[report] = results, b""
        pages[report] = shown.as_report().html()

    is_changing = not all(holds(folder.path / name, text) for name, text in tables.items())
    may_lack_requests = (folder.found.manifest or {}).get("may_lack_requests")
    for path, request in requests.items():
        if request is None or path == report:
            continue
        if path in pages:
            # Its seal does not say how it was asked for, so it may have had a style of its own.
            is_lost = (
                may_lack_requests and not request and not holds(path, seals.sealed(figures[path]))
            )
        else:
            is_lost = is_changing and path.name.startswith(_MAY_GO)
        if is_lost:
            folder.set_aside(path)
            log.warning("%s cannot be made again as it was, and moves to %s.", path, folder.earlier)
    folder.write_tables(tables)
    for path, content in pages.items():
        if seals.may_write(path, results.may_lack_seals):
            seals.write_sealed(path, content, results.may_lack_seals, requests.get(path) or b"")
        else:
            _leave(path)


def figure_files(
    results: RunResults, plots: Path, formats: Sequence[str], requests: Mapping[Path, bytes | None]
) -> dict[Path, bytes]:
    """The study's main figures in these formats, and those in `plots` as they were asked for."""
    present = {path: request or b"" for path, request in requests.items() if path.parent == plots}
    if not (present or formats) or not results.has_figures:
        return {}
    # Only a run that draws waits for matplotlib.
    from cirheston_cli.output.plots import cost
    from cirheston_cli.output.plots.page import DEFAULT_WIDTH, render

    def path_of(page: "Page", form: str) -> Path:
        return plots / f"{file_name(page.name)}.{form}"

    main_pages = results.drawings()[0].pages() if formats else []
    wanted = {path_of(page, form): b"" for page in main_pages for form in formats} | present
    files = {}
    for stored in set(wanted.values()):
        try:
            request = Request.from_bytes(stored)
            drawings = results.as_requested(request).viewed(
                request.view, request.cost, request.best
            )
        except _CANNOT_BE_MET:
            continue
        # A figure against cost may have no request in its seal.
        if not stored and results.has_costs and any(plots.glob(f"{cost.PREFIX}*")):
            drawings.append(results.cost_drawing())
        for page in (page for drawing in drawings for page in drawing.pages(request.view)):
            for form in _FIGURE_FORMATS:
                if wanted.get(path_of(page, form)) == stored:
                    files[path_of(page, form)] = render(page, form, request.width or DEFAULT_WIDTH)
    return files


def withdraw_the_verdict(setup: Setup) -> None:
    """The engine now fails, so what the folder says of it is no longer true."""
    if setup.folder and setup.folder.manifest and (setup.folder.path / "verdict.csv").exists():
        found, report = setup.folder.anew(), setup.folder.path / "report.html"
        with writing(found, setup.plan.study, setup.kind.name, setup.where.command) as folder:
            if seals.request_of(report) is not None:
                folder.set_aside(report)
            folder.stop(FAILED)
        log.warning("The folder's verdict is withdrawn, and moves to %s.", folder.earlier)


def _leave(path: Path) -> None:
    log.warning("%s was not written by cirheston, or was edited since. It is left as it is.", path)
