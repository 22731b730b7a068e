"""The actions of the commands that look at a run's folder or at a table of errors."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from cirheston_cli.cli.actions import console
from cirheston_cli.cli.options import warn_if_several
from cirheston_cli.output.layouts.common import listing
from cirheston_cli.output.layouts.orders import law_blocks
from cirheston_cli.output.layouts.strong import check_lines, slope_blocks
from cirheston_cli.output.notes import with_notes
from cirheston_cli.output.view import STEPS, Request
from cirheston_cli.output.wording import has
from cirheston_cli.problems import InputError, RunError
from cirheston_cli.questions.errors.check import check_table, read_expected
from cirheston_cli.questions.errors.rates import local_slopes
from cirheston_cli.reading.tables import Columns
from cirheston_cli.results.base import Answer, Results, select_in_each, view_of
from cirheston_cli.results.overlay import joined, overlaid
from cirheston_cli.runner.opening import open_source
from cirheston_cli.runs.files import file_name
from cirheston_cli.runs.seals import require_writable, write_sealed
from cirheston_cli.study import values
from cirheston_cli.study.catalog import exists
from cirheston_cli.study.consistency.faults import Limit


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
    views = [
        flag for flag, on in (("--local", local), ("--errors", errors), ("--laws", laws)) if on
    ]
    if views and check:
        raise InputError(f"--check compares fitted rates, and does not go with {views[0]}")
    if len(views) > 1:
        raise InputError(f"{' and '.join(views)} are different tables; ask for one at a time")
    if check and len(sources) > 1:
        raise InputError("--check compares the rates of one source")
    opened = _open(sources, **reading)
    for name, results in opened.items():
        if (local or laws or check) and results.typed_errors is None:
            needing = "--laws is" if laws else "--local and --check are"
            raise InputError(f"{name}: has no strong errors, which {needing} for")
    if check:
        [results] = opened.values()
        is_narrowed = bool(reading["models"] or reading["pick"] or reading["schemes"])
        _check(results, Path(check), allowed, formats, is_narrowed)
        return
    answers = {}
    for name, results in opened.items():
        if local:
            slopes = local_slopes(results.typed_errors)
            answers[name] = results.qualified(Answer(slopes, slope_blocks(slopes)))
        elif laws:
            answers[name] = results.qualified(
                Answer(results.typed_laws, law_blocks(results.typed_laws))
            )
        else:
            answer = results.order_answer() if errors else results.rate_answer()
            answers[name] = results.qualified(answer)
    console.show(formats, *joined(answers))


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
    from cirheston_cli.output.plots.page import DEFAULT_WIDTH, render

    inches = console.parsed("--width", values.real_from(2.5, 20), width)
    folder, opened = _output_folder(out), _open(sources, **reading)
    power = console.parsed("--compensate", values.any_real, compensate)
    view = view_of(list(opened.values()), power, local, axis or STEPS, _texts_by_name(labels), bare)
    by_source = {name: results.viewed(view, cost, best) for name, results in opened.items()}
    request = Request()
    if len(opened) > 1:
        drawings, folder = [overlaid(by_source)], folder or Path("plots")
    else:
        [drawings], [results] = by_source.values(), opened.values()
        folder = folder or (results.home or Path()) / "plots"
        request = replace(results.request, view=view, width=inches, cost=cost, best=best)
    files = {}
    for drawing in drawings:
        for page in drawing.pages(view):
            for form in console.figure_formats(formats):
                files[folder / f"{file_name(page.name)}.{form}"] = page, form
    may_lack_seals = any(results.may_lack_seals for results in opened.values())
    # A refusal comes before the first figure, so that it leaves no mixture of old and new.
    for path in files:
        require_writable(path, may_lack_seals)
    for path, (page, form) in files.items():
        figure = render(page, form, inches or DEFAULT_WIDTH)
        write_sealed(path, figure, may_lack_seals, request.as_bytes())
        console.echo(path)


def _texts_by_name(labels: Sequence[str]) -> dict[str, str]:
    parts = [label.partition("=") for label in labels]
    if not all(name.strip() and text.strip() for name, _, text in parts):
        raise InputError("--label: expected NAME=TEXT, as in 'FTE=Full truncation'")
    for name in dict.fromkeys(name.strip() for name, _, _ in parts):
        texts = [text for other, _, text in parts if other.strip() == name]
        warn_if_several(f"--label {name}", texts)
    return {name.strip(): text for name, _, text in parts}


def report(source: str, out: str | None, **reading: Any) -> None:
    [results] = _open([source], **reading).values()
    if out and Path(out).suffix.lower() in (".html", ".htm"):
        file = Path(out)
    elif folder := _output_folder(out):
        file = folder / "report.html"
    else:
        file = None
    console.echo(results.report(file))


def _check(
    results: Results, file: Path, tolerance: float | None, formats: Sequence[str], narrowed: bool
) -> None:
    expected = read_expected(file)
    # A rate that the user has left out by --model or --scheme does not count as missing.
    for key in ("model", "scheme"):
        if narrowed and key in expected:
            expected = expected[expected[key].isin(results.typed_errors[key])]
    table = check_table(results.typed_errors, expected, results.fit, tolerance)
    if console.table_format(formats) == "table":
        console.echo("\n".join(check_lines(table)) or f"All {len(table)} rates agree with {file}.")
    else:
        console.show(
            formats, table, [listing("Rates against the expected ones", with_notes(table))]
        )
    if failed := (table["status"] != "agrees").sum():
        raise RunError(f"{failed} of {len(table)} rates do not agree with {file}.")
    marked = [row for row in results.typed_errors.to_dict("records") if has(row, *Limit)]
    if schemes := list(dict.fromkeys(row["scheme"] for row in marked)):
        raise RunError(
            f"The check fails for {', '.join(schemes)}, whose limit is not shown to be the "
            "solution, whatever its rate. To check only the other schemes, name them with --scheme."
        )


def _open(
    sources: Sequence[str],
    fit: str | None,
    models: Sequence[str],
    pick: Sequence[str],
    schemes: Sequence[str],
    steps_column: str | None,
    error_columns: Sequence[str],
    stderr_columns: Sequence[str],
    by: Sequence[str],
    ignore_columns: Sequence[str],
    quiet: bool,
) -> dict[str, Results]:
    """The results of each source, under a short name, or under its path if those are alike."""
    console.start_messages(quiet)
    window = console.parsed("--fit", values.level_range, fit)
    columns = Columns(steps_column, error_columns, stderr_columns, by, ignore_columns)
    paths = list(dict.fromkeys(map(Path, sources)))
    opened = [open_source(path, window, columns) for path in paths]
    opened = select_in_each(opened, models, schemes, pick)
    console.warn(caution for results in opened for caution in results.cautions)
    names = [path.absolute().name.removesuffix(".csv") for path in paths]
    if len(set(names)) < len(names):
        names = [str(path) for path in paths]
    return dict(zip(names, opened, strict=True))


def _output_folder(out: str | None) -> Path | None:
    if out and exists(Path(out)) and not Path(out).is_dir():
        raise InputError(f"{out}: is a file; give a folder for --out")
    return Path(out) if out else None
