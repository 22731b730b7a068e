"""Brings anyone's table of errors into the shape of errors.csv."""

import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cirheston_cli.analysis.power_law import FEWEST_LEVELS
from cirheston_cli.analysis.strong import foreign_columns as foreign
from cirheston_cli.analysis.strong.errors import SERIES
from cirheston_cli.analysis.strong.foreign_columns import Columns
from cirheston_cli.core.schemes import SCHEMES
from cirheston_cli.inputs import csv_file
from cirheston_cli.inputs.csv_file import cell_at
from cirheston_cli.inputs.names import normalised_name
from cirheston_cli.inputs.numbers import is_number
from cirheston_cli.inputs.text import read_text
from cirheston_cli.problems import NOTE, InputError, listed

log = logging.getLogger(__name__)

_TEXT = ("model", "scheme", "quantity", "norm", "note", "base_model", "varied")
_COLUMNS: dict[str, type] = (
    dict.fromkeys(_TEXT, str)
    | dict.fromkeys(("N", "level"), int)
    | dict.fromkeys(("feller", "p", "dt", "error", "stderr", "proved", "value"), float)
)
_SPELLINGS = {"steps": "N", "h": "dt", "Δt": "dt", "err": "error", "method": "scheme"}
_SPELLINGS |= {"std_error": "stderr", "standard_error": "stderr"}
_OWN_NAMES = {normalised_name(column): column for column in _COLUMNS}
_OWN_NAMES |= {normalised_name(spelling): column for spelling, column in _SPELLINGS.items()}
_DEFAULTS: dict[str, Any] = {
    **dict.fromkeys(("model", "scheme", "quantity", "norm", "note"), ""),
    "p": 1,
    "feller": np.nan,
    "stderr": np.nan,
}
# Only so many columns, and cells of each, are looked at for labels that tell series apart.
_MOST_SEARCHED = 50

# Each column's role is the column of errors.csv that it stands for, if it stands for any.
Roles = dict[str, str | None]


def read_errors(path: Path, named: Columns = Columns()) -> pd.DataFrame:  # noqa: B008
    def is_foreign_header(row: list[str]) -> bool:
        return bool(foreign.steps_among(row, named) and foreign.errors_among(row, named))

    text = read_text(path, csv_file.MAX_MEGABYTES)
    source = None
    if not (named.steps or named.errors):
        source = csv_file.find_table(path, text, _is_own_header)
    source = source or csv_file.find_table(path, text, is_foreign_header)
    if source is None:
        raise InputError(
            f"{path}: found no header row with the columns {named.steps or 'N or dt'} and "
            f"{', '.join(named.errors) or 'error'}. It has: {listed(_likely_header(text), 20)}. "
            "Name them with --steps-column and --error-column."
        )
    return complete(standard_names(_long_form(source, named)), f"{path}, line")


def _likely_header(text: str) -> list[str]:
    """The first row with several cells, or else the first line."""
    for delimiter in csv_file.DELIMITERS:
        for row in csv_file.head(text, delimiter).values():
            if sum(cell != "" for cell in row) > 1:
                return row
    return text.split("\n")[:1]


def _is_own_header(row: list[str]) -> bool:
    found = {_OWN_NAMES.get(normalised_name(cell)) for cell in row}
    return "error" in found and bool(found & {"N", "dt"})


def _long_form(source: csv_file.Table, named: Columns) -> pd.DataFrame:
    """One error to a row, with all that tells its series apart in the scheme and the model."""
    path, header = source.path, source.header
    by = foreign.named_among(header, named.by)
    if len(by) < len(named.by):
        raise InputError(f"{path}: --by names no column. It has: {listed(header, 20)}.")
    roles, errors = _roles_and_error_columns(source, named)

    # Each column of errors becomes rows of its own, labelled with the column's name.
    pieces = []
    for error, label in zip(errors, foreign.labels_of(errors), strict=True):
        own = roles | {error: "error"}
        stderr = foreign.stderr_of(error, header, alone=len(errors) == 1)
        if stderr and "stderr" not in own.values():
            own[stderr] = "stderr"
        piece = csv_file.typed(source, [own[name] for name in header], _COLUMNS)
        pieces.append(
            piece if len(errors) == 1 else _labelled(piece, label, ("scheme", "quantity"))
        )
    table = pd.concat(pieces)

    others = [name for name in header if roles[name] is None and name not in errors]
    for name in by or _separating(table, source, others):
        if roles[name] not in SERIES:
            cells = _cells(source, name).loc[table.index]
            labels = [f"{name}={cell}" if is_number(cell) else cell for cell in cells]
            table = _labelled(table, labels, ("scheme", "model"))
            log.log(NOTE, "%s: the column %s tells series apart.", path, name)
    return table


