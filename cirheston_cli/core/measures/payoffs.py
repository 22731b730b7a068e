"""Discounted option payoffs on the piecewise constant path S_k = exp(x_k), on every grid."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cirheston_cli.core.measures.moments import Estimate, estimate
from cirheston_cli.core.tile import Floats, X
from cirheston_cli.core.walk.observers import MAX_X, SUM_S, SUM_X
from cirheston_cli.core.walk.walker import Batch, Grids, Observe, Series


class Underlying(NamedTuple):
    """The figure of a path that is set against the strike."""

    value: Callable[[Batch, list[int]], Floats]  # of the batch and the steps of each grid
    log_prices: bool = False
    prices: bool = False


class Payoff(NamedTuple):
    underlying: Underlying
    is_call: bool


def _last(batch: Batch, steps: list[int]) -> Floats:
    return np.asarray(np.exp(batch.states[X]))


def _mean(batch: Batch, steps: list[int]) -> Floats:
    return np.asarray(batch.tallies[SUM_S] / steps)


def _geometric_mean(batch: Batch, steps: list[int]) -> Floats:
    return np.asarray(np.exp(batch.tallies[SUM_X] / steps))


def _highest(batch: Batch, steps: list[int]) -> Floats:
    return np.asarray(np.exp(batch.tallies[MAX_X]))


LAST = Underlying(_last)
MEAN = Underlying(_mean, prices=True)
GEOMETRIC_MEAN = Underlying(_geometric_mean, log_prices=True)
HIGHEST = Underlying(_highest, log_prices=True)

PAYOFFS = {
    "european-call": Payoff(LAST, is_call=True),
    "european-put": Payoff(LAST, is_call=False),
    "asian-call": Payoff(MEAN, is_call=True),
    "asian-put": Payoff(MEAN, is_call=False),
    "geometric-asian-call": Payoff(GEOMETRIC_MEAN, is_call=True),
    "geometric-asian-put": Payoff(GEOMETRIC_MEAN, is_call=False),
    "lookback-put": Payoff(HIGHEST, is_call=False),
}


@dataclass(frozen=True)
class OptionPrices:
    grids: Grids
    payoffs: tuple[str, ...]
    strikes: tuple[float, ...]

    @property
    def observe(self) -> Observe:
        underlyings = [PAYOFFS[name].underlying for name in self.payoffs]
        return Observe(
            log_prices=any(underlying.log_prices for underlying in underlyings),
            prices=any(underlying.prices for underlying in underlyings),
        )

    @property
    def figures(self) -> list[object]:
        return [(name, strike) for name in self.payoffs for strike in self.strikes]

    @property
    def sampled_levels(self) -> int:
        return len(self.grids.levels)

    def samples(self, batch: Batch, series: list[Series]) -> Iterator[Floats]:
        discount = np.exp([[-model.mu * model.T] for model, _ in series])
        # A put on an overflowed path would otherwise pay a finite amount.
        weight = np.where(np.isfinite(batch.states[X] ** 2), discount, np.nan)
        for name in self.payoffs:
            underlying, is_call = PAYOFFS[name]
            value = underlying.value(batch, self.grids.steps)
            for strike in self.strikes:
                yield weight * np.maximum(value - strike if is_call else strike - value, 0)

    def prices(self, moments: Floats, paths: int, payoff: str, strike: float) -> Estimate:
        """One series' price on each grid."""
        return estimate(moments[self.figures.index((payoff, strike))], self.sampled_levels, paths)
