"""How many steps each scheme needs for a bias within a tolerance, and which is then cheapest."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from cirheston_cli.analysis.bias import OPTION, Priced, priced_options
from cirheston_cli.analysis.power_law import Z_95
from cirheston_cli.core.job import Job
from cirheston_cli.core.measures.payoffs import OptionPrices
from cirheston_cli.core.walk.walker import Grids
from cirheston_cli.study.run import Run
from cirheston_cli.study.values import MAX_LEVEL

TIMED_PATHS = 100_000
WITHIN, UNDECIDED, NOT_REACHED = "within", "undecided", "not reached"

# With this many more standard errors to spare, a rerun decides nine times in ten.
_Z_POWER = 1.28


def advice_table(
    run: Run, tolerance: float, seconds_for: Callable[[Job, int], float]
) -> pd.DataFrame:
    """`seconds_for` times a job on so many paths."""
    study, rows = run.study, []
    for option in priced_options(run):
        row = _advice(option, tolerance, run.paths)
        if not math.isnan(row["N"]):
            grid = Grids(study.base_steps, ((row["N"] // study.base_steps).bit_length() - 1,))
            alone = OptionPrices(grid, (option.payoff,), (option.strike,))
            row["seconds"] = seconds_for(Job(study.seed, (option.series,), alone), TIMED_PATHS)
        rows.append(option.cells | {"tolerance": tolerance} | row)
    return pd.DataFrame(rows)


def verdicts(advice: pd.DataFrame) -> list[str]:
    """One sentence for each option, naming the cheapest scheme."""
    sentences = []
    for (model, payoff, strike), rows in advice.groupby(OPTION, sort=False):
        option = f"For the {payoff} at {strike:g} under {model},"
        goal = f"a bias within {rows['tolerance'].iloc[0]:g}"
        within = rows[rows["status"] == WITHIN].sort_values("seconds")
        if len(within):
            best = within.iloc[0]
            sentences.append(
                f"{option} the cheapest way to {goal} is {best['scheme']} with N = "
                f"{best['N']:.0f}: {best['seconds']:.2g} s for {TIMED_PATHS:,} paths."
            )
        elif (rows["status"] == UNDECIDED).any():
            needed = rows["paths_needed"].min()
            sentences.append(
                f"{option} there are too few paths to show {goal}; about {needed:,.0f} would do."
            )
        else:
            sentences.append(f"{option} no scheme reaches {goal} on these grids; raise --levels.")
    return sentences


def _advice(option: Priced, tolerance: float, paths: int) -> dict[str, Any]:
    weak, steps = option.weak, [int(n) for n in option.steps]
    size, margin = np.abs(weak.bias), Z_95 * weak.bias_stderr
    within = np.flatnonzero(size + margin <= tolerance)
    outside = size - margin > tolerance
    # Grids that more paths could show to be within: the estimate is, or it is mere noise.
    hopeful = np.flatnonzero((size + margin > tolerance) & ((size < tolerance) | (size < margin)))
    room = np.where(size < margin, np.maximum(tolerance - size, tolerance / 2), tolerance - size)

    def paths_to_decide(grid: int) -> float:
        needed = paths * ((Z_95 + _Z_POWER) * weak.bias_stderr[grid] / room[grid]) ** 2
        return float(f"{needed:.2g}")

    row: dict[str, Any] = dict.fromkeys(["N", "bias", "bias_stderr", "seconds"], math.nan)
    needed = math.nan
    if len(within):
        grid, status, notes = within[0], WITHIN, []
        row |= {"N": steps[grid], "bias": weak.bias[grid], "bias_stderr": weak.bias_stderr[grid]}
        if grid - 1 in hopeful:
            needed = paths_to_decide(grid - 1)
            notes.append(f"about {needed:,.0f} paths would decide N = {steps[grid - 1]}")
        if len(later := grid + np.flatnonzero(outside[grid:])):
            notes.append(f"the bias passes through zero, and is outside at N = {steps[later[0]]}")
        note = "; ".join(notes)
    elif len(hopeful) and math.isnan(weak.tail_rate):  # more paths do not settle a tail
        status, (needed, grid) = UNDECIDED, min((paths_to_decide(int(g)), g) for g in hopeful)
        note = f"too few paths to decide: about {needed:,.0f} would do for N = {steps[grid]}"
    else:
        status, note = NOT_REACHED, f"not reached by N = {steps[-1]}"
        if math.isnan(size[-1]):
            note += f"; {weak.note}"
        else:
            note += f", where the bias is {weak.bias[-1]:.2g} ± {margin[-1]:.2g}"
        if weak.tail_rate > 0:
            doublings = math.ceil(math.log2((size[-1] + margin[-1]) / tolerance) / weak.tail_rate)
            if doublings + math.log2(steps[-1]) <= MAX_LEVEL:
                row["N"] = steps[-1] << doublings
                note += f"; N and the time are extrapolated at rate {weak.tail_rate:.2f}"
    return row | {"note": note, "status": status, "paths_needed": needed}
