"""Writes every file that derives from a run's sums, so that none contradicts another."""

import logging
from collections.abc import Sequence
from pathlib import Path

from cirheston_cli.output.data_formats import as_csv
from cirheston_cli.results.of_a_run import RunResults
from cirheston_cli.runner.setup import Setup
from cirheston_cli.store import seals
from cirheston_cli.store.files import file_name
from cirheston_cli.store.folder import RunFolder

log = logging.getLogger(__name__)

_FIGURE_FORMATS = ("png", "pdf", "svg")


def save(results: RunResults, setup: Setup, folder: RunFolder | None) -> None:
    if folder is None:
        return
    formats = setup.where.figure_formats
    if setup.kind.writes_figures and not formats:
        formats = ["png"]
    # All is made before anything is written, so that Ctrl-C leaves no mixture of old and new.
    tables = {name: as_csv(table) for name, table in results.tables.items()}
    pages: dict[Path, bytes | str] = {**figure_files(results, folder.path / "plots", formats)}
    report = folder.path / "report.html"
    if setup.kind.writes_report or (
        report.exists() and seals.may_write(report, results.may_lack_seals)
    ):
        pages[report] = results.as_report().html()
    elif report.exists():
        _leave(report)

    folder.write_tables(tables)
    for path, content in pages.items():
        if seals.may_write(path, results.may_lack_seals):
            seals.write_sealed(path, content, results.may_lack_seals)
        else:
            _leave(path)


def figure_files(results: RunResults, plots: Path, formats: Sequence[str]) -> dict[Path, bytes]:
    """The study's main figures in these formats, and every other one that `plots` already has."""
    present = {path.name for path in plots.glob("*")}
    if not (present or formats) or not results.has_figures:
        return {}
    # Only a run that draws waits for matplotlib.
    from cirheston_cli.output.plots import cost
    from cirheston_cli.output.plots.page import render

    drawings = results.drawings()
    if any(name.startswith(cost.PREFIX) for name in present) and results.has_costs:
        drawings.append(results.cost_drawing())
    files = {}
    for drawing in drawings:
        wanted_formats = formats if drawing is drawings[0] else ()
        for page in drawing.pages():
            for form in _FIGURE_FORMATS:
                name = f"{file_name(page.name)}.{form}"
                if form in wanted_formats or name in present:
                    files[plots / name] = render(page, form)
    return files


def _leave(path: Path) -> None:
    log.warning("%s was not written by cirheston, or was edited since. It is left as it is.", path)
