"""The tables of a minimal-error study: the bracket, and each scheme's distance from it."""

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from cirheston_cli.core.job import Job
from cirheston_cli.core.measures.minimal import MinimalErrors, Sampled
from cirheston_cli.core.measures.moments import Estimate
from cirheston_cli.core.schemes.forms import Noise
from cirheston_cli.core.walk.layout import Grids
from cirheston_cli.questions.errors.errors import (
    SWEEP_COLUMNS,
    ErrorSeries,
    OfAnError,
    sweep_cells,
    tabulated,
)
from cirheston_cli.questions.errors.power_law import CLEAR
from cirheston_cli.questions.errors.rates import THE_SOLUTION, fit_rates
from cirheston_cli.study.model import Model
from cirheston_cli.study.plan import MAIN, ModelAndScheme, Plan, Run

# In a table of errors or rates, the middle of the bracket stands under this name as a scheme would.
MINIMAL = "minimal error"

# With so many copies the bracket is about 7% wide.
DEFAULT_COPIES = 24
# With so many substeps the solver leaves the bracket low by about 1%, unless nu is small.
DEFAULT_SUBSTEPS = 64

# An error below this share of its quantity's size is the rounding of the steps.
_ROUNDING = 1e-12
# The solver is too coarse if halving its steps moves the bracket by about half its default width.
_LARGEST_SOLVER_CHANGE = 0.03
# It is too coarse as well if its own error cannot be below this share of the one that it measures.
_LARGEST_SOLVER_SHARE = 0.5

_LINE = ["model", "scheme", "quantity", "p"]


def minimal_job(plan: Plan) -> Job[MinimalErrors]:
    study = plan.study
    assert study.copies and study.substeps
    grids = Grids(study.base_steps, tuple(study.level_list))
    return plan.job(MinimalErrors(grids, tuple(sorted(study.p)), study.copies, study.substeps))


def highest_order(nu: float, quantity: str) -> float | None:
    """The order in L¹ that no method can beat, by the lower bounds that the paper cites."""
    if quantity == "v":
        return min(nu, 1)
    return 0.5 if nu > 1 else None


class Distance(NamedTuple):
    """One scheme's error in one quantity on each grid, beside its model's minimal error."""

    pair: ModelAndScheme
    quantity: str
    p: float
    low: Estimate
    high: Estimate
    middle: Estimate
    # The high end has grown by this share since the solver took half as many steps.
    solver_change: Estimate
    error: Estimate
    # This is the error over the middle. It is NaN where the minimal error is zero.
    ratio: Estimate


def distances(run: Run) -> Iterator[Distance]:
    job = minimal_job(run.plan)
    sums = job.unpack(run.samples[MAIN].totals)
    for pair in run.plan.pairs:
        for p, quantity in product(run.study.p, pair.case.model.quantities):
            sampled = job.measure.sampled(sums, run.paths, pair.place, quantity, p)
            yield _distance(pair, quantity, p, sampled)


@np.errstate(all="ignore")
def _distance(pair: ModelAndScheme, quantity: str, p: float, sampled: Sampled) -> Distance:
    m = pair.case.model
    rounding = _ROUNDING * (max(m.v0, m.theta) if quantity == "v" else max(abs(math.log(m.s0)), 1))

    def root_above_rounding(powers: Estimate) -> Estimate:
        roots = powers.root(p)
        return roots.scaled(np.where(roots.mean < rounding, 0.0, 1.0))

    both, low = root_above_rounding(sampled.error_and_high), root_above_rounding(sampled.low)
    grids = len(low.mean)
    error, high = both.part(slice(grids)), both.part(slice(grids, None))

    # The two ends are nearly proportional on each path, so the middle has the high end's noise.
    to_the_middle = np.where(high.mean == 0, 1.0, (low.mean + high.mean) / 2 / high.mean)
    middle = high.scaled(to_the_middle)
    ratio = both.quotient().scaled(1 / to_the_middle)
    # A p-th power changes by p times the share that its root does.
    solver_change = sampled.solver_change.scaled(
        np.where(high.mean == 0, 0, 1 / (p * high.mean**p))
    )
    return Distance(pair, quantity, p, low, high, middle, solver_change, error, ratio)


def _one_for_each_bracket(found: Sequence[Distance]) -> list[Distance]:
    """All schemes of a model have the same bracket."""
    return list({(one.pair.case.model.name, one.quantity, one.p): one for one in found}.values())


def bracket_table(run: Run, found: Sequence[Distance]) -> pd.DataFrame:
    """The rows of minimal.csv."""
    rows = []
    for one in _one_for_each_bracket(found):
        model = one.pair.case.model
        estimates = {"low": one.low, "high": one.high, "solver_change": one.solver_change}
        for grid, steps in enumerate(run.study.step_counts):
            row = {"model": model.name, "quantity": one.quantity, "p": int(one.p), "N": steps}
            for name, estimate in estimates.items():
                row[name], row[f"{name}_stderr"] = estimate.mean[grid], estimate.stderr[grid]
            row |= {"feller": model.feller, "paths": run.paths}
            rows.append(row | sweep_cells(run.study, one.pair.case))
    return pd.DataFrame(rows)


