"""The time and the steps to a decided answer, beside what plain sampling would need for it."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.product import CORES, one_grid, price_of
from benchmarks.timing import Rounds, per
from cirheston_cli import Model, Study, advise, price, scheme_price, simulate
from cirheston_cli.display.text_formats import Number, Table
from cirheston_cli.questions.advice.decisions import Z
from cirheston_cli.questions.bias import quadrature
from tests.support.models import ANDERSEN_I, MODELS

_SEVEN = "FTE, PTE, AE, SE, HM, QE, QE-M"
_CALL = Study(models=ANDERSEN_I, payoffs="call", strikes=100)
_ASIAN = Study(models="model5", payoffs="asian-put", strikes=100)
_LOOKBACK = Study(models="model3", payoffs="lookback-put", strikes=110)


def answers(folder: Path) -> list[Table]:
    from benchmarks.rivals import BATCH, finmc_put, pyfeng_put

    def seconds_a_step(put: Callable[..., float], model: Model) -> float:
        """Of a rival, if it shared all cores perfectly."""
        trial = per(BATCH * 256 * CORES, partial(put, model, 256, BATCH))
        return Rounds({"it": trial}, 3).median("it")

    euler, qe = seconds_a_step(finmc_put, ANDERSEN_I), seconds_a_step(pyfeng_put, ANDERSEN_I)
    return [_advice(euler), _prices(euler, qe)]


def _afresh(function: Callable[..., object], study: Study, goal: object) -> object:
    quadrature._entries.cache_clear()  # or a second round would find its quadrature done
    return function(study, goal)


def _advice(rival_step: float) -> Table:
    sampled = Study(models=ANDERSEN_I, schemes=_SEVEN, levels=(0, 12))
    cases = {"Andersen I, call, 1bp": (_CALL, "1bp"), "model5, Asian put, 2bp": (_ASIAN, "2bp")}
    for study, tolerance in cases.values():
        advise(study.replace(levels=0, paths=64, max_paths=0), tolerance)  # compiles
    trials = {case: per(1, partial(_afresh, advise, *job)) for case, job in cases.items()}
    rounds = Rounds(trials | {"sampling": per(1, lambda: simulate(sampled))}, 3)
    rows = []
    for case, (study, tolerance) in cases.items():
        table = advise(study, tolerance)
        # A rival is told each scheme's N and the true price. It only has to confirm the margin
        # that the tolerance leaves, with the price of its cheapest step.
        within = table[table["status"] == "within"]
        deviation = price_of(one_grid(study.models[0], "QE-M", 7, *study.payoffs), 2**14)[1]
        paths = (Z * deviation / (within["tolerance"] - within["bias"].abs())) ** 2
        cells = [
            rounds.median(case),
            rounds.ratio(case, "sampling"),
            (paths * within["N"]).sum() * rival_step,
        ]
        decided = f"{(table['status'] != 'undecided').sum()} of {len(table)}"
        rows.append([case, decided, *(Number(f"{float(f'{cell:.2g}'):g}") for cell in cells)])
    header = [
        "Case",
        "Schemes decided",
        "Seconds",
        "Share of plain sampling's time",
        "finmc, seconds to confirm",
    ]
    return Table("advise", header, rows)


def _prices(euler_step: float, qe_step: float) -> Table:
    rows = []
    for case, study, rmse, single_grid, rival_step in (
        ("model3, lookback put at 110", _LOOKBACK, 0.01, _best_grid_for_the_lookback, euler_step),
        ("Andersen I, call", _CALL, 0.1, _best_grid_for_the_call, qe_step),
        ("Andersen I, call", _CALL, 0.01, _best_grid_for_the_call, qe_step),
    ):
        steps, single = price(study, rmse)["steps"].item(), single_grid(rmse)
        seconds = Rounds({"it": per(1, partial(_afresh, price, study, rmse))}, 3).median("it")
        cells = [rmse, seconds, steps, single / steps, single * rival_step]
        rows.append([case, *(Number(f"{float(f'{cell:.2g}'):g}") for cell in cells)])
    header = ["Case", "rmse", "Seconds", "Steps", "One grid needs, times that", "A rival, seconds"]
    return Table("price", header, rows)


def _least_steps(biases: dict[int, float], deviation: float, rmse: float) -> float:
    return min(
        n * deviation**2 / (rmse**2 - bias**2) for n, bias in biases.items() if abs(bias) < rmse
    )


def _best_grid_for_the_call(rmse: float) -> float:
    """With hindsight: QE-M or QE, on the best N that is a power of two."""
    deviation = price_of(one_grid(ANDERSEN_I, "QE-M", 6, "call"), 2**16)[1]
    steps = [2**level for level in range(2, 11)]
    by_scheme = (
        {n: scheme_price(ANDERSEN_I, s, n, 100).bias for n in steps} for s in ("QE-M", "QE")
    )
    return min(_least_steps(biases, deviation, rmse) for biases in by_scheme)


def _best_grid_for_the_lookback(rmse: float) -> float:
    """FTE's plain maximum, with its bias at N = 1024 continued at the rate 1/2."""
    coarse, deviation = price_of(one_grid(MODELS["model3"], "FTE", 10, "lookback-put", 110), 10**6)
    bias = coarse - price(_LOOKBACK, 0.002)["price"].item()
    steps = np.geomspace(1024, 2**26, 200)
    return _least_steps({n: bias * (1024 / n) ** 0.5 for n in steps}, deviation, rmse)
