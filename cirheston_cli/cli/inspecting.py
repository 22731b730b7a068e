"""The actions of the commands that look at a run's folder or at a table of errors."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from cirheston_cli.cli import console
from cirheston_cli.display.answer import Printout
from cirheston_cli.display.data_formats import with_notes
from cirheston_cli.display.view import PLAIN, STEPS, View
from cirheston_cli.display.wording import listing
from cirheston_cli.problems import InputError, warn_if_overridden
from cirheston_cli.questions.errors.check import check_table, read_expected, require_agreement
from cirheston_cli.questions.errors.layouts import check_lines
from cirheston_cli.reading.tables import Columns
from cirheston_cli.runner.overlay import joined, overlaid
from cirheston_cli.runner.results import Results
from cirheston_cli.runner.saving import figure_files
from cirheston_cli.runner.seals import OF_ANOTHER_SOURCE, require_writable, write_sealed
from cirheston_cli.runner.sources import checked_view, open_source, selected
from cirheston_cli.study import values
from cirheston_cli.study.catalog import exists

log = logging.getLogger(__name__)


def rates(
    sources: Sequence[str],
    local: bool,
    errors: bool,
    laws: bool,
    check: str | None,
    tolerance: str | None,
    formats: Sequence[str],
    **reading: Any,
) -> None:
    allowed = console.parsed("--tolerance", values.real_from(0), tolerance)
    if allowed is not None and check is None:
        raise InputError("--tolerance goes with --check EXPECTED.csv")
    asked = [name for name, on in (("local", local), ("errors", errors), ("laws", laws)) if on]
    if asked and check:
        raise InputError(f"--check compares fitted rates, and does not go with --{asked[0]}")
    if len(asked) > 1:
        raise InputError(f"--{' and --'.join(asked)} are different tables; ask for one at a time")
    if check and len(sources) > 1:
        raise InputError("--check compares the rates of one source")
    opened = _open(sources, **reading)
    if check:
        [results] = opened.values()
        narrowed = [key for key in ("model", "scheme", "quantity", "norm", "p") if reading[key]]
        narrowed += ["model"] if reading["pick"] else []
        _check(results, Path(check), allowed, formats, narrowed)
        return
    printouts = {name: one.printout(asked[0] if asked else "rates") for name, one in opened.items()}
    console.show(formats, joined(printouts))


def plot(
    sources: Sequence[str],
    out: str | None,
    width: str | None,
    cost: bool,
    best: bool,
    compensate: str | None,
    local: bool,
    axis: str | None,
    labels: Sequence[str],
    bare: bool,
    formats: Sequence[str],
    **reading: Any,
) -> None:
    inches = console.parsed("--width", values.real_from(2.5, 20), width) or PLAIN.width
    folder, opened = _output_folder(Path(out)) if out else None, _open(sources, **reading)
    power = console.parsed("--compensate", values.any_real, compensate) or 0.0
    view = View(power, local, axis or STEPS, _texts_by_name(labels), bare, cost, best, inches)
    view = checked_view(view, [results.source for results in opened.values()])
    by_source = {name: results.drawings(view) for name, results in opened.items()}
    first, *others = opened.values()
    drawings = [overlaid(by_source)] if others else next(iter(by_source.values()))
    folder = folder or (Path() if others else first.source.home or Path()) / "plots"
    files = figure_files(drawings, view, folder, console.figure_formats(formats))
    # A refusal comes before the first figure, so that it leaves no mixture of old and new.
    for path in files:
        require_writable(path)
    for path, paint in files.items():
        write_sealed(path, paint(), OF_ANOTHER_SOURCE if others else first.request(path, view))
        console.echo(path)


def _texts_by_name(labels: Sequence[str]) -> dict[str, str]:
    texts: dict[str, str] = {}
    for label in labels:
        name, _, text = label.partition("=")
        if not ((name := name.strip()) and text.strip()):
            raise InputError("--label: expected NAME=TEXT, as in 'FTE=Full truncation'")
        warn_if_overridden(f"--label {name}", texts.get(name), text)
        texts[name] = text
    return texts


def report(source: str, out: str | None, **reading: Any) -> None:
    [results] = _open([source], **reading).values()
    file = Path(out) if out else None
    if file and file.suffix.lower() not in (".html", ".htm"):
        file = _output_folder(file) / "report.html"
    console.echo(results.report(file))


def _check(
    results: Results,
    file: Path,
    tolerance: float | None,
    formats: Sequence[str],
    narrowed: Sequence[str],
) -> None:
    if (errors := results.answer.get("errors")) is None:
        raise InputError(f"{results.answer.subject}: has no strong errors, which --check is for")
    table = check_table(
        errors, read_expected(file, errors[list(set(narrowed))]), results.fit, tolerance
    )
    if console.table_format(formats) == "table":
        console.echo("\n".join(check_lines(table)) or f"All {len(table)} rates agree with {file}.")
    else:
        blocks = [listing("Rates against the expected ones", with_notes(table))]
        console.show(formats, Printout(table, blocks))
    require_agreement(table, errors, file)


def _open(
    sources: Sequence[str],
    fit: str | None,
    pick: Sequence[str],
    steps_column: str | None,
    error_columns: Sequence[str],
    stderr_columns: Sequence[str],
    by: Sequence[str],
    ignore_columns: Sequence[str],
    quiet: bool,
    **wanted: Sequence[str],
) -> dict[str, Results]:
    """The results of each source, under a short name, or under its path if those are alike."""
    console.start_messages(quiet)
    window = console.parsed("--fit", values.level_range, fit)
    columns = Columns(steps_column, error_columns, stderr_columns, by, ignore_columns)
    paths = list(dict.fromkeys(map(Path, sources)))
    chosen = selected([open_source(path, columns) for path in paths], wanted, pick)
    opened = [Results(source, window) for source in chosen]
    for results in opened:
        if results.answer.basis:
            log.info(results.answer.basis)
        console.warn(results.cautions)
    names = [path.absolute().name.removesuffix(".csv") for path in paths]
    if len(set(names)) < len(names):
        names = [str(path) for path in paths]
    return dict(zip(names, opened, strict=True))


def _output_folder(out: Path) -> Path:
    if exists(out) and not out.is_dir():
        raise InputError(f"{out}: is a file; give a folder for --out")
    return out
