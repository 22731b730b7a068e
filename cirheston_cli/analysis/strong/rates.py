"""Convergence rates with intervals, from a table of errors."""

import logging
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from cirheston_cli.analysis.flaws import INCONSISTENT
from cirheston_cli.analysis.power_law import (
    FEWEST_LEVELS,
    NO_RATE,
    Rate,
    Window,
    default_window,
    rate_from_covariance,
    rate_from_scatter,
)
from cirheston_cli.analysis.strong import errors as columns
from cirheston_cli.analysis.strong.error_file import complete
from cirheston_cli.core.tile import Floats
from cirheston_cli.problems import InputError, shown
from cirheston_cli.study.values import level_range

log = logging.getLogger(__name__)

_INDEPENDENT = "interval from the rows' standard errors, taken as independent"
_SCATTER = "interval from the scatter about the fitted line"


COLUMNS = [
    "model",
    "feller",
    *columns.SERIES[1:],
    "N_from",
    "N_to",
    *NO_RATE.cells,
    "proved",
    "note",
]


def fit_rates(errors: pd.DataFrame, fit: tuple[int, int] | str | None = None) -> pd.DataFrame:
    """Fit minus the least-squares slope of log error against log N, for each series.

    Args:
        errors: A table with the columns N (or dt) and error, such as `simulate` returns.
        fit: The window, in levels. It defaults to the study's, then to 6..15 cut to the table.

    Returns:
        A row for each series, with the columns of rates.csv.

    >>> errors = pd.DataFrame({"N": [4, 16, 64], "error": [0.5, 0.25, 0.125]})
    >>> round(fit_rates(errors)["rate"].item(), 6)
    0.5
    """
    lines = list(lines_of(errors))
    if fit is None and lines and "reference_N" in errors and "fit" not in errors.attrs:
        log.warning(
            "This table has lost its study's fit window and covariances, as pd.concat loses them. "
            "Give fit=, or fit each run by itself."
        )
    fit = errors.attrs.get("fit") if fit is None else fit
    window = None if fit is None else level_range(fit)
    return pd.DataFrame([line.fitted(window) for line in lines], columns=None if lines else COLUMNS)


def local_slopes(errors: pd.DataFrame) -> pd.DataFrame:
    """The rate between each level and the next. It drifts until the errors are asymptotic.

    Args:
        errors: A table with the columns N (or dt) and error, such as `simulate` returns.

    Returns:
        A row for each series and pair of neighbouring levels, with the columns of rates.csv.

    >>> errors = pd.DataFrame({"N": [1, 2, 4], "error": [8, 2, 1]})
    >>> local_slopes(errors)["rate"].round(6).tolist()
    [2.0, 1.0]
    """
    rows = [
        line.row(np.array([index, index + 1]), fewest=2)
        for line in lines_of(errors)
        for index in range(max(1, len(line.steps) - 1))
    ]
    return pd.DataFrame(rows, columns=None if rows else COLUMNS)


def lines_of(errors: pd.DataFrame) -> Iterator["Line"]:
    if not isinstance(errors, pd.DataFrame):
        raise InputError(
            f"expected a DataFrame of errors, not {shown(errors)}; open_run reads a folder"
        )
    if errors.empty:
        return
    table, covariances = complete(errors), columns.Covariances(errors)
    arrays = {str(name): table[name].to_numpy() for name in table}
    groups = table.groupby(columns.SERIES, sort=False).ngroup().to_numpy()
    order = np.lexsort((arrays["N"].astype(float), groups))
    for rows in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1):
        yield Line({name: values[rows] for name, values in arrays.items()}, covariances)


class Line:
    """One series of errors, in order of N."""

    def __init__(self, cells: dict[str, Any], covariances: columns.Covariances) -> None:
        self.first = {name: values[0] for name, values in cells.items()}
        self.key = columns.series_key(*(self.first[name] for name in columns.SERIES))
        self.steps: Floats = cells["N"].astype(float)
        self.levels: Floats = cells["level"].astype(float)
        self.error: Floats = cells["error"].astype(float)
        self.stderr: Floats = cells["stderr"].astype(float)
        self.notes = cells["note"]
        self.usable = np.isfinite(self.error) & (self.error > 0) & (self.notes != columns.ROUNDING)
        self._covariances = covariances

    def fitted(self, window: Window | None) -> dict[str, Any]:
        if window is None:
            # Levels mean nothing on a grid that does not double, so all of it is fitted.
            doubles = np.all(self.levels == np.round(self.levels))
            window = default_window(self.levels.tolist()) if doubles else (-np.inf, np.inf)
        inside = (window[0] <= self.levels) & (self.levels <= window[1])
        return self.row(np.flatnonzero(inside), FEWEST_LEVELS)

    def row(self, chosen: Any, fewest: int) -> dict[str, Any]:
        chosen = chosen[chosen < len(self.steps)]
        rate, notes = self._rate(chosen, fewest)
        notes += [INCONSISTENT] * bool((self.notes == INCONSISTENT).any())
        ends = [_plain(n) for n in self.steps[chosen[[0, -1]]]] if len(chosen) else [np.nan] * 2
        return (
            {name: self.first[name] for name in ("model", "feller", *columns.SERIES[1:4])}
            | {"p": _plain(self.first["p"]), "N_from": ends[0], "N_to": ends[1]}
            | rate.cells
            | {"proved": self.first["proved"], "note": "; ".join(notes)}
            | {name: self.first[name] for name in columns.SWEEP_COLUMNS if name in self.first}
        )

    def _rate(self, chosen: Any, fewest: int) -> tuple[Rate, list[str]]:
        def at(rows: Any) -> str:
            return "at N = " + ", ".join(
                format(n, ".0f" if n.is_integer() else ".4g") for n in self.steps[rows]
            )

        diverged = (self.notes[chosen] == columns.DIVERGED) | np.isinf(self.error[chosen])
        if diverged.any():
            return NO_RATE, [f"no rate: diverged {at(chosen[diverged])}"]
        used, unusable = chosen[self.usable[chosen]], chosen[~self.usable[chosen]]
        zero = (self.error[chosen] == 0) | (self.notes[chosen] == columns.ROUNDING)
        if len(chosen) and zero.all():
            return NO_RATE, ["no rate: the errors are zero"]
        kinds = {"empty": np.isnan(self.error), "negative": self.error < 0, "zero": self.error >= 0}
        notes = [
            f"left out: the error is {kind} {at(unusable[found[unusable]])}"
            for kind, found in kinds.items()
            if found[unusable].any()
        ]
        if len(used) < fewest:
            needed = "three" if fewest == FEWEST_LEVELS else "two"
            return NO_RATE, [f"no rate: fewer than {needed} levels in the window", *notes]
        if len(heavy := used[self.notes[used] == columns.HEAVY_TAILS]):
            notes.append(f"tails too heavy to trust the interval {at(heavy)}")
        steps, error, stderr = self.steps[used], self.error[used], self.stderr[used]
        with np.errstate(all="ignore"):
            if (covariance := self._covariances.of(self.key, steps, stderr)) is not None:
                return rate_from_covariance(steps, error, covariance), notes
            if np.all(stderr >= 0):
                return rate_from_covariance(steps, error, np.diag(stderr**2)), [
                    *notes,
                    _INDEPENDENT,
                ]
            return rate_from_scatter(steps, error), [*notes, _SCATTER]


def _plain(number: float) -> float:
    return int(number) if float(number).is_integer() and abs(number) < 2**53 else float(number)
