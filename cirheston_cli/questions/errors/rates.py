"""Convergence rates with intervals, from a table of errors."""

import json
import logging
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from cirheston_cli.core.schemes import SCHEMES
from cirheston_cli.core.tile import Floats, Integers
from cirheston_cli.problems import InputError, listed
from cirheston_cli.questions.errors.errors import (
    MEASURED_COLUMNS,
    SERIES,
    SWEEP_COLUMNS,
    OfAnError,
    series_key,
)
from cirheston_cli.questions.errors.power_law import (
    CLEAR,
    FEWEST_LEVELS,
    NO_RATE,
    OfARate,
    Rate,
    Window,
    default_window,
    drift,
    rate_from_covariance,
    rate_from_scatter,
)
from cirheston_cli.remarks import General, Remarks, Status, among
from cirheston_cli.study.consistency.faults import Limit
from cirheston_cli.study.values import MAX_LEVEL, level_range

log = logging.getLogger(__name__)

TWICE_THE_STEPS, THE_SOLUTION = "2N", "the solution"
# Errors against one fine grid add this column, with the level that would do if theirs is too near.
REFERENCE_NEEDED = "reference_needed"

COLUMNS = [
    *("model", "feller", "scheme", "quantity", "norm", "p", "N_from", "N_to"),
    *("rate", "stderr", "ci_low", "ci_high", "proved", "remarks", "not_asymptotic", "against"),
]

# Errors that are mostly noise cancel little. With this many levels, a rate is about 0.01 too high.
_LEAST_GAP = 4
# For nu < 1, a scheme that pushes the variance up from zero errs in one direction on every grid.
# Such errors cancel far more, so the reference may have only this share of the last grid's.
_LARGEST_SHARE = 1 / 5
# These schemes let their state rest below zero instead, and their errors stay like noise.
_WITHOUT_A_PUSH = ("FTE", "PTE")
# The level that is offered allows for a rate that then sinks to this share of the fitted one.
_SINKS_TO = 3 / 4

_DEFAULTS: dict[str, Any] = {
    **dict.fromkeys(("model", "scheme", "quantity", "norm", "note"), ""),
    "p": 1,
    "feller": np.nan,
    "stderr": np.nan,
    # A series is marked so once it has been mirrored.
    "negative": False,
}


def fit_rates(errors: pd.DataFrame, fit: tuple[int, int] | str | None = None) -> pd.DataFrame:
    """A row for each series. The window defaults to the study's, which the table may carry."""
    lines = list(lines_of(errors))
    if fit is None and lines and "reference_N" in errors and "fit" not in errors.attrs:
        log.warning(
            "This table has lost its study's fit window and covariances, as pd.concat loses them. "
            "Give fit=, or fit each run by itself."
        )
    window = window_of(errors, fit)
    return pd.DataFrame([line.fitted(window) for line in lines], columns=None if lines else COLUMNS)


def window_of(errors: pd.DataFrame, fit: tuple[int, int] | str | None) -> Window | None:
    fit = errors.attrs.get("fit") if fit is None else fit
    return None if fit is None else level_range(fit)


def with_orders(errors: pd.DataFrame) -> pd.DataFrame:
    """Each error with its observed order, which is the slope from the next coarser grid."""
    table = complete(errors)
    table.attrs, orders = errors.attrs, np.full((len(table), 2), np.nan)
    for line in lines_of(table):
        for row, slope in zip(line.rows[1:], line.slopes(), strict=False):
            orders[row] = slope["rate"], slope["stderr"]
    # A series of negative errors was mirrored for its fit.
    table["error"] = np.where(table.pop("negative"), 0.0 - table["error"], table["error"])
    table = table.rename(columns={"timed_paths": "paths"})
    said = [name for name in ("remarks", "note") if name in errors] or ["note"]
    further = [name for name in table if name not in (*MEASURED_COLUMNS, "remarks", "note")]
    table = table.reindex(columns=[*MEASURED_COLUMNS, *said, *further])
    return table.assign(order=orders[:, 0], order_stderr=orders[:, 1])