def _roles_and_error_columns(source: csv_file.Table, named: Columns) -> tuple[Roles, list[str]]:
    path, header = source.path, source.header
    roles = {name: _OWN_NAMES.get(normalised_name(name)) for name in header}
    if _is_own_header(header) and not (named.steps or named.errors):
        errors = [name for name in header if roles[name] == "error"]
        if len(errors) > 1:
            raise InputError(f"{path}, line {source.header_line}: two columns stand for error")
        return roles, errors

    # In someone else's table, names such as p or level may mean something else.
    for name, role in roles.items():
        if role not in (*_TEXT, "feller", "proved"):
            roles[name] = None
    steps, role = _steps_column(source, named)
    roles[steps] = role
    errors = foreign.errors_among(header, named)
    log.log(NOTE, "%s: took %s as the steps, and %s as errors.", path, steps, listed(errors, 12))
    return roles, errors


def _steps_column(source: csv_file.Table, named: Columns) -> tuple[str, str]:
    """Its name, and whether it holds N or dt."""
    steps, *more = foreign.steps_among(source.header, named)
    if more:
        raise InputError(
            f"{source.path}: {steps} and {more[0]} could both be the steps; give --steps-column"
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
    """The text columns that it takes to give no series one N twice."""
    # The constant column is there in case the table has no column for a series at all.
    series = table[[name for name in SERIES if name in table]].assign(constant=0)
    grid = table["N" if "N" in table else "dt"]

    def repeated_grids(labels: pd.DataFrame) -> int:
        return int(labels.assign(grid=grid).duplicated().sum())

    for index, name in enumerate(others[:_MOST_SEARCHED]):
        cells = _cells(source, name).loc[table.index]
        if name == "" or all(is_number(cell) or not cell for cell in cells[:_MOST_SEARCHED]):
            continue
        finer = series.assign(**{f"by {index}": cells})
        # A column that leaves each row by itself is a remark, and no label.
        if finer.value_counts(dropna=False).max() < 2:
            continue
        splits_a_series = len(finer.drop_duplicates()) > len(series.drop_duplicates())
        if repeated_grids(finer) < repeated_grids(series):
            series = finer
            yield name
        elif splits_a_series and cells.value_counts().min() >= FEWEST_LEVELS:
            log.warning(
                "%s: rows that differ in %s are fitted as one series; see --by.", source.path, name
            )


def standard_names(table: pd.DataFrame) -> pd.DataFrame:
    """Undo a change of letter case, or a stray full stop, in words that have a fixed spelling."""
    for column in {"quantity", "norm", "note", "varied"}.intersection(table):
        table[column] = table[column].str.normalize("NFKC").str.lower().str.rstrip(".")
    if "scheme" in table:
        known = {normalised_name(name): name for name in SCHEMES}
        table["scheme"] = [known.get(normalised_name(name), name) for name in table["scheme"]]
    return table


def complete(errors: pd.DataFrame, row_word: str = "row") -> pd.DataFrame:
    """Fill in the columns that a fit can do without, and refuse a table that it cannot use."""
    if "error" not in errors or not {"N", "dt"}.intersection(errors):
        raise InputError("a table of errors needs the columns error and N (or dt)")
    table = errors.assign(**{key: value for key, value in _DEFAULTS.items() if key not in errors})
    table = table.fillna({key: _DEFAULTS[key] for key in [*SERIES, "note"]})
    grid = "N" if "N" in table else "dt"
    sizes = table[grid].to_numpy(dtype=float)
    if not (usable := (sizes > 1e-300) & (sizes < 1e300)).all():
        rows = table.index[~usable]
        raise InputError(*(f"{row_word} {row}: {grid} must be a number > 0" for row in rows))
    if grid == "dt":
        # A step size is often written rounded, so an N that is nearly whole is taken as whole.
        whole = np.round(1 / sizes)
        as_given = [float(f"{1 / dt:.12g}") for dt in sizes]
        table["N"] = np.where(abs(whole * sizes - 1) < 1e-4, whole, as_given)
    if (repeated := table.duplicated([*SERIES, "N"])).any():
        raise InputError(
            *(
                f"{row_word} {row}: {grid} = {size:g} appears twice in one series; remove one, "
                "or tell them apart by a text column, or with --by"
                for row, size in table.loc[repeated, grid].items()
            )
        )
    # Signed errors of one sign, such as biases, fall as their sizes do.
    if (table["error"] < 0).any():
        highest = table.groupby(SERIES, sort=False)["error"].transform("max")
        table["error"] = np.where(highest <= 0, table["error"].abs(), table["error"])
    if "level" not in table or table["level"].isna().any():
        table["level"] = np.log2(table["N"].to_numpy(dtype=float))
    if "proved" not in table:
        table["proved"] = _proved_orders(table)
    return table


def _proved_orders(table: pd.DataFrame) -> list[float]:
    orders = []
    for scheme, nu, quantity, norm, p in table[
        ["scheme", "feller", "quantity", "norm", "p"]
    ].to_numpy():
        order = None
        if scheme in SCHEMES and quantity in ("v", "x") and nu >= 0 and p >= 1:
            order = SCHEMES[scheme].order(nu, quantity, norm or "terminal", p)
        orders.append(np.nan if order is None else order)
    return orders
