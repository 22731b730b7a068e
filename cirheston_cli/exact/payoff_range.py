"""What a payoff can pay, and so how much a sample of it may have missed."""

from collections.abc import Sequence
from typing import NamedTuple

from cirheston_cli.core.measures.moments import effective_paths

# After M paths without an event, its chance may still be 3 / M, with 95% confidence.
UNSEEN_EVENTS = 3
# Below this effective sample size, a sample's own variance is no guide to its error.
FEW_PATHS = 30


class PayoffRange(NamedTuple):
    """What one contract can pay under one model, in discounted amounts."""

    # Whole families of paths pay these amounts alike, as all paths out of the money pay zero.
    flat_at: Sequence[float]
    # This is the largest amount less the least. A call has no largest, and takes one that is rare.
    span: float
    # Two paths that are almost the same can differ by this much.
    jump: float = 0.0
    # It grows like this power of a price, of its inverse, or of a ratio of two.
    growth: float = 0.0

    def informative_paths(self, price: float, stderr: float, paths: int) -> float:
        """The effective number of paths that paid something else than a flat amount."""
        if not stderr > 0:
            return 0.0
        counts = [effective_paths(price - flat, stderr, paths) for flat in self.flat_at]
        return min(counts, default=paths)

    def rare_amount(self, informative_paths: float) -> float:
        """How far one more path could lie from all those of the sample.

        Once enough paths tell, the variance covers every smooth change of the payoff. It does not
        cover a jump, which a difference between two grids may never have straddled.
        """
        return self.span if informative_paths < FEW_PATHS else self.jump


def unseen(rare_amount: float, paths: float) -> float:
    """The part of a mean that events on none of these paths may still make up."""
    return UNSEEN_EVENTS * rare_amount / paths
