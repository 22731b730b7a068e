"""Writes figures and reports. matplotlib loads only when one is asked for."""

from collections.abc import Sequence
from pathlib import Path

from cirheston_cli.analysis.results import Results, StrongResults
from cirheston_cli.cli.actions import console
from cirheston_cli.paper.comparison import comparison_table
from cirheston_cli.store.files import file_name, write_atomically
from cirheston_cli.store.manifest import read_manifest


def save_figures(
    results: Results,
    folder: Path,
    formats: Sequence[str],
    width: float | None = None,
    every_model: bool = False,
) -> list[Path]:
    from cirheston_cli.output.plots import all_pages, main_pages
    from cirheston_cli.output.plots.page import DEFAULT_WIDTH, render

    paths = []
    for page in all_pages(results) if every_model else main_pages(results):
        for form in console.figure_formats(formats):
            paths.append(folder / f"{file_name(page.name)}.{form}")
            write_atomically(paths[-1], render(page, form, width or DEFAULT_WIDTH))
    return paths


def save_report(results: Results, source: Path, file: Path) -> None:
    """`source` is the run's folder, or the table that the results came from."""
    from cirheston_cli.output.report.page import report_html

    if results.run is None:
        write_atomically(file, report_html(results, source.name))
        return
    study, comparison = results.run.study, None
    if isinstance(results, StrongResults) and (source / "comparison.csv").exists():
        comparison = comparison_table(study, results.errors)
    write_atomically(file, report_html(results, study.name, read_manifest(source)[0], comparison))
