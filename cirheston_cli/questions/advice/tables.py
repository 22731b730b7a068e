"""The tables of advice: how many steps each scheme needs, and which is then the cheapest."""

import math
from collections.abc import Callable, Sequence

import pandas as pd

from cirheston_cli.display.wording import Row
from cirheston_cli.notation import figure
from cirheston_cli.problems import RunError
from cirheston_cli.questions.advice.decisions import (
    IN_A_ROW,
    Z,
    decide,
    is_within,
    paths_to_decide,
    tolerance_of,
)
from cirheston_cli.questions.bias.evidence import Bias
from cirheston_cli.questions.bias.series import CASE_COLUMNS, BiasSeries, maturity_cells
from cirheston_cli.questions.bias.weak_rates import weak_rate
from cirheston_cli.questions.errors.power_law import Z_95, OfARate
from cirheston_cli.remarks import General, Remark, among
from cirheston_cli.study.study import MAX_PATHS, Study

WITHIN, UNDECIDED, NOT_REACHED = "within", "undecided", "not reached"
INCONSISTENT, UNDEFINED, UNFINISHED = "inconsistent", "undefined", "unfinished"

COLUMNS = [
    *("model", "scheme", "payoff", "strike", "tolerance", "N", "bias", "bias_stderr", "seconds"),
    *("remarks", "status", "paths_needed", "method", "paths", "T", "steps_per_year"),
    *("tolerance_given", "tolerance_yield", "bias_yield", "price", "bias_N"),
]
_OVERALL_COLUMNS = [
    *("scheme", "N", "seconds", "status", "model", "payoff", "strike"),
    *("cases_within", "cases", "T", "steps_per_year"),
]

# This gives the time of a series' paths on a grid of so many steps.
Timer = Callable[[BiasSeries, float], float]
# A margin below this share of a bias does not show in its three digits.
_HIDDEN_MARGIN = 0.005


def advice_table(
    study: Study, all_series: Sequence[BiasSeries], seconds: Timer, is_whole: bool = True
) -> pd.DataFrame:
    rows = []
    for series in all_series:
        tolerance, contract, m = tolerance_of(series, study), series.contract, series.model
        # What is missing could change any N, even one that the rest seems to settle.
        row: Row = {"status": UNFINISHED, "method": "", "remarks": (General.UNFINISHED(),)}
        if is_whole:
            row = _advice(study, series)
        row |= series.cells | maturity_cells(m.T, row.get("N", math.nan))
        row |= {
            "tolerance": tolerance,
            "seconds": seconds(series, row["N"]) if "N" in row else math.nan,
            "price": series.best_price,
            "tolerance_given": study.tolerance if isinstance(study.tolerance, str) else "",
            # A fall of the price moves the yield further than a rise does.
            "tolerance_yield": contract.as_a_yield(-tolerance, m),
            "bias_yield": contract.as_a_yield(row.get("bias", math.nan), m),
        }
        rows.append(row)
    return pd.DataFrame(rows, columns=COLUMNS)


def overall_table(
    advice: pd.DataFrame, all_series: Sequence[BiasSeries], seconds: Timer
) -> pd.DataFrame:
    """For each scheme, the steps that hold in every case, and the case that binds or bars it.

    A case is one contract under one model. One on which no scheme can be judged is left out.
    The scheme that holds in most cases comes first, and of a tie the one that is cheapest in them.
    """
    cases: dict[tuple[str, str], dict[str, Row]] = {}
    for series, row in zip(all_series, advice.to_dict("records"), strict=True):
        by_scheme = cases.setdefault((row["model"], series.contract.key), {})
        by_scheme[row["scheme"]] = row | {"series": series}
    judged = [case for case in cases.values() if any(row["method"] for row in case.values())]
    rows = [_overall_row(scheme, judged, seconds) for scheme in advice["scheme"].unique() if judged]
    rows.sort(key=lambda row: (-row["cases_within"], row["seconds_where_within"]))
    return pd.DataFrame(rows, columns=_OVERALL_COLUMNS)


def require_all_within(study: Study, advice: pd.DataFrame) -> None:
    """A scheme that is not defined for some case fails too."""
    cases = len(advice[CASE_COLUMNS].drop_duplicates())
    within = advice[advice["status"] == WITHIN].drop_duplicates([*CASE_COLUMNS, "scheme"])
    counts = within["scheme"].value_counts()
    if short := ", ".join(one.name for one in study.schemes if counts.get(one.name, 0) < cases):
        raise RunError(f"The tolerance is not shown to hold in every case for {short}.")