def true_error_table(run: Run, found: Sequence[Distance]) -> pd.DataFrame:
    """The schemes' errors and then the minimal errors, with the columns of errors.csv."""
    all_series = [_series(run, one, one.error) for one in found]
    for one in _one_for_each_bracket(found):
        case = one.pair.case
        order = _proved_order(case.model, one.quantity, one.p)
        all_series.append(
            ErrorSeries(case, MINIMAL, one.quantity, "terminal", one.p, one.middle, order)
        )
    return _tabulated(run, all_series)


def ratio_table(run: Run, found: Sequence[Distance]) -> pd.DataFrame:
    """The ratios in the form of a table of errors, so that their growth is fitted like a rate."""
    return _tabulated(run, [_series(run, one, one.ratio) for one in found])


def _series(run: Run, distance: Distance, values: Estimate) -> ErrorSeries:
    return ErrorSeries.of(run, distance.pair, distance.quantity, "terminal", distance.p, values)


def _tabulated(run: Run, all_series: Sequence[ErrorSeries]) -> pd.DataFrame:
    substeps = run.study.substeps or DEFAULT_SUBSTEPS
    return tabulated(run, all_series, [steps * substeps for steps in run.study.step_counts])


def _proved_order(model: Model, quantity: str, p: float) -> float | None:
    # The bound for x comes from the Lévy areas between W and B, so it needs both to take part.
    lacks_noise = model.sigma == 0 or (quantity == "x" and abs(model.rho) == 1)
    if p != 1 or lacks_noise:
        return None
    if quantity == "x" and model.feller <= 1:
        # This is Mickel and Neuenkirch's order barrier. Their abstract names no condition on rho,
        # but the log-price holds V itself only through rho, so it is not listed without.
        return min(model.feller, 1 / 2) if model.rho else None
    return highest_order(model.feller, quantity)


def efficiency_table(run: Run, errors: pd.DataFrame, ratios: pd.DataFrame) -> pd.DataFrame:
    """The rows of efficiency.csv."""
    keys = [*_LINE, "N"]
    renamed = ratios.rename(columns={"error": "ratio", "stderr": "ratio_stderr"})
    table = errors.merge(renamed[[*keys, "ratio", "ratio_stderr"]])
    table = _noting_areas(run, table)
    sweep = [column for column in SWEEP_COLUMNS if column in table]
    return table[[*keys, "error", "stderr", "ratio", "ratio_stderr", "remarks", *sweep]]


def _noting_areas(run: Run, table: pd.DataFrame) -> pd.DataFrame:
    """The minimal error is that of methods which see only the increments, so these may beat it."""
    with_area = [scheme.name for scheme in run.study.schemes if scheme.noise is Noise.AREA]
    sees = dict.fromkeys(with_area, (OfAnError.SEES_THE_AREA(),))
    rows = zip(table["scheme"], table["remarks"], strict=True)
    return table.assign(remarks=[remarks + sees.get(scheme, ()) for scheme, remarks in rows])


def growth_table(run: Run, ratios: pd.DataFrame, fit: tuple[int, int] | None) -> pd.DataFrame:
    """The fit of each ratio, with its growth as the rate: it goes like N^growth."""
    fits = _noting_areas(run, fit_rates(ratios, fit))
    return fits.assign(rate=-fits["rate"], ci_low=-fits["ci_high"], ci_high=-fits["ci_low"])


def rate_table(
    run: Run, errors: pd.DataFrame, growths: pd.DataFrame, fit: tuple[int, int] | None
) -> pd.DataFrame:
    """The rates of the true errors, each with the growth of its ratio."""
    growths = growths[_LINE].assign(growth=growths["rate"], growth_stderr=growths["stderr"])
    rates = fit_rates(errors, fit).assign(against=THE_SOLUTION).merge(growths, how="left")
    # A script may rely on the places of the columns, so those that came later come last.
    last = ["not_asymptotic", "against"]
    return _noting_areas(run, rates[[*rates.columns.drop(last), *last]])


def coarse_solvers(brackets: pd.DataFrame, substeps: int) -> dict[str, str]:
    """The models whose solver is too coarse, each with what shows it."""
    reasons = {}
    for model, rows in brackets.groupby("model", sort=False):
        # The solver's own error of v is at least e(N substeps), which falls no faster than N^-nu.
        least_share = substeps ** -min(rows["feller"].iloc[0], 1)
        clear_change = rows["solver_change"].abs() - CLEAR * rows["solver_change_stderr"]
        if least_share > _LARGEST_SOLVER_SHARE and (rows["high"] > 0).all():
            reasons[str(model)] = (
                f"with {substeps} substeps at this Feller index, its own error in v can be no less "
                f"than about {least_share:.0%} of the minimal one. Take the figures as rough, and "
                "compare them with those of many more --substeps"
            )
        elif clear_change.max() > _LARGEST_SOLVER_CHANGE:
            worst = rows.iloc[int(clear_change.argmax())]
            reasons[str(model)] = (
                f"the bracket of {worst['quantity']} at N = {worst['N']} moves by "
                f"{worst['solver_change']:+.0%} from {substeps // 2} to {substeps} substeps, and "
                "may move as far again. Raise --substeps"
            )
    return reasons
