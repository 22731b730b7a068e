"""The results of a bias or an advice of format 1, whose biases were extrapolated.

With D(N) the mean of payoff(N) - payoff(2N), the bias at N is D(N) + D(2N) + ... The run gives the
first terms. The rest, the tail, is extrapolated only where the finest terms show how they fall.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from cirheston_cli.core.measures.moments import Estimate
from cirheston_cli.core.tile import Floats, Integers
from cirheston_cli.display.answer import Answer
from cirheston_cli.earlier.manifests import rows_of
from cirheston_cli.questions.advice.question import ADVICE, with_advice
from cirheston_cli.questions.advice.tables import COLUMNS
from cirheston_cli.questions.bias.evidence import Bias
from cirheston_cli.questions.bias.question import BIAS, of_biases
from cirheston_cli.questions.bias.series import BiasSeries, bias_series, differences
from cirheston_cli.questions.bias.weak_rates import (
    WeakRate,
    fit_rate,
    importance,
    rate_of_differences,
    rate_on,
    steps_of,
)
from cirheston_cli.questions.errors.power_law import CLEAR, FEWEST_LEVELS, propagated, rate_weights
from cirheston_cli.questions.question import Fit, Question
from cirheston_cli.remarks import Remarks
from cirheston_cli.study.plan import Run

EXTRAPOLATED = "extrapolated"
_TEXT_COLUMNS = {"model", "scheme", "payoff", "remarks", "status"}
# A slower rate than this would make the tail endless.
_SLOWEST_RATE = 0.02


def as_it_was_answered(question: Question, run: Run) -> Question:
    answers = {BIAS.name: _bias, ADVICE.name: _advice}
    if run.manifest and run.manifest["format"] == 1 and question.name in answers:
        return replace(question, answer=answers[question.name])
    return question


def _bias(run: Run, fit: Fit) -> Answer:
    return of_biases(run, *_series_and_rates(run, fit))


def _series_and_rates(run: Run, fit: Fit) -> tuple[list[BiasSeries], list[WeakRate]]:
    all_series, rates = [], []
    for series in bias_series(run):
        with np.errstate(all="ignore"):
            found = extrapolate(steps_of(run.study), series.prices, series.pair.case.model.feller)
        biases = []
        for bias, stderr in zip(found.bias.tolist(), found.bias_stderr.tolist(), strict=True):
            remarks = _quoted(found.note if math.isnan(bias) else "")
            biases.append(Bias(bias, stderr, 0.0, EXTRAPOLATED, run.paths, remarks))
        all_series.append(series._replace(biases=biases))
        rate = rate_of_differences(run.study, series, fit or run.study.fit)
        rates.append(rate._replace(remarks=_quoted(found.note) or rate.remarks))
    return all_series, rates


def _advice(run: Run, fit: Fit) -> Answer:
    """Format 1 did not keep what its advice was made from, so its own table stands in."""
    assert run.folder
    shown = {pair.names for pair in run.plan.pairs}
    rows = [
        row | {"remarks": _quoted(row.get("note", ""))}
        for row in rows_of(run.folder / "advice.csv")
        if (row.get("model"), row.get("scheme")) in shown
    ]
    table = pd.DataFrame(rows, columns=COLUMNS)
    for column in set(COLUMNS) - _TEXT_COLUMNS:
        table[column] = pd.to_numeric(table[column].replace("", math.nan), errors="coerce")
    T = table["model"].map({case.model.name: case.model.T for case in run.study.cases})
    table = table.assign(
        method=EXTRAPOLATED, T=T, steps_per_year=table["N"] / T, tolerance_given=""
    )
    all_series, rates = _series_and_rates(run, fit)
    return with_advice(run, all_series, of_biases(run, all_series, rates), table, None)


def _quoted(note: str) -> Remarks:
    return (note,) if note else ()


class Extrapolated(NamedTuple):
    bias: Floats
    bias_stderr: Floats
    # This is NaN unless the tail was extrapolated.
    tail_rate: float
    note: str


def extrapolate(steps: Floats, prices: Estimate, nu: float) -> Extrapolated:
    """`prices` has one grid more than `steps`."""
    difference = differences(prices)
    D, count = difference.mean, len(steps)
    _, finest, clear = fit_rate(steps, difference)

    if np.isnan(D[-1]):
        tail, note = None, "no bias: the finest grids diverged"
    elif count - 1 not in clear or len(finest) < FEWEST_LEVELS:
        tail, note = _unknown_tail(difference), _why_not_extrapolated(steps, D, clear, finest)
    else:
        tail = _extrapolation(steps, difference, finest, nu)
        note = "" if tail else "no bias: the differences do not fall clearly; use finer levels"

    bias, stderr = np.full(count, np.nan), np.full(count, np.nan)
    if tail:
        for grid in range(count):
            # The sum telescopes, so a grid that diverged in between does not spoil it.
            weights = np.zeros(count + 1)
            weights[grid], weights[-1] = 1, -1
            weights[:-1] += tail.gradient
            weights[1:] -= tail.gradient
            used = np.flatnonzero(weights)
            noise = propagated(weights[used], prices.covariance[np.ix_(used, used)])
            bias[grid] = prices.mean[grid] - prices.mean[-1] + tail.value
            stderr[grid] = np.hypot(noise, tail.truncation)
    tail_rate = tail.rate if tail else np.nan
    return Extrapolated(bias, stderr, tail_rate, note)


class _Tail(NamedTuple):
    value: float
    # These are the derivatives of the value by the differences.
    gradient: Floats
    # This is the error that sampling noise does not cover.
    truncation: float
    rate: float = np.nan


def _extrapolation(steps: Floats, difference: Estimate, grids: Integers, nu: float) -> _Tail | None:
    """The geometric series that continues the finest difference at the fitted rate."""
    D, rate = difference.mean, rate_on(steps, difference, grids)
    if rate.value < max(CLEAR * rate.stderr, _SLOWEST_RATE):
        return None
    factor = 1 / (2**rate.value - 1)
    # This is the derivative of the factor by the rate.
    slope = -np.log(2) * factor * (1 + factor)
    gradient = np.zeros(len(D))
    gradient[grids] = D[-1] * slope * rate_weights(steps[grids], importance(difference, grids))
    gradient[grids] /= D[grids]
    gradient[-1] += factor
    # The rate may still be drifting: allow as much again as it moved across the fitted levels.
    later, earlier = (rate_on(steps, difference, some) for some in (grids[1:], grids[:-1]))
    drift = later.value - earlier.value
    # For small nu it sinks towards nu, too slowly to show. Two standard errors reach that tail.
    slowest = np.clip(nu, rate.value / 2, rate.value)
    truncation = np.hypot(slope * drift * (len(grids) - 1), (1 / (2**slowest - 1) - factor) / 2)
    return _Tail(D[-1] * factor, gradient, abs(D[-1]) * truncation, rate.value)


def _unknown_tail(difference: Estimate) -> _Tail:
    """No tail, and as its standard error the tail that rate 1/2 would leave."""
    last = np.hypot(difference.mean, difference.stderr)[-2:]
    largest = np.fmax(last[-1], last[0] / np.sqrt(2))
    return _Tail(0.0, np.zeros(len(difference.mean)), float(largest / (np.sqrt(2) - 1)))


def _why_not_extrapolated(steps: Floats, D: Floats, clear: Integers, finest: Integers) -> str:
    if not len(clear):
        reason = "no difference is significant"
    elif clear[-1] < len(D) - 1:
        reason = f"the differences are not significant from N = {steps[clear[-1] + 1]:.0f}"
    elif np.any(np.sign(D[clear]) != np.sign(D[-1])):
        reason = f"the differences change sign before N = {steps[finest[0]]:.0f}"
    else:
        reason = "fewer than three differences in a row are significant"
    return f"{reason}, so no tail is extrapolated"
