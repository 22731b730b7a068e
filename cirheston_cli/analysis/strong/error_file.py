"""Brings anyone's table of errors into the shape of errors.csv."""

import itertools
import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from cirheston_cli.analysis.power_law import FEWEST_LEVELS
from cirheston_cli.analysis.strong import foreign_columns as foreign
from cirheston_cli.analysis.strong.completion import (
    complete,
    in_one_spelling,
    standard_names,
    without_spelling,
)
from cirheston_cli.analysis.strong.errors import SERIES
from cirheston_cli.analysis.strong.foreign_columns import Columns
from cirheston_cli.inputs import csv_file
from cirheston_cli.inputs.csv_file import cell_at
from cirheston_cli.inputs.names import normalised_name
from cirheston_cli.inputs.numbers import is_number, real
from cirheston_cli.inputs.tables import tables_in
from cirheston_cli.problems import NOTE, InputError, listed

log = logging.getLogger(__name__)

_TEXT = ("model", "scheme", "quantity", "norm", "note", "base_model", "varied", "reference_scheme")
_COLUMNS: dict[str, type] = (
    dict.fromkeys(_TEXT, str)
    | {"N": csv_file.Count, "level": int}
    | dict.fromkeys(("feller", "p", "dt", "error", "stderr", "proved", "value"), float)
    | dict.fromkeys(("reference_N", "paths", "seconds"), float)
)
_SPELLINGS = {"steps": "N", "h": "dt", "Δt": "dt", "err": "error", "method": "scheme"}
_SPELLINGS |= {"std_error": "stderr", "standard_error": "stderr"}
_OWN_NAMES = {normalised_name(column): column for column in _COLUMNS}
_OWN_NAMES |= {normalised_name(spelling): column for spelling, column in _SPELLINGS.items()}
# Only so many columns, and cells of each, are looked at for labels that tell series apart.
_MOST_SEARCHED = 50

# Each column's role is the column of errors.csv that it stands for, if it stands for any.
Roles = dict[str, str | None]


def read_errors(path: Path, named: Columns = Columns()) -> pd.DataFrame:  # noqa: B008
    def is_foreign_header(row: list[str]) -> bool:
        return bool(foreign.steps_among(row, named) and foreign.errors_among(row, named))

    headers = [is_foreign_header]
    if not (named.steps or named.errors):
        headers.insert(0, _is_own_header)
    sources, likely_header = tables_in(path, headers)
    if not sources:
        raise InputError(
            f"{path}: found no header row with the columns {named.steps or 'N or dt'} and "
            f"{', '.join(named.errors) or 'error'}. It has: {listed(likely_header, 20)}. "
            "Name them with --steps-column and --error-column."
        )
    tables = []
    for sheet, source in sources.items():
        table = _long_form(source._replace(header=foreign.told_apart(source.header)), named)
        if len(sources) > 1:
            table = _labelled(table, sheet, ("model", "model"))
        tables.append(complete(in_one_spelling(standard_names(table)), f"{source.place}, line"))
    # A table's count of paths only scales its times. A run's would also decide what is checked.
    return pd.concat(tables).rename(columns={"paths": "timed_paths"})


def _is_own_header(row: list[str]) -> bool:
    found = {_OWN_NAMES.get(normalised_name(cell)) for cell in row}
    return "error" in found and bool(found & {"N", "dt"})


def _long_form(source: csv_file.Table, named: Columns) -> pd.DataFrame:
    """One error to a row, with all that tells its series apart in the scheme and the model."""
    place, header = source.place, source.header
    by = foreign.named_among(header, named.by)
    if len(by) < len(named.by):
        raise InputError(f"{place}: --by names no column. It has: {listed(header, 20)}.")
    roles, errors = _roles_and_error_columns(source, named)

    # Each column of errors becomes rows of its own, labelled with the column's name.
    pieces, used = [], set()
    for error, label in zip(errors, foreign.labels_of(errors), strict=True):
        own = _roles_beside(error, roles, source, errors, by)
        used |= {name for name, role in own.items() if role}
        piece = csv_file.typed(source, [own[name] for name in header], _COLUMNS)
        pieces.append(
            piece if len(errors) == 1 else _labelled(piece, label, ("scheme", "quantity"))
        )
    table = pd.concat(pieces)

    others = [name for name in header if name not in used]
    for name in by or _separating(table, source, others):
        if roles[name] not in SERIES:
            cells = _cells(source, name).loc[table.index]
            labels = [f"{name}={cell}" if is_number(cell) else cell for cell in cells]
            table = _labelled(table, labels, ("scheme", "model"))
            log.log(NOTE, "%s: the column %s tells series apart.", place, name)
            used.add(name)
    _say_what_is_left_out(source, used, is_chosen=bool(named.errors))
    return table


def _say_what_is_left_out(source: csv_file.Table, used: set[str], is_chosen: bool) -> None:
    left_out, filled = [], csv_file.filled_columns(source.rows)
    for index, name in enumerate(source.header):
        if name not in used and index in filled:
            left_out.append(name or f"column {index + 1}")
    if not is_chosen and (errors := list(filter(foreign.looks_like_errors, left_out))):
        log.warning(
            "%s: left out %s; --error-column takes them as errors.",
            source.place,
            listed(errors, 12),
        )
        left_out = [name for name in left_out if name not in errors]
    if left_out:
        log.log(NOTE, "%s: left out the columns %s.", source.place, listed(left_out, 30))