def local_slopes(errors: pd.DataFrame) -> pd.DataFrame:
    rows = [row for line in lines_of(errors) for row in line.slopes()]
    return pd.DataFrame(rows, columns=None if rows else COLUMNS)


def lines_of(errors: pd.DataFrame) -> Iterator["Line"]:
    if errors.empty:
        return
    table, covariances = complete(errors), json.loads(errors.attrs.get("covariances", "{}"))
    # A spreadsheet may have changed the letter case of the names.
    covariances = {key.lower(): known for key, known in covariances.items()} | covariances
    # Plain arrays are cut up here, since a DataFrame for each series would be far slower.
    arrays = {str(name): table[name].to_numpy() for name in table}
    groups = table.groupby(SERIES, sort=False).ngroup().to_numpy()
    by_series_and_N = np.lexsort((arrays["N"].astype(float), groups))
    starts_of_series = np.flatnonzero(np.diff(groups[by_series_and_N])) + 1
    for rows in np.split(by_series_and_N, starts_of_series):
        yield Line({name: values[rows] for name, values in arrays.items()}, covariances, rows)


def compared_with(cells: Mapping[str, Any]) -> str:
    """What a series' errors are taken against, from its columns. It is empty if they do not say."""
    steps, scheme = np.asarray(cells["N"], dtype=float), _reference_scheme(cells)
    reference = np.asarray(cells.get("reference_N", math.nan), dtype=float)
    if not np.isfinite(reference).all():
        return ""
    if not scheme and (reference == 2 * steps).all():
        return TWICE_THE_STEPS
    if (reference == reference[0]).all():
        return f"{scheme} at N = {reference[0]:.0f}" if scheme else f"N = {reference[0]:.0f}"
    return ""


def _reference_scheme(cells: Mapping[str, Any]) -> str:
    return next((name for name in cells.get("reference_scheme", []) if isinstance(name, str)), "")


