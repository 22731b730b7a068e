"""Which grids are within a tolerance, and where more paths would settle that.

A grid counts as within if |bias| + Z stderr is at most the tolerance. In one sampling round, a grid
that is truly outside passes with a chance of at most 0.5%, and there are at most ten rounds. Advice
is wrong only if the finest such grid passes, so the number of grids does not add to that 5%.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from cirheston_cli.exact.quadrature.objections import Objection
from cirheston_cli.questions.bias.evidence import QUADRATURE, Bias
from cirheston_cli.questions.bias.jobs import SamplingRound
from cirheston_cli.questions.bias.series import BiasSeries
from cirheston_cli.questions.errors.power_law import FEWEST_LEVELS, Z_99
from cirheston_cli.remarks import among, note
from cirheston_cli.study.consistency.faults import Limit
from cirheston_cli.study.study import Study

MOST_ROUNDS = 10
# A normal variable exceeds this with a chance of 0.5%.
Z = Z_99
DEFAULT_MAX_PATHS = 10**7

# A grid still open at a standard error of this share of the tolerance is too close to call.
_FINEST_STDERR = 0.08
# A round aims this many standard errors beyond what it needs, so that it is likely to decide.
_SPARE = 1.0
# A round adds at most this multiple of the paths so far, since their estimate of the need is rough.
_MOST_GROWTH = 3
# Each round uses up some of the 5%, so none is small.
_LEAST_GROWTH, _FEWEST_ADDED = 1.2, 2000
# A scheme that does not follow the tree would need as many paths on its dearest grid as on any.
# So it is advised a grid that begins a row of so many within, unless a finer one is outside.
IN_A_ROW = 3
# If no path pays at a strike this many times above or below s0, its units are probably mistaken.
_FAR_STRIKE = 4
# An option whose exact price is below this share of its unit counts as worthless.
_WORTHLESS = 1e-7


class Decision(NamedTuple):
    tolerance: float
    # This is the coarsest grid from which all finer ones are within.
    first_within: int | None
    # These grids are neither within nor outside, and are finer than any that is outside.
    open_grids: list[int]
    # If no advice is given, this says why.
    withheld: str | None = None


def tolerance_of(series: BiasSeries, study: Study) -> float:
    """In price units. It is NaN for a tolerance in volatility that the option does not have."""
    return series.contract.in_price_units(study.allowed_error or math.nan, series.model)


def decide(series: BiasSeries, study: Study) -> Decision:
    tolerance = tolerance_of(series, study)
    if reason := _withheld(series, tolerance):
        return Decision(tolerance, None, [], reason)
    biases = series.biases
    not_within = [grid for grid, bias in enumerate(biases) if not is_within(bias, tolerance)]
    outside = [grid for grid in not_within if is_outside(biases[grid], tolerance)]
    first = max(outside, default=-1) + 1
    row, last = len(biases), len(biases)
    if not series.follows_the_tree:
        row, last = IN_A_ROW, _last_to_decide(biases, first, tolerance)
    starts = (g for g in range(first, len(biases)) if set(not_within).isdisjoint(range(g, g + row)))
    if (first_within := next(starts, None)) is not None:
        last = min(last, first_within)
    return Decision(tolerance, first_within, [grid for grid in not_within if first <= grid <= last])


def _last_to_decide(biases: list[Bias], first: int, tolerance: float) -> int:
    """The end of the first row of grids, from this one on, that more paths could show within."""
    for grid, bias in enumerate(biases):
        is_stuck = not is_within(bias, tolerance) and math.isnan(paths_to_decide(bias, tolerance))
        if is_stuck and first <= grid < first + IN_A_ROW:
            first = grid + 1
    return first + IN_A_ROW - 1


def grids_that_matter(series: BiasSeries, study: Study) -> range:
    """From the finest grid that is outside on. No coarser one can be advised, whatever its bias.

    No grid between two that are within may be left out, since a bias can change its sign. The
    finest few always matter, since they show whether a bias that is too large still falls.
    """
    tolerance, grids = tolerance_of(series, study), len(series.biases)
    outside = [grid for grid, bias in enumerate(series.biases) if is_outside(bias, tolerance)]
    return range(min(max(outside, default=0), max(grids - FEWEST_LEVELS, 0)), grids)


def paths_to_decide(bias: Bias, tolerance: float) -> float:
    """How many paths in all would likely settle an open grid; NaN if none would."""
    # A single path has no standard error to go by.
    if math.isnan(bias.noise) and bias.paths == 1:
        return _FEWEST_ADDED
    finest_stderr = _FINEST_STDERR * tolerance
    if bias.sampling_error <= max(finest_stderr, bias.systematic_error / 2):
        return math.nan
    # The grid is decided once its standard error is small against its distance from the tolerance.
    distance = abs(tolerance - abs(bias.value))
    wanted_stderr = max(distance / (Z + _SPARE), finest_stderr)
    # More paths do not reduce the systematic error, so this is the squared error left for sampling.
    room = max(
        wanted_stderr * wanted_stderr - bias.systematic_error**2, bias.systematic_error**2 / 4
    )
    # With g times the paths, that squared error is noise² / g + unseen² / g². Setting it equal to
    # `room` gives a quadratic equation for g, whose positive root is `growth`.
    half = bias.noise**2 / room / 2
    growth = half + math.hypot(half, bias.unseen / math.sqrt(room))
    return bias.paths * max(growth, _LEAST_GROWTH)


def next_rounds(
    study: Study, all_series: Iterable[BiasSeries], earlier: Sequence[SamplingRound], number: int
) -> list[SamplingRound]:
    """For each model, a round for the grids that need paths.

    Black boxes have one of their own, and so has each grid that is on a tree of its own.
    """
    open_grids: dict[tuple[str, bool, int], list[tuple[BiasSeries, int, float]]] = {}
    for series in all_series:
        for level, added in _paths_to_add(series, study):
            tree = level if study.grids else 0
            key = series.pair.case.model.name, series.pair.scheme.comes_in_blocks, tree
            open_grids.setdefault(key, []).append((series, level, added))
    rounds = []
    most = DEFAULT_MAX_PATHS if study.max_paths is None else study.max_paths
    for (model, *_), grids in open_grids.items():
        wanted = max(_FEWEST_ADDED, *(added for *_, added in grids))
        spent = sum(one.paths for one in earlier if one.model == model and one.number > 0)
        # Two digits are enough, and keep the count the same on a machine that rounds otherwise.
        paths = int(min(float(f"{wanted:.2g}"), most - spent))
        if paths < 2:
            continue
        levels: dict[str, list[int]] = {}
        for series, level, _ in grids:
            scheme = series.pair.scheme.name
            levels[scheme] = sorted({*levels.get(scheme, ()), level})
        contracts = sorted({series.contract.key for series, *_ in grids})
        rounds.append(SamplingRound.of(study, model, levels, contracts, number, paths))
    return rounds


def _paths_to_add(series: BiasSeries, study: Study) -> Iterator[tuple[int, float]]:
    """The level of each open grid that more paths could decide, and how many to draw now."""
    decision = decide(series, study)
    for grid in decision.open_grids:
        bias = series.biases[grid]
        missing = paths_to_decide(bias, decision.tolerance) - bias.paths
        if missing > 0:
            # A grid that has only now joined the row catches up with the others.
            had = bias.paths if series.follows_the_tree else max(one.paths for one in series.biases)
            yield study.level_list[grid], min(max(missing, bias.paths / 2), _MOST_GROWTH * had)


def is_within(bias: Bias, tolerance: float) -> bool:
    return abs(bias.value) + Z * bias.stderr <= tolerance


def is_outside(bias: Bias, tolerance: float) -> bool:
    if bias.is_unknown:
        return False
    return not math.isfinite(bias.value) or abs(bias.value) - Z * bias.stderr > tolerance


def _withheld(series: BiasSeries, tolerance: float) -> str | None:
    m = series.model
    if series.flaw:
        is_wrong = among(series.flaw, Limit.ANOTHER)
        return "it does not converge to the model" if is_wrong else note(series.flaw)
    if math.isnan(tolerance):
        return (
            "the option has no time value, and so no implied volatility; give a strike nearer the "
            "forward, or a tolerance in bp"
        )
    computed = [bias for bias in series.biases if bias.objection is not Objection.NOT_COMPUTED]
    without_paths = bool(computed) and all(bias.method == QUADRATURE for bias in computed)
    valuable = series.contract.exact_price(m) > _WORTHLESS * series.contract.payoff.unit(m)
    strike = series.contract.strike_at(m.s0)
    is_far = strike > _FAR_STRIKE * m.s0 or strike < m.s0 / _FAR_STRIKE
    if is_far and not series.pays and not (without_paths and valuable):
        return f"no path pays; check the strike against s0 = {m.s0:g}"
    if series.biases[-1].is_unknown:
        remedy = "ask for the put, or cap it" if series.contract.payoff.is_call else "cap it"
        return f"its tails are too heavy for a sample to bound its bias; {remedy}"
    return None
