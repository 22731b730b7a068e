"""Compares fitted rates with a table of expected ones."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cirheston_cli.analysis.error_file import standard_names
from cirheston_cli.analysis.errors import SERIES
from cirheston_cli.analysis.rates import Line, lines_of
from cirheston_cli.analysis.window import FEWEST_LEVELS, Window
from cirheston_cli.inputs.csv_file import read_csv

STANDARD_ERRORS = 4

_COLUMNS: dict[str, type] = dict.fromkeys(SERIES[:4], str) | {"N_from": float, "N_to": float}
_COLUMNS |= {"p": float, "rate": float, "stderr": float}
_ROUNDING = 1e-9


def read_expected(path: Path) -> pd.DataFrame:
    return standard_names(read_csv(path, _COLUMNS, required=[("rate",)], spellings={}))


def moved_rates(
    errors: pd.DataFrame, expected: pd.DataFrame, window: Window | None, tolerance: float | None
) -> list[str]:
    """A line for each expected rate that is missing, or further off than the tolerance.

    A row that names its own N_from and N_to is fitted there, unless `window` is given.
    The tolerance defaults to four combined standard errors.
    """
    lines: dict[tuple[Any, ...], list[Line]] = {}
    keys = [key for key in SERIES if key in expected]
    for line in lines_of(errors):
        lines.setdefault(tuple(line.first[key] for key in keys), []).append(line)
    failures = []
    for row in expected.to_dict("records"):
        ends = row.get("N_from", math.nan), row.get("N_to", math.nan)
        named = window is None and not math.isnan(sum(ends))
        name = " ".join(f"p={row[key]:g}" if key == "p" else row[key] for key in keys).strip()
        name += f" N = {ends[0]:g}..{ends[1]:g}" if named else ""
        found = lines.get(tuple(row[key] for key in keys), [])
        if len(found) > 1:  # a table that names no norm means the paper's
            found = [f for f in found if f.first["norm"] == row.get("norm", "terminal")] or found
            found = [f for f in found if f.first["p"] == row.get("p", 1)] or found
        if not found or (named and not set(ends) <= set(found[0].steps)):
            failures.append(f"{name}: missing from the errors")
        for line in found:
            if not named:
                ours = line.fitted(window or errors.attrs.get("fit"))
            elif set(ends) <= set(line.steps):
                inside = (ends[0] <= line.steps) & (line.steps <= ends[1])
                ours = line.row(np.flatnonzero(inside), FEWEST_LEVELS)
            else:
                continue
            if complaint := _complaint(ours, row, tolerance):
                failures.append(f"{name}: {complaint}")
    return failures


def _complaint(ours: dict[str, Any], expected: dict[Any, Any], tolerance: float | None) -> str:
    if math.isnan(ours["rate"]):
        return "" if math.isnan(expected["rate"]) else ours["note"]
    if tolerance is None:
        stderr = np.nan_to_num([ours["stderr"], expected.get("stderr", 0)])
        tolerance = STANDARD_ERRORS * math.hypot(*stderr) + _ROUNDING
    moved = ours["rate"] - expected["rate"]
    if abs(moved) <= tolerance:
        return ""
    return (
        f"rate {ours['rate']:.4f}, expected {expected['rate']:.4f}: "
        f"moved by {moved:+.2g}, tolerance {tolerance:.2g}"
    )