class Line:
    """One series of errors, in order of N."""

    def __init__(self, cells: dict[str, Any], covariances: dict[str, Any], rows: Integers) -> None:
        """`rows` are the places of these cells in their table."""
        self.rows, self._cells = rows, cells
        self.first = {name: values[0] for name, values in cells.items()}
        self.steps, self.error, self.stderr, levels = (
            cells[name].astype(float) for name in ("N", "error", "stderr", "level")
        )
        # A run on a user's own grids leaves its levels empty.
        self._levels = np.log2(self.steps) if np.isnan(levels).any() else levels
        self._doubles = np.all(levels == np.round(levels))
        self._is_noise = within_the_noise(self.error, self.stderr, self.first["norm"])
        self._is_zero = (self.error == 0) | self._has(OfAnError.ROUNDING)
        self.usable = np.isfinite(self.error) & (self.error > 0) & ~self._is_zero & ~self._is_noise
        key = series_key(*(self.first[name] for name in SERIES))
        self._covariance = covariances.get(key) or covariances.get(key.lower())
        self._against = compared_with(cells)

    def _has(self, status: Status) -> Any:
        """Whether each error has this status."""
        return np.array([bool(among(remarks, status)) for remarks in self._cells["remarks"]])

    def within(self, window: Window | None) -> Integers:
        """The indices of the errors in this window, or else in the default one."""
        if window is not None:
            return np.flatnonzero((window[0] <= self._levels) & (self._levels <= window[1]))
        # The window is chosen among the errors that stand clear of their noise.
        inside = ~self._is_noise
        # Levels mean nothing on a grid that does not double, so all of it is fitted.
        if inside.any() and self._doubles:
            first, last = default_window(self._levels[inside].tolist())
            inside &= (first <= self._levels) & (self._levels <= last)
        return np.flatnonzero(inside)

    def covariance(self, chosen: Integers) -> Floats | None:
        """That of these errors, if the table came with one that belongs to them."""
        known, steps = self._covariance, self.steps[chosen]
        if known is None or not set(steps) <= set(known["N"]):
            return None
        places = [known["N"].index(n) for n in steps]
        covariance = np.array(known["covariance"])[np.ix_(places, places)]
        # A spreadsheet may have rounded the rows.
        stderr = np.sqrt(np.diagonal(covariance))
        return covariance if np.allclose(stderr, self.stderr[chosen], rtol=1e-2, atol=0) else None

    def fitted(self, window: Window | None) -> dict[str, Any]:
        row = self.row(self.within(window))
        if window is None:
            row["remarks"] += self._left_out(np.flatnonzero(self._is_noise))
        return row

    def slopes(self) -> list[dict[str, Any]]:
        """The fit from each grid to the next. A single grid still has its row, without a rate."""
        grids = np.arange(len(self.steps))
        return [self.row(grids[at : at + 2], fewest=2) for at in range(max(1, len(grids) - 1))]

    def row(self, chosen: Integers, fewest: int = FEWEST_LEVELS) -> dict[str, Any]:
        """The row of rates.csv for a fit to the errors at these indices."""
        rate, remarks = self._rate(chosen, fewest)
        reference_cells = {}
        if reference := self._own_reference():
            needed, too_near = self._needed_level(chosen[self.usable[chosen]], rate, reference)
            reference_cells, remarks = {REFERENCE_NEEDED: needed}, remarks + too_near
        remarks += tuple(flaw() for flaw in Limit if self._has(flaw).any())
        remarks += among(self.first["remarks"], General.OMITS)
        steps = self.steps[chosen] if len(chosen) else [math.nan]
        return {
            **{key: self.first[key] for key in ("model", "feller", "scheme", "quantity", "norm")},
            "p": _plain(self.first["p"]),
            "N_from": _plain(steps[0]),
            "N_to": _plain(steps[-1]),
            **rate.cells,
            "proved": self.first["proved"],
            "remarks": remarks,
            **{key: self.first[key] for key in SWEEP_COLUMNS if key in self.first},
            "not_asymptotic": int(bool(among(remarks, OfARate.NOT_ASYMPTOTIC))),
            "against": self._against,
            **reference_cells,
        }

    def _rate(self, chosen: Integers, fewest: int) -> tuple[Rate, Remarks]:
        """The rate, with what was left out and where its interval comes from."""
        diverged = self._has(General.DIVERGED)[chosen] | np.isinf(self.error[chosen])
        if diverged.any():
            return NO_RATE, (f"no rate: diverged {self._at(chosen[diverged])}",)
        if len(chosen) and self._is_zero[chosen].all():
            return NO_RATE, ("no rate: the errors are zero",)
        used = chosen[self.usable[chosen]]
        remarks = self._left_out(chosen[~self.usable[chosen]])
        if len(used) < fewest:
            count = "three" if fewest == FEWEST_LEVELS else "two"
            return NO_RATE, (f"no rate: fewer than {count} levels in the window", *remarks)
        if len(heavy := used[self._has(OfAnError.HEAVY_TAILS)[used]]):
            remarks += (OfARate.HEAVY_TAILS(self._at(heavy)),)

        steps, error, stderr = self.steps[used], self.error[used], self.stderr[used]
        with np.errstate(all="ignore"):
            noise = self.covariance(used)
            if noise is None and np.all(stderr >= 0):
                noise, remarks = stderr, (*remarks, OfARate.INDEPENDENT())
            if noise is None:
                rate, remarks = rate_from_scatter(steps, error), (*remarks, OfARate.SCATTER())
            else:
                rate = rate_from_covariance(steps, error, noise)
            return rate, remarks + drift(steps, error, noise)

    def _left_out(self, unusable: Integers) -> Remarks:
        error, is_noise = self.error[unusable], self._is_noise[unusable]
        reasons = {
            "empty": np.isnan(error),
            "within its noise": is_noise,
            "positive" if self.first["negative"] else "negative": (error < 0) & ~is_noise,
            "zero": (error >= 0) & ~is_noise,
        }
        return tuple(
            f"left out: the error is {reason} {self._at(unusable[applies])}"
            for reason, applies in reasons.items()
            if applies.any()
        )

    def _at(self, chosen: Integers) -> str:
        counts = [f"{n:.0f}" if n.is_integer() else f"{n:.4g}" for n in self.steps[chosen]]
        return f"at N = {listed(counts, MAX_LEVEL + 1)}"

    def _own_reference(self) -> float:
        """The steps of the one fine grid on which the series' own scheme is its reference, or 0."""
        if self._against in ("", TWICE_THE_STEPS) or len(self.steps) == 1:
            return 0
        is_own = _reference_scheme(self._cells) in ("", self.first["scheme"])
        steps = float(self.first["reference_N"])
        return steps if is_own and steps >= self.steps[-1] else 0

    def _needed_level(self, used: Integers, rate: Rate, reference: float) -> tuple[float, Remarks]:
        """NaN if the reference will do, and else a level that would, with a remark.

        At the rate r, a reference that is k levels finer has 2^(-r k) of the last grid's error. The
        two errors share a part, which cancels in their difference, and makes the rate too high.
        """
        scheme = self.first["scheme"].partition("+")[0]
        is_pushed = self.first["feller"] < 1 and scheme not in _WITHOUT_A_PUSH

        def gap_needed(r: float) -> float:
            return max(-math.log2(_LARGEST_SHARE) / r, _LEAST_GAP) if is_pushed else _LEAST_GAP

        r = rate.value
        if not r > 0 or math.log2(reference / self.steps[used[-1]]) >= gap_needed(r):
            return math.nan, ()
        level = math.ceil(min(self._levels[used[-1]] + gap_needed(_SINKS_TO * r), MAX_LEVEL + 1))
        way_out = f"--reference {level} or more would do"
        if level > MAX_LEVEL:
            way_out = "no level would do for these grids, so leave --reference out"
        return level, (OfARate.REFERENCE_TOO_NEAR(way_out),)


