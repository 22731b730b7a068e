"""The table of option prices and their biases."""

import math
from collections.abc import Iterable

import pandas as pd

from cirheston_cli.analysis.flaws import INCONSISTENT
from cirheston_cli.analysis.options import weak_fit
from cirheston_cli.analysis.options.bias_estimate import QUADRATURE, Bias
from cirheston_cli.analysis.options.estimates import BiasSeries
from cirheston_cli.analysis.power_law import Z_95
from cirheston_cli.analysis.strong.errors import DIVERGED, sweep_cells
from cirheston_cli.study.plan import Run

OPTION = ["model", "payoff", "strike"]


def bias_table(run: Run, options: Iterable[BiasSeries]) -> pd.DataFrame:
    rows = []
    for option in options:
        contract, m, prices = option.contract, option.model, option.prices
        exact, difference = contract.exact_price(m), weak_fit.differences(prices)
        volatility, cells = contract.implied_volatility(m, exact), option.cells
        price_stderr, difference_stderr = prices.stderr, difference.stderr
        for grid, (steps, bias) in enumerate(
            zip(run.plan.grids.steps, option.biases, strict=False)
        ):
            row = {
                "N": steps,
                "paths": run.paths,
                "price": prices.mean[grid],
                "price_stderr": price_stderr[grid],
                "difference": difference.mean[grid],
                "difference_stderr": difference_stderr[grid],
                "bias": bias.value,
                "bias_stderr": bias.stderr,
                "exact": exact,
                "note": _note(difference.mean[grid], difference_stderr[grid], bias, option.flawed),
            }
            added = {
                "method": bias.method,
                "bias_vol": 100 * (contract.implied_volatility(m, exact + bias.value) - volatility),
                "fixings": contract.fixings or math.nan,
                **maturity_cells(m.T, steps),
            }
            rows.append(cells | row | sweep_cells(run.study, option.pair.case) | added)
    return pd.DataFrame(rows)


def maturity_cells(T: float, steps: float) -> dict[str, float]:
    return {"T": T, "steps_per_year": steps / T}


def _note(difference: float, stderr: float, bias: Bias, flawed: bool) -> str:
    if math.isnan(difference):
        return DIVERGED
    faint = [] if abs(difference) > weak_fit.CLEAR * stderr else ["difference"]
    may_be_zero = abs(bias.value) < Z_95 * bias.stderr
    faint += ["bias"] * (may_be_zero and bias.method != QUADRATURE)
    notes = [f"{' and '.join(faint)} within the noise"] * bool(faint)
    notes += ["bias within its error estimate"] * (may_be_zero and bias.method == QUADRATURE)
    return "; ".join(filter(None, [*notes, bias.note, INCONSISTENT * flawed]))
