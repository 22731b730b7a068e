"""Compares fitted rates with a table of expected ones."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cirheston_cli.display.wording import has
from cirheston_cli.notation import as_written, figure
from cirheston_cli.problems import InputError, RunError
from cirheston_cli.questions.errors.error_file import standard_names
from cirheston_cli.questions.errors.errors import SERIES
from cirheston_cli.questions.errors.power_law import FEWEST_PATHS, NO_RATE, Window
from cirheston_cli.questions.errors.rates import Line, lines_of
from cirheston_cli.reading import tables
from cirheston_cli.reading.names import is_among
from cirheston_cli.study.consistency.faults import Limit

# By default, a rate agrees if it is within this many combined standard errors of the expected one.
STANDARD_ERRORS = 4
# A wider default tolerance could not tell the rate 1/2 from 1/4.
_WIDEST_TOLERANCE = 0.25

# Rates without standard errors may still differ by this much, from rounding.
_ROUNDING = 1e-9

_TEXTS = ("model", "scheme", "quantity", "norm")
_FIGURES = ("N_from", "N_to", "p", "rate", "stderr")


def read_expected(path: Path, chosen: pd.DataFrame) -> pd.DataFrame:
    """`chosen` has the columns by which the user left errors out. Their rates are not missing."""
    found = []
    for table in tables.tables_in(path, lambda row: is_among("rate", row), "the column rate"):
        columns = {role: table.usual(role, [role]) for role in (*_TEXTS, *_FIGURES)}
        known = {role: column for role, column in columns.items() if column is not None}
        found.append(table.read(known, dict.fromkeys(_FIGURES, tables.figure)))
    expected = standard_names(pd.concat(found))
    for key in chosen.columns.intersection(expected.columns):
        expected = expected[expected[key].isin(chosen[key])]
    return expected


def check_table(
    errors: pd.DataFrame, expected: pd.DataFrame, window: Window | None, tolerance: float | None
) -> pd.DataFrame:
    """A row for each expected rate, with the status agrees, moved or missing.

    A row that names its own N_from and N_to is fitted there, unless `window` is given.
    The tolerance defaults to four combined standard errors.
    """
    if expected.empty:
        raise InputError("none of the expected rates is for the errors that were chosen")
    table = pd.DataFrame(_rows(errors, expected, window, tolerance))
    paths = errors["paths"].min() if "paths" in errors else math.inf
    widest = STANDARD_ERRORS * table["stderr"].max()
    if tolerance is None and (paths < FEWEST_PATHS or widest > _WIDEST_TOLERANCE):
        why = f"{STANDARD_ERRORS} standard errors of a rate are up to {figure(widest, 2)}"
        if paths < FEWEST_PATHS:
            why = f"on fewer than {FEWEST_PATHS} paths, even its standard errors are unsure"
        raise RunError(
            f"The run is too noisy to check anything: {why}. Add paths, or give --tolerance."
        )
    return table


def require_agreement(table: pd.DataFrame, errors: pd.DataFrame, file: Path) -> None:
    if failed := (table["status"] != "agrees").sum():
        raise RunError(f"{failed} of {len(table)} rates do not agree with {file}.")
    marked = [row["scheme"] for row in errors.to_dict("records") if has(row, *Limit)]
    if schemes := ", ".join(dict.fromkeys(marked)):
        raise RunError(
            f"The check fails for {schemes}, whose limit is not shown to be the solution, "
            "whatever its rate. To check only the other schemes, name them with --scheme."
        )


def _rows(
    errors: pd.DataFrame, expected: pd.DataFrame, window: Window | None, tolerance: float | None
) -> Iterator[dict[str, Any]]:
    keys = [key for key in SERIES if key in expected]
    by_keys: dict[tuple[Any, ...], list[Line]] = {}
    for one in lines_of(errors):
        by_keys.setdefault(tuple(one.first[key] for key in keys), []).append(one)

    for row in expected.to_dict("records"):
        cells = {key: row[key] for key in keys}
        line = _the_series(by_keys.get(tuple(cells.values()), []), row)
        first_N, last_N = row.get("N_from", math.nan), row.get("N_to", math.nan)
        ours = None
        if window or math.isnan(first_N + last_N):
            first_N = last_N = math.nan
            ours = line.fitted(window or errors.attrs.get("fit")) if line else None
        elif line and {first_N, last_N} <= set(line.steps):
            ours = line.row(np.flatnonzero((first_N <= line.steps) & (line.steps <= last_N)))
        verdict = _verdict(ours or NO_RATE.cells | {"remarks": ()}, row, tolerance)
        if ours is None:
            verdict |= {"status": "missing", "remarks": ("missing from the errors",)}
        yield cells | {"N_from": first_N, "N_to": last_N} | verdict


def _the_series(found: list[Line], row: dict[Any, Any]) -> Line | None:
    # A table that names no norm means the paper's.
    for key, papers in (("norm", "terminal"), ("p", 1)):
        if matching := [line for line in found if line.first[key] == row.get(key, papers)]:
            found = matching
    if len(found) > 1:
        differing = [key for key in SERIES if len({line.first[key] for line in found}) > 1]
        raise InputError(
            f"An expected rate fits {len(found)} series; add the columns {', '.join(differing)}."
        )
    return found[0] if found else None


def _verdict(
    ours: dict[str, Any], expected: dict[Any, Any], tolerance: float | None
) -> dict[str, Any]:
    if tolerance is None:
        stderrs = np.nan_to_num([ours["stderr"], expected.get("stderr", 0)])
        tolerance = STANDARD_ERRORS * math.hypot(*stderrs) + _ROUNDING
    if math.isnan(ours["rate"]):
        agrees, remarks = math.isnan(expected["rate"]), ours["remarks"]
    else:
        moved = ours["rate"] - expected["rate"]
        # The expected rate may be from a rates.csv, which has only the first digits.
        agrees = abs(moved) <= tolerance or as_written(ours["rate"]) == expected["rate"]
        remarks = (
            f"rate {ours['rate']:.4f}, expected {expected['rate']:.4f}: "
            f"moved by {figure(moved, 2)}, tolerance {figure(tolerance, 2)}",
        )
    return {
        "rate": ours["rate"],
        "stderr": ours["stderr"],
        "expected": expected["rate"],
        "tolerance": tolerance,
        "status": "agrees" if agrees else "moved",
        "remarks": () if agrees else remarks,
    }