def _overall_row(scheme: str, cases: list[dict[str, Row]], seconds: Timer) -> Row:
    rows = [case[scheme] for case in cases if scheme in case]
    within = [row for row in rows if row["status"] == WITHIN]
    # A pricer sets one step length for a whole book, so the shortest step binds.
    per_year = max((row["steps_per_year"] for row in within), default=math.nan)
    slowest = max((seconds(row["series"], per_year * row["T"]) for row in within), default=0)
    figures = dict.fromkeys(("N", "seconds", "steps_per_year"), math.nan)
    if failed := [row for row in rows if row["status"] != WITHIN]:
        # A clear failure bars the scheme more surely than an undecided case does.
        binding = max(failed, key=lambda row: (row["status"] != UNDECIDED, _share_used(row)))
    elif lacking := [case for case in cases if scheme not in case]:
        binding = next(iter(lacking[0].values())) | {"status": UNDEFINED}
    else:
        binding = max(rows, key=lambda row: (row["steps_per_year"], _share_used(row)))
        figures = {"N": max(row["N"] for row in rows), "seconds": slowest}
    counts = {"cases_within": len(within), "cases": len(cases), "seconds_where_within": slowest}
    return binding | {"scheme": scheme} | figures | counts


def _share_used(row: Row) -> float:
    """The bias as a share of the tolerance."""
    share = abs(row["bias"]) / row["tolerance"]
    return math.inf if math.isnan(share) else float(share)


def _advice(study: Study, series: BiasSeries) -> Row:
    """The cells that say what was decided, and why."""
    tolerance, first_within, open_grids, withheld = decide(series, study)
    biases, steps = series.biases, study.step_counts

    def cells(status: str, grid: int, *remarks: Remark | str) -> Row:
        """With the bias of that grid."""
        return {
            "status": status,
            "remarks": remarks,
            "bias_N": steps[grid],
            "bias": biases[grid].value,
            "bias_stderr": biases[grid].stderr,
            "method": biases[grid].method,
            "paths": biases[grid].paths or math.nan,
        }

    if withheld and series.flaw:
        return cells(INCONSISTENT, -1, withheld)
    if withheld:
        return {"status": UNDECIDED, "method": "", "remarks": (withheld,)}

    # Of the open grids only the finest matters here, since it is the next to be decided.
    needed = paths_to_decide(biases[open_grids[-1]], tolerance) if open_grids else math.nan
    rounded = float(f"{needed:.2g}")
    more_paths = {"paths_needed": rounded} if needed <= MAX_PATHS else {}

    if (grid := first_within) is not None:
        remarks = []
        if more_paths:
            remarks.append(f"about {rounded:,.0f} paths would decide N = {steps[grid - 1]}")
        elif open_grids:
            remarks.append(f"N = {steps[grid - 1]} is too close to call")
        finer = range(grid + IN_A_ROW, len(steps))
        if left := [one for one in finer if not is_within(biases[one], tolerance)]:
            remarks.append(f"the grids from N = {steps[left[0]]} on were left undecided")
        return cells(WITHIN, grid, *remarks) | more_paths | {"N": steps[grid]}

    grid = open_grids[-1] if open_grids else -1
    N, found = steps[grid], _in_words(biases[grid])
    if not open_grids:
        # No N is extrapolated. A weak rate drifts so much that it can be ten times off either way.
        level = among(weak_rate(study, series).remarks, OfARate.DOES_NOT_FALL)
        return cells(NOT_REACHED, grid, f"not reached by N = {N}, where {found}", *level)
    if more_paths:
        why = f"too few paths to decide N = {N}: about {rounded:,.0f} would do"
    elif Z * biases[grid].systematic_error > tolerance or not math.isnan(needed):
        why = f"the tolerance is finer than can be measured: at N = {N} {found}"
    else:
        why = f"N = {N} is too close to call, since {found}; add a finer grid"
    return cells(UNDECIDED, grid, why) | more_paths


def _in_words(bias: Bias) -> str:
    if not math.isfinite(bias.value):
        return "the scheme diverges"
    margin = Z_95 * bias.stderr
    if margin > _HIDDEN_MARGIN * abs(bias.value):
        return f"the bias is {figure(bias.value)} ± {figure(margin, 2)}"
    return f"the bias is {figure(bias.value)}"
