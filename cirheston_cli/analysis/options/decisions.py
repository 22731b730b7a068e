"""Which grids are within a tolerance, and where more paths would settle that.

A grid counts as within if |bias| + Z stderr is. One look errs so with a chance of at most 0.5%,
and there are at most ten. Advice is wrong only if the finest grid that is truly outside passes,
so the number of grids does not add to that 5%.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from cirheston_cli.analysis.options.bias_estimate import QUADRATURE, Bias
from cirheston_cli.analysis.options.estimates import BiasSeries
from cirheston_cli.analysis.options.jobs import SamplingRound, draws_maxima
from cirheston_cli.study.study import Study

MOST_LOOKS = 10
Z = 2.5758293035489
DEFAULT_MAX_PATHS = 10**7

# A grid still open at a standard error of this share of the tolerance is too close to call.
_FINEST_STDERR = 0.08
# A look aims this many standard errors beyond what it needs, so that it is likely to decide.
_SPARE = 1.0
# A look adds at most this multiple of the paths so far, since their estimate of the need is rough.
_MOST_GROWTH = 3
# Each look uses up some of the 5%, so none is small.
_LEAST_GROWTH, _FEWEST_ADDED = 1.2, 2000
# A strike beyond this multiple or fraction of s0 that no path pays is taken for mistaken units,
_FAR_STRIKE = 4
# unless the option has an exact price of more than this share of s0.
_WORTHLESS = 1e-7


class Decision(NamedTuple):
    tolerance: float
    first_within: int | None  # the coarsest grid from which all finer ones are within
    open_grids: list[int]  # neither within nor outside, and finer than any that is outside
    withheld: str  # why no advice is given, if none is


def decide(option: BiasSeries, study: Study) -> Decision:
    tolerance = option.contract.in_price_units(study.tolerance or math.nan, option.model)
    biases, grids = option.biases, range(len(option.biases))
    if reason := _withheld(option, tolerance):
        return Decision(tolerance, None, [], reason)
    failing = [g for g in grids if not abs(biases[g].value) + Z * biases[g].stderr <= tolerance]
    outside = [g for g in failing if _is_outside(biases[g], tolerance)]
    first = max(failing, default=-1) + 1
    open_grids = [grid for grid in failing if grid > max(outside, default=-1)]
    return Decision(tolerance, first if first in grids else None, open_grids, "")


def paths_to_decide(bias: Bias, tolerance: float) -> float:
    """How many paths in all would likely settle an open grid; NaN if none would."""
    target = max(abs(tolerance - abs(bias.value)) / (Z + _SPARE), _FINEST_STDERR * tolerance)
    if math.isnan(bias.noise) and bias.paths == 1:
        return _FEWEST_ADDED
    if bias.sampling_error <= max(_FINEST_STDERR * tolerance, bias.systematic_error / 2):
        return math.nan
    room = max(target * target - bias.systematic_error**2, bias.systematic_error**2 / 4)
    # With g times the paths, the squared error is noise² / g + unseen² / g². Set that to `room`.
    half = bias.noise**2 / room / 2
    growth = half + math.hypot(half, bias.unseen / math.sqrt(room))
    return bias.paths * max(growth, _LEAST_GROWTH)


def next_looks(
    study: Study, options: Iterable[BiasSeries], earlier: Sequence[SamplingRound], number: int
) -> list[SamplingRound]:
    """For each model, one look at the cells whose decision still needs paths."""
    wanted: dict[str, list[tuple[BiasSeries, int, float]]] = {}
    for option in options:
        decision = decide(option, study)
        for grid in decision.open_grids:
            bias = option.biases[grid]
            if (missing := paths_to_decide(bias, decision.tolerance) - bias.paths) > 0:
                added = min(max(missing, bias.paths / 2), _MOST_GROWTH * bias.paths)
                wanted.setdefault(option.pair.case.model.name, []).append((option, grid, added))
    looks = []
    for model, cells in wanted.items():
        spent = sum(look.paths for look in earlier if look.model == model and look.number)
        paths = float(f"{max(_FEWEST_ADDED, *(added for *_, added in cells)):.2g}")
        levels: dict[str, set[int]] = {}
        for option, grid, _ in cells:
            levels.setdefault(option.pair.scheme.name, set()).add(study.level_list[grid])
        if (paths := min(paths, max_paths(study) - spent)) >= 2:
            contracts = sorted({option.contract.key for option, *_ in cells})
            by_scheme = {scheme: sorted(found) for scheme, found in levels.items()}
            looks.append(
                SamplingRound(model, by_scheme, contracts, number, int(paths), draws_maxima(study))
            )
    return looks


def max_paths(study: Study) -> int:
    return DEFAULT_MAX_PATHS if study.max_paths is None else study.max_paths


def _is_outside(bias: Bias, tolerance: float) -> bool:
    return not math.isfinite(bias.value) or abs(bias.value) - Z * bias.stderr > tolerance


def _withheld(option: BiasSeries, tolerance: float) -> str:
    m = option.model
    if option.flawed:
        return "it does not converge to the model"
    if math.isnan(tolerance):
        return (
            "the option has no time value, and so no implied volatility; give a strike nearer the "
            "forward, or a tolerance in bp"
        )
    without_paths = all(bias.method == QUADRATURE for bias in option.biases)
    valuable = option.contract.exact_price(m) > _WORTHLESS * option.contract.payoff.unit(m)
    strike = option.contract.strike_at(m.s0)
    is_far = strike > _FAR_STRIKE * m.s0 or strike < m.s0 / _FAR_STRIKE
    if is_far and not option.pays and not (without_paths and valuable):
        return f"no path pays; check the strike against s0 = {m.s0:g}"
    if not option.has_variance and option.biases[-1].method != QUADRATURE:
        return "its variance is infinite, so no sample bounds its bias; ask for the put, or cap it"
    return ""