def _plain(number: float) -> float:
    return int(number) if float(number).is_integer() and abs(number) < 2**53 else float(number)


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
    if (table["error"] < 0).any():
        table = _turned_upwards(table)
    if "level" not in table:
        table["level"] = np.log2(table["N"].to_numpy(dtype=float))
    if "proved" not in table:
        cases = table[["scheme", "feller", "quantity", "norm", "p"]].to_numpy()
        table["proved"] = np.array([_proved_order(*case) for case in cases], dtype=float)
    return table


def within_the_noise(error: Any, stderr: Any, norm: Any) -> Any:
    """Which errors may as well be zero. A norm is left alone, since noise only adds to it."""
    return (np.abs(error) < CLEAR * stderr) & (norm == "")


def _turned_upwards(table: pd.DataFrame) -> pd.DataFrame:
    """Signed errors, such as biases, fall as their sizes do. So a negative series is mirrored."""
    is_noise = within_the_noise(table["error"], table["stderr"], table["norm"])
    signs = table.assign(error=np.where(is_noise, 0, np.sign(table["error"])))
    is_negative = signs.groupby(SERIES, sort=False)["error"].transform("sum").to_numpy() < 0
    mirrored = np.where(is_negative, 0.0 - table["error"], table["error"])
    return table.assign(error=mirrored, negative=is_negative | table["negative"])


def _proved_order(scheme: str, nu: float, quantity: str, norm: str, p: float) -> float | None:
    if scheme in SCHEMES and quantity in ("v", "x") and nu >= 0 and p >= 1:
        return SCHEMES[scheme].order(nu, quantity, norm or "terminal", p)
    return None
