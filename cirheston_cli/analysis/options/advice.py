"""How many steps each scheme needs for a bias within a tolerance, and which is then cheapest."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from cirheston_cli.analysis.options.bias import OPTION, maturity_cells
from cirheston_cli.analysis.options.bias_estimate import Bias
from cirheston_cli.analysis.options.decisions import Decision, Z, decide, paths_to_decide
from cirheston_cli.analysis.options.estimates import BiasSeries
from cirheston_cli.analysis.options.weak_rates import steps_of, weak_rate
from cirheston_cli.analysis.power_law import Z_95
from cirheston_cli.study.study import MAX_PATHS, Study
from cirheston_cli.study.values import MAX_LEVEL

WITHIN, UNDECIDED, NOT_REACHED, INCONSISTENT = "within", "undecided", "not reached", "inconsistent"
_FIGURES = ["tolerance", "N", "bias", "bias_stderr", "seconds"]
COLUMNS = ["model", "scheme", "payoff", "strike", *_FIGURES, "note", "status", "paths_needed"]
COLUMNS += ["method", "paths", "T", "steps_per_year"]
_OVERALL_COLUMNS = ["scheme", "N", "seconds", "status", *OPTION, "cases_within", "cases"]
_OVERALL_COLUMNS += ["T", "steps_per_year"]

_Advised = tuple[BiasSeries, dict[Any, Any]]  # an option with its row of advice
# The time of an option's paths on a grid of so many steps.
Timer = Callable[[BiasSeries, float], float]


def advice_table(study: Study, options: Sequence[BiasSeries], seconds: Timer) -> pd.DataFrame:
    rows = []
    for option in options:
        decision = decide(option, study)
        row = {"tolerance": decision.tolerance, "N": math.nan, "paths_needed": math.nan}
        row |= _advice(study, option, decision)
        row |= maturity_cells(option.model.T, row["N"])
        rows.append(option.cells | row | {"seconds": seconds(option, row["N"])})
    return pd.DataFrame(rows, columns=COLUMNS)


def overall_table(
    advice: pd.DataFrame, options: Sequence[BiasSeries], seconds: Timer
) -> pd.DataFrame:
    """For each scheme, the steps that hold in every case, and the case that binds or bars it.

    The cheapest comes first. A case on which no scheme can be judged is left out.
    """
    cases: dict[tuple[str, str], dict[str, _Advised]] = {}
    for option, row in zip(options, advice.to_dict("records"), strict=True):
        cases.setdefault((row["model"], option.contract.key), {})[row["scheme"]] = option, row
    judged = [case for case in cases.values() if any(row["method"] for _, row in case.values())]
    schemes = dict.fromkeys(advice["scheme"]) if judged else {}
    rows = [_overall_row(scheme, judged, seconds) for scheme in schemes]
    return pd.DataFrame(rows, columns=_OVERALL_COLUMNS).sort_values(
        ["seconds", "cases_within"], ascending=[True, False], ignore_index=True
    )


def _overall_row(scheme: str, cases: list[dict[str, _Advised]], seconds: Timer) -> dict[str, Any]:
    found = [case[scheme] for case in cases if scheme in case]
    rows = [row for _, row in found]
    failed = [row for row in rows if row["status"] != WITHIN]
    figures = {"N": math.nan, "seconds": math.nan, "steps_per_year": math.nan}
    if failed:
        binding = max(failed, key=lambda row: (row["status"] != UNDECIDED, _strain(row)))
    elif len(found) < len(cases):
        lacking = next(case for case in cases if scheme not in case)
        binding = next(iter(lacking.values()))[1] | {"status": "undefined"}
    else:
        # A pricer sets one step length for a whole book, so the shortest step binds.
        binding = max(rows, key=lambda row: (row["steps_per_year"], _strain(row)))
        per_year = binding["steps_per_year"]
        figures = {
            "N": max(row["N"] for row in rows),
            "seconds": max(seconds(option, per_year * option.model.T) for option, _ in found),
            "steps_per_year": per_year,
        }
    counts = {"cases_within": len(found) - len(failed), "cases": len(cases)}
    return binding | {"scheme": scheme} | figures | counts


def shortfalls(study: Study, advice: pd.DataFrame) -> list[str]:
    """Each scheme that misses the tolerance in some case, or is not defined for it."""
    cases = len(advice[OPTION].drop_duplicates())
    within = advice[advice["status"] == WITHIN].drop_duplicates([*OPTION, "scheme"])
    counts = within["scheme"].value_counts()
    return [scheme.name for scheme in study.schemes if counts.get(scheme.name, 0) < cases]


def _strain(row: dict[Any, Any]) -> float:
    share = abs(row["bias"]) / row["tolerance"]
    return math.inf if math.isnan(share) else float(share)


def _advice(study: Study, option: BiasSeries, decision: Decision) -> dict[str, Any]:
    steps, biases, grid = [int(n) for n in steps_of(study)], option.biases, decision.first_within
    if decision.withheld:
        shown = _cells(biases[-1]) if option.flawed else {"method": ""}
        return shown | {
            "status": INCONSISTENT if option.flawed else UNDECIDED,
            "note": decision.withheld,
        }
    needs = [paths_to_decide(biases[g], decision.tolerance) for g in decision.open_grids]
    if grid is not None:
        row = _cells(biases[grid]) | {"status": WITHIN, "N": steps[grid], "note": ""}
        if decision.open_grids and needs[-1] <= MAX_PATHS:
            needed = float(f"{needs[-1]:.2g}")
            note = f"about {needed:,.0f} paths would decide N = {steps[grid - 1]}"
            return row | {"paths_needed": needed, "note": note}
        return row | {"note": f"N = {steps[grid - 1]} is too close to call" * bool(needs)}
    last = biases[-1]
    there = f"the bias is {last.value:.3g}"
    if (margin := Z_95 * last.stderr) > 0.005 * abs(last.value):  # or it is below those digits
        there += f" ± {margin:.2g}"
    there = there if math.isfinite(last.value) else "the scheme diverges"
    if not needs:
        row = _cells(last) | {
            "status": NOT_REACHED,
            "note": f"not reached by N = {steps[-1]}, where {there}",
        }
        return row | _extrapolated(study, option, decision.tolerance, str(row["note"]))
    row = _cells(last) | {"status": UNDECIDED}
    if needs[-1] <= MAX_PATHS:
        needed = float(f"{needs[-1]:.2g}")
        note = f"too few paths to decide N = {steps[-1]}: about {needed:,.0f} would do"
        return row | {"paths_needed": needed, "note": note}
    if Z * last.systematic_error > decision.tolerance or needs[-1] > MAX_PATHS:
        return row | {
            "note": f"the tolerance is finer than can be measured: at N = {steps[-1]} {there}"
        }
    return row | {"note": f"N = {steps[-1]} is too close to call, since {there}; raise --levels"}


def _cells(bias: Bias) -> dict[str, Any]:
    sampled = {"paths": bias.paths or math.nan}
    return {"bias": bias.value, "bias_stderr": bias.stderr, "method": bias.method} | sampled


def _extrapolated(study: Study, option: BiasSeries, tolerance: float, note: str) -> dict[str, Any]:
    """The N that the present rate would need, if it is clear and that N could be run."""
    rate, finest = weak_rate(study, option).rate, int(steps_of(study)[-1])
    excess = abs(option.biases[-1].value) / tolerance
    if rate.value > 3 * rate.stderr and math.isfinite(excess):
        doublings = math.ceil(math.log2(excess) / rate.value)
        if doublings + math.log2(finest) <= MAX_LEVEL:
            note += f"; N and the time are extrapolated at rate {rate.value:.2f}"
            return {"N": finest << doublings, "note": note}
    return {}
