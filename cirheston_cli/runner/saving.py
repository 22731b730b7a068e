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
from cirheston_cli.store import seals
from cirheston_cli.store.files import file_name, holds, move
from cirheston_cli.store.folder import RunFolder, place_for_earlier_work

if TYPE_CHECKING:
    from cirheston_cli.output.plots.page import Page

log = logging.getLogger(__name__)

_FIGURE_FORMATS = ("png", "pdf", "svg")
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
    pages: dict[Path, bytes | str] = {**figure_files(results, plots, formats, requests)}
    if report.exists() and not seals.may_write(report, results.may_lack_seals):
        _leave(report)
    elif setup.kind.writes_report or report.exists():
        try:
            shown = results.as_requested(Request.from_bytes(requests[report] or b""))
        except _CANNOT_BE_MET:
            shown, requests[report] = results, b""
        pages[report] = shown.as_report().html()

    if not all(holds(folder.path / name, text) for name, text in tables.items()):
        ours = [path for path, request in requests.items() if request is not None]
        _set_aside(folder.path, [path for path in ours if path not in pages])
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


def _set_aside(folder: Path, outdated: Sequence[Path]) -> None:
    place = place_for_earlier_work(folder)
    for path in outdated:
        move(path, place / path.relative_to(folder))
        log.warning("%s is out of date, and cannot be made again. It moves to %s.", path, place)


def _leave(path: Path) -> None:
    log.warning("%s was not written by cirheston, or was edited since. It is left as it is.", path)
