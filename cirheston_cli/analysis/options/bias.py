"""The table of option prices and their biases."""

import math
from collections.abc import Iterable

import pandas as pd

from cirheston_cli.analysis.options.bias_estimate import QUADRATURE, Bias, OfABias
from cirheston_cli.analysis.options.estimates import BiasSeries
from cirheston_cli.analysis.options.weak_rates import differences
from cirheston_cli.analysis.power_law import CLEAR, Z_95
from cirheston_cli.analysis.strong.errors import sweep_cells
from cirheston_cli.remarks import General, Remarks
from cirheston_cli.study.plan import Run

# These columns tell one case, a contract under a model, from another.
CASE_COLUMNS = ["model", "payoff", "strike"]


def bias_table(run: Run, all_series: Iterable[BiasSeries]) -> pd.DataFrame:
    rows = []
    for series in all_series:
        contract, m = series.contract, series.model
        exact = contract.exact_price(m)
        exact_volatility = contract.implied_volatility(m, exact)
        to_next_grid = differences(series.prices)
        difference, difference_stderr = to_next_grid.mean, to_next_grid.stderr
        cells, all_steps = series.cells, run.plan.grids.steps
        for grid, bias in enumerate(series.biases):
            volatility = contract.implied_volatility(m, exact + bias.value)
            price, price_stderr = series.prices.mean[grid], series.prices.stderr[grid]
            if grid in series.heavy_grids and bias.method == QUADRATURE:
                price, price_stderr = exact + bias.value, bias.stderr
            if {grid, grid + 1} & series.heavy_grids:
                remarks = _of_a_heavy_tail(bias) + series.flaw
            else:
                remarks = _remarks(difference[grid], difference_stderr[grid], bias, series.flaw)
            rows.append(
                {
                    **cells,
                    "N": all_steps[grid],
                    "paths": run.paths,
                    "price": price,
                    "price_stderr": price_stderr,
                    "difference": difference[grid],
                    "difference_stderr": difference_stderr[grid],
                    "bias": bias.value,
                    "bias_stderr": math.nan if bias.is_unknown else bias.stderr,
                    "exact": exact,
                    "remarks": remarks,
                    **sweep_cells(run.study, series.pair.case),
                    "method": bias.method,
                    "bias_vol": 100 * (volatility - exact_volatility),
                    "fixings": contract.fixings or math.nan,
                    **maturity_cells(m.T, all_steps[grid]),
                    "bias_yield": contract.as_a_yield(bias.value, m)
                    if bias.stderr < exact
                    else math.nan,
                    "bias_paths": bias.paths or math.nan,
                }
            )
    return pd.DataFrame(rows)


def maturity_cells(T: float, steps: float) -> dict[str, float]:
    return {"T": T, "steps_per_year": steps / T}


def _of_a_heavy_tail(bias: Bias) -> Remarks:
    return bias.remarks if bias.is_unknown else (OfABias.HEAVY_TAILS(), *bias.remarks)


def _remarks(difference: float, stderr: float, bias: Bias, flaw: Remarks) -> Remarks:
    if math.isnan(difference):
        return (General.DIVERGED(),)
    bias_may_be_zero = abs(bias.value) < Z_95 * bias.stderr
    within_noise = (
        not abs(difference) > CLEAR * stderr,
        bias_may_be_zero and bias.method != QUADRATURE,
    )
    remarks: Remarks = (OfABias.WITHIN_NOISE(*within_noise),) if any(within_noise) else ()
    if bias_may_be_zero and bias.method == QUADRATURE:
        remarks += (OfABias.WITHIN_ITS_ERROR(),)
    return remarks + bias.remarks + flaw