def _roles_beside(
    error: str, roles: Roles, source: csv_file.Table, errors: list[str], by: list[str]
) -> Roles:
    """The roles while this column holds the errors: it may have its own noise and times."""
    own = roles | {error: "error"}
    free = [name for name in source.header if name not in (*errors, *by)]
    stderr = foreign.stderr_of(error, free, alone=len(errors) == 1)
    if stderr and "stderr" not in own.values():
        own[stderr] = "stderr"
    seconds = foreign.seconds_of(error, free)
    if seconds and own[seconds] is None and _holds_numbers(source, seconds):
        own[seconds] = "seconds"
    return own


def _holds_numbers(source: csv_file.Table, name: str) -> bool:
    """A rate needs no such column, so one with other cells is left out rather than refused."""
    cells = [cell for cell in _cells(source, name) if cell]
    mark = csv_file.decimal_mark(cells)
    try:
        return all(real(cell, mark) >= 0 for cell in cells)
    except InputError:
        return False


def _roles_and_error_columns(source: csv_file.Table, named: Columns) -> tuple[Roles, list[str]]:
    place, header = source.place, source.header
    roles = {name: _OWN_NAMES.get(normalised_name(name)) for name in header}
    for name, role in roles.items():
        if role == "seconds" or (
            role in ("paths", "reference_N") and not _holds_numbers(source, name)
        ):
            roles[name] = None
    if _is_own_header(header) and not (named.steps or named.errors):
        errors = [name for name in header if roles[name] == "error"]
        if len(errors) > 1:
            raise InputError(f"{place}, line {source.header_line}: two columns stand for error")
        return roles, errors

    # In someone else's table, names such as p or level may mean something else.
    for name, role in roles.items():
        if role not in (*_TEXT, "feller", "proved", "paths"):
            roles[name] = None
    steps, role = _steps_column(source, named)
    roles[steps] = role
    errors = foreign.errors_among(header, named)
    log.log(NOTE, "%s: took %s as the steps, and %s as errors.", place, steps, listed(errors, 12))
    return roles, errors


def _steps_column(source: csv_file.Table, named: Columns) -> tuple[str, str]:
    """Its name, and whether it holds N or dt."""
    steps, *more = foreign.steps_among(source.header, named)
    if more:
        raise InputError(
            f"{source.place}: {steps} and {more[0]} could both be the steps; give --steps-column"
        )
    is_size = foreign.is_step_size(steps)
    if is_size is None:
        # A step size is written like 0.25, 1e-3 or 1/64.
        is_size = any(re.match(r"0?[.,]|.*(e-|/)", cell.lower()) for cell in _cells(source, steps))
    return steps, "dt" if is_size else "N"


def _cells(source: csv_file.Table, name: str) -> "pd.Series[str]":
    """A column's text, by line number."""
    index = source.header.index(name)
    return pd.Series(
        {line: csv_file.as_text(cell_at(row, index)) for line, row in source.rows.items()}
    )


def _labelled(table: pd.DataFrame, labels: Any, columns: tuple[str, str]) -> pd.DataFrame:
    """The labels go into the first of these columns that is free, or else are added to the last."""
    column = next((name for name in columns if name not in table), None)
    if column:
        return table.assign(**{column: labels})
    return table.assign(**{columns[-1]: (table[columns[-1]] + " " + labels).str.strip()})


def _separating(table: pd.DataFrame, source: csv_file.Table, others: list[str]) -> Iterator[str]:
    """The text columns that tell series apart which would otherwise be fitted as one."""
    # The constant column is there in case the table has no column for a series at all.
    series = table[[name for name in SERIES if name in table]].assign(constant=0)
    grid = table["N" if "N" in table else "dt"]

    def repeated_grids(labels: pd.DataFrame) -> int:
        return int(labels.assign(grid=grid).duplicated().sum())

    doubtful = {}
    for index, name in enumerate(filter(None, others[:_MOST_SEARCHED])):
        cells = _cells(source, name).loc[table.index].map(without_spelling)
        finer = series.assign(**{f"by {index}": cells})
        # A column that leaves each row by itself is a remark, and no label.
        if finer.value_counts(dropna=False).max() < 2:
            continue
        is_text = not all(is_number(cell) or not cell for cell in cells[:_MOST_SEARCHED])
        if is_text and repeated_grids(finer) < repeated_grids(series):
            series = finer
            yield name
        elif _splits(series, cells):
            interleaves = _interleaves(series, cells, grid)
            # A column that is empty in some rows holds remarks on the others.
            if is_text and (foreign.names_series(name) or (interleaves and all(cells))):
                series = finer
                yield name
            elif is_text or interleaves:
                doubtful[name] = cells
    for name, cells in doubtful.items():
        if _splits(series, cells) and not repeated_grids(series):
            log.warning(
                "%s: rows that differ in %s are fitted as one series; see --by.", source.place, name
            )


def _splits(series: pd.DataFrame, cells: "pd.Series[str]") -> bool:
    """Whether the cells cut some series into parts, of which two have enough rows for a rate."""
    parts = series.assign(cells=cells).drop_duplicates()
    is_finer = len(parts) > len(series.drop_duplicates())
    return is_finer and int((cells.value_counts() >= FEWEST_LEVELS).sum()) >= 2


def _interleaves(series: pd.DataFrame, cells: "pd.Series[str]", grid: "pd.Series[float]") -> bool:
    """A remark on the coarse or the fine grids comes in one run. Labels of series take turns."""
    rows = series.assign(cells=cells, grid=grid).sort_values("grid")
    for _, of_a_series in rows.groupby(list(series), dropna=False):
        runs = len(list(itertools.groupby(of_a_series["cells"])))
        if runs > of_a_series["cells"].nunique():
            return True
    return False
