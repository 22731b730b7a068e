"""Which laws of convergence a series of errors excludes.

Each law is fitted by generalised least squares, and its misfit is tested against chi². A law that
is not excluded *fits*. That never shows it to be true, since many others fit as well.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cirheston_cli.core.tile import Floats, Integers
from cirheston_cli.questions.errors.errors import SWEEP_COLUMNS
from cirheston_cli.questions.errors.power_law import OfARate, Window, rate_weights
from cirheston_cli.questions.errors.rates import Line, lines_of, window_of
from cirheston_cli.remarks import Remarks, among, without

FITS, EXCLUDED, UNDECIDED = "fits", "excluded", "undecided"
# A law is excluded below the first of these p-values, and fits from the second. A table has many
# series, and the tails of a sample's chi² are somewhat heavier than the law's.
EXCLUDED_BELOW = 0.001
FITS_FROM = 0.01

COLUMNS = [
    *("model", "feller", "scheme", "quantity", "norm", "p", "N_from", "N_to"),
    *("law", "C", "r", "r_stderr", "D", "s", "a", "b", "b_stderr", "chi2", "dof", "p_value"),
    *("verdict", "N_predicted", "miss", "remarks", "against"),
]
# On fewer paths than these, a covariance is too rough to exclude a law.
_FEWEST_PATHS = 500
# A matrix for more levels than these would be slow, and no study of convergence has so many.
_MOST_LEVELS = 1000
# The correction's exponent lies in this range. The search starts from the inner values.
_CORRECTIONS = np.array([0.02, 0.1, 0.3, 1.0, 4.0])
# A fit takes the first error as its unit, so that no square overflows. These have such a unit.
_POWERS_OF_THE_UNIT = {"C": 1, "a": 2, "b": 2, "b_stderr": 2}
# A law that is this many times an error is as wrong as any, and more would overflow in a square.
_FARTHEST = 1e100
# A table with more digits than these has no rounding to speak of.
_MOST_DIGITS = 6


class Law(NamedTuple):
    """Here t is N over the first N of the window, which keeps the numbers of a fit near 1."""

    name: str
    parameters: int
    # The errors are a sum of these columns, each with a free factor, as [level, column]. They
    # depend on t and on the law's shape.
    columns: Callable[[Floats, Floats], Floats]
    # These are shapes to start from, given the slope of the errors.
    starts: Callable[[float], list[list[float]]]
    # This gives the parameters by name, from the factors, the shape and the first N. Those in
    # `_POWERS_OF_THE_UNIT` come in units of the first error.
    named: Callable[[Floats, Floats, float], dict[str, float]]


def _exponents(shape: Floats) -> tuple[float, float]:
    """r and s. With r below zero, the errors would not converge at all."""
    return max(float(shape[0]), 0), float(np.clip(shape[1], _CORRECTIONS[0], _CORRECTIONS[-1]))


def _two_powers(t: Floats, shape: Floats) -> Floats:
    r, s = _exponents(shape)
    return np.column_stack([t**-r, t ** -(r + s)])


def _of_two_powers(factors: Floats, shape: Floats, first: float) -> dict[str, float]:
    r, s = _exponents(shape)
    return {"C": factors[0] * first**r, "r": r, "D": factors[1] / factors[0] * first**s, "s": s}


def _root_log(t: Floats, shape: Floats) -> Floats:
    """The shape is an angle, since a + b ln N may begin near zero as well as stay constant."""
    line = np.cos(shape[0]) + np.sin(shape[0]) * np.log(t)
    return np.asarray(np.sqrt(np.maximum(line, 0) / t)[:, None])


def _of_the_root_log(factors: Floats, shape: Floats, first: float) -> dict[str, float]:
    size = factors[0] ** 2 * first
    b = size * math.sin(shape[0])
    return {"a": size * math.cos(shape[0]) - b * math.log(first), "b": b}


LAWS = (
    Law(
        "power",
        2,
        lambda t, shape: (t ** -shape[0])[:, None],
        lambda slope: [[slope]],
        lambda factors, shape, first: {"C": factors[0] * first ** shape[0], "r": shape[0]},
    ),
    Law(
        "corrected-power",
        4,
        _two_powers,
        # The errors may follow the first of the two powers, or mostly the second.
        lambda slope: [
            [max(slope - share * s, 0.01), s] for s in _CORRECTIONS[1:-1] for share in (0, 0.9)
        ],
        _of_two_powers,
    ),
    Law("root-log", 2, _root_log, lambda _: [[0.0], [0.8]], _of_the_root_log),
)


def fit_laws(errors: pd.DataFrame, fit: tuple[int, int] | str | None = None) -> pd.DataFrame:
    """A row for each series and law. The window is the one that a rate has."""
    window = window_of(errors, fit)
    rows = [row for line in lines_of(errors) for row in _of_a_series(line, window)]
    return pd.DataFrame(
        rows, columns=[*COLUMNS, *(name for name in SWEEP_COLUMNS if name in errors)]
    )


def _of_a_series(line: Line, window: Window | None) -> Iterator[dict[str, Any]]:
    fitted, used = line.fitted(window), line.within(window)
    used = used[line.usable[used]]
    # What is said of the rate alone does not hold for a law.
    remarks = without(fitted["remarks"], *(set(OfARate) - {OfARate.HEAVY_TAILS}))
    for law in LAWS:
        row = fitted | {"law": law.name, "verdict": UNDECIDED, "remarks": remarks}
        if math.isnan(fitted["rate"]):
            yield row
        elif law.parameters < len(used) <= _MOST_LEVELS:
            yield row | _judged(law, line, used, remarks)
        else:
            needs = f"this law needs {law.parameters + 1} to {_MOST_LEVELS:,} levels"
            yield row | {"remarks": (*remarks, needs)}


def _judged(law: Law, line: Line, used: Integers, remarks: Remarks) -> dict[str, Any]:
    # The finest grid comes last if it lies beyond the window, so that it can be predicted.
    levels = np.union1d(used, np.flatnonzero(line.usable)[-1:])
    steps, error, stderr = line.steps[levels], line.error[levels], line.stderr[levels]
    if not (np.isfinite(stderr) & (stderr > 0)).all():
        cells = _tested(law, steps, error, np.eye(len(levels)), len(used))
        cells |= dict.fromkeys(("chi2", "p_value", "r_stderr", "b_stderr", "miss"), math.nan)
        return cells | {"remarks": (*remarks, "no verdict, since there are no standard errors")}

    if (covariance := line.covariance(levels)) is not None:
        relative = covariance / error / error[:, None]
    else:
        relative = np.diag((stderr / error) ** 2)
        remarks += ("the rows are taken as independent",)
    rounding = np.diag((_last_digit(error) / error) ** 2 / 12)
    cells = _tested(law, steps, error, relative + rounding, len(used))
    if line.first.get("paths", line.first.get("timed_paths", math.inf)) < _FEWEST_PATHS:
        remarks += (f"no verdict from fewer than {_FEWEST_PATHS} paths",)
    elif not (
        among(remarks, OfARate.HEAVY_TAILS) or EXCLUDED_BELOW <= cells["p_value"] < FITS_FROM
    ):
        cells["verdict"] = FITS if cells["p_value"] >= FITS_FROM else EXCLUDED
    return cells | {"remarks": remarks}


def _last_digit(errors: Floats) -> Floats:
    """A table is rounded to so many digits or to so many decimals, and the coarser counts."""
    sizes = 10.0 ** np.floor(np.log10(errors))
    coarsest = np.zeros_like(errors)
    for leading in (sizes, np.full_like(sizes, sizes.max())):
        for unit in (leading / 10**digits for digits in range(1, _MOST_DIGITS)):
            with np.errstate(all="ignore"):
                counts = errors / unit
            if np.allclose(counts, np.round(counts).clip(min=1), rtol=0, atol=1e-6):
                coarsest = np.maximum(coarsest, unit)
    return coarsest


@np.errstate(all="ignore")
def _tested(
    law: Law, steps: Floats, errors: Floats, covariance: Floats, count: int
) -> dict[str, Any]:
    """The law is fitted to the first `count` errors. If there is one more, it is predicted.

    `covariance` is that of their relative noise.
    """
    from scipy.optimize import approx_fprime, least_squares
    from scipy.special import chdtrc

    t, window = steps / steps[0], slice(count)
    variances, axes = np.linalg.eigh(covariance[window, window])
    # Multiplied by this, the relative residuals are independent and standard normal.
    whitening = axes.T / np.sqrt(np.maximum(variances, 1e-12 * variances[-1]))[:, None]

    def shares(shape: Floats) -> Floats:
        """The law's columns, over the errors."""
        ratios = law.columns(t, shape) * (errors[0] / errors[:, None])
        return np.asarray(np.nan_to_num(ratios, posinf=0).clip(max=_FARTHEST))

    def factors_for(shape: Floats) -> Floats:
        solution, *_ = np.linalg.lstsq(whitening @ shares(shape)[window], whitening.sum(axis=1))
        return np.asarray(solution)

    def residuals(shape: Floats) -> Floats:
        return np.asarray(whitening @ (shares(shape)[window] @ factors_for(shape) - 1))

    slope = float(rate_weights(steps[window]) @ np.log(errors[window]))
    best = min(
        (least_squares(residuals, one) for one in law.starts(slope)), key=lambda one: one.cost
    )
    shape, factors = best.x, factors_for(best.x)
    chi2, dof = 2 * float(best.cost), count - law.parameters
    cells: dict[str, Any] = {"chi2": chi2, "dof": dof, "p_value": float(chdtrc(dof, chi2))}
    cells |= law.named(factors, shape, steps[0])

    # With a correction the parameters are far from normal, and a standard error would mislead.
    if len(shape) > 1:
        return _in_the_errors_units(cells, errors[0])
    point, split = np.append(factors, shape), len(factors)
    name = "r" if "r" in cells else "b"

    def outcomes(at: Floats) -> Any:
        """The law over the errors on each level, and then the parameter that is of interest."""
        named = law.named(at[:split], at[split:], steps[0])
        return np.append(shares(at[split:]) @ at[:split], named[name])

    *of_levels, of_the_parameter = np.asarray(approx_fprime(point, outcomes))
    slopes = np.array(of_levels)
    # To first order, noise in the errors moves the parameters by this matrix times it.
    response = np.linalg.pinv(whitening @ slopes[window], 1e-9) @ whitening
    cells[f"{name}_stderr"] = _stderr(of_the_parameter @ response, covariance[window, window])
    if len(steps) > count:
        miss = 1 - float(shares(shape)[-1] @ factors)
        noise = _stderr(np.append(-slopes[-1] @ response, 1), covariance)
        cells |= {"N_predicted": steps[-1], "miss": miss / noise}
    return _in_the_errors_units(cells, errors[0])


def _in_the_errors_units(cells: dict[str, Any], unit: np.float64) -> dict[str, Any]:
    """A parameter that no float can hold is left empty."""
    scaled = {}
    for name in cells.keys() & _POWERS_OF_THE_UNIT:
        factor = unit ** _POWERS_OF_THE_UNIT[name]
        scaled[name] = cells[name] * factor if 0 < factor < math.inf else math.nan
    return cells | scaled


def _stderr(weights: Floats, covariance: Floats) -> float:
    return math.sqrt(max(float(weights @ covariance @ weights), 1e-300))
