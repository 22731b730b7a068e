"""Whether a reference grid is so near that its own error makes a fitted rate too high.

At the rate r, a reference that is k levels finer has 2^(-r k) of the last grid's error. The two
errors share a part, which cancels in their difference, and most of all on the finest grids.
"""

import math

from cirheston_cli.study.values import MAX_LEVEL

# Errors that are mostly noise cancel little. With this many levels, a rate is about 0.01 too high.
_FEWEST_LEVELS = 4
# For nu < 1, a scheme that pushes the variance up from zero errs in one direction on every grid.
# Such errors cancel far more, so the reference may have only this share of the last grid's.
_LARGEST_SHARE = 1 / 5
# These schemes let their state rest below zero instead, and their errors stay like noise.
_WITHOUT_A_PUSH = ("FTE", "PTE")
# The level that is offered allows for a rate that then sinks to this share of the fitted one.
_SINKS_TO = 3 / 4


def needed_level(scheme: str, nu: float, rate: float, level: float, gap: float) -> int | None:
    """None if the reference will do. It is `gap` levels above the finest that the rate rests on."""

    def gap_needed(r: float) -> float:
        if nu < 1 and scheme.partition("+")[0] not in _WITHOUT_A_PUSH:
            return max(-math.log2(_LARGEST_SHARE) / r, _FEWEST_LEVELS)
        return _FEWEST_LEVELS

    if gap >= gap_needed(rate):
        return None
    return math.ceil(min(level + gap_needed(_SINKS_TO * rate), MAX_LEVEL + 1))
