"""Results go to standard output, and messages to standard error."""

import logging
import shutil
import sys
from collections.abc import Callable, Iterable, Sequence
from contextlib import redirect_stdout
from typing import TypeVar

import click

from cirheston_cli.cli.options import FIGURE_FORMATS, TABLE_FORMATS
from cirheston_cli.display.answer import Printout
from cirheston_cli.display.data_formats import as_csv, as_json, with_notes
from cirheston_cli.display.text_formats import render
from cirheston_cli.problems import NOTE, InputError, RunError

Value = TypeVar("Value")

log = logging.getLogger("cirheston_cli")


# Tables are fitted to the terminal's width, within these limits.
_NARROWEST, _WIDEST = 40, 120


class _StandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Warning: " if record.levelno == logging.WARNING else ""
        click.echo(prefix + record.getMessage(), err=True)


def start_messages(quiet: bool = False) -> None:
    """Until the command ends, only `echo` reaches standard output, whatever a plugin prints."""
    context = click.get_current_context()
    context.obj = sys.stdout
    context.with_resource(redirect_stdout(sys.stderr))
    log.handlers = [_StandardError()]
    log.handlers[0].addFilter(lambda record: not (quiet and record.levelno == NOTE))
    log.setLevel(logging.WARNING if quiet else logging.INFO)


def echo(result: object, nl: bool = True) -> None:
    click.echo(result, click.get_current_context().obj, nl=nl)


def warn(cautions: Iterable[str]) -> None:
    for caution in cautions:
        log.warning(caution)


def parsed(option: str, parse: Callable[[object], Value], text: str | None) -> Value | None:
    try:
        return None if text is None else parse(text)
    except InputError as error:
        raise InputError(f"{option}: {error}") from None


def figure_formats(formats: Sequence[str]) -> list[str]:
    """All that were asked for."""
    return [form for form in dict.fromkeys(formats) if form in FIGURE_FORMATS] or ["png"]


def table_format(formats: Sequence[str]) -> str:
    """The last that was asked for."""
    asked = [form for form in formats if form in TABLE_FORMATS]
    return asked[-1] if asked else "table"


def show(formats: Sequence[str], printout: Printout) -> None:
    form, (tidy, blocks, asides) = table_format(formats), printout
    if form in ("csv", "json"):
        text = (as_csv if form == "csv" else as_json)(with_notes(tidy))
        for aside in asides:
            log.info(aside)
    else:
        columns = min(max(shutil.get_terminal_size().columns, _NARROWEST), _WIDEST)
        text = render(blocks, form, width=columns - 1)
    try:
        echo(text, nl=False)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise RunError(f"Cannot print the table: {error.strerror}.") from None
