"""A payoff with its terms."""

import functools
import math
from dataclasses import dataclass

from cirheston_cli.contracts import amounts, black
from cirheston_cli.contracts.amounts import Amount
from cirheston_cli.contracts.exact_law import ExactLaw, geometric_moment, moment_explodes_at
from cirheston_cli.contracts.payoffs import GeometricAsian, Payoff
from cirheston_cli.core.parameters import Parameters


@dataclass(frozen=True)
class Contract:
    payoff: Payoff
    strike: Amount | None = None
    fixings: int = 0  # none means monitored continuously

    @property
    def key(self) -> str:
        """Names it among a study's contracts."""
        return f"{self.payoff.name} {self.strike}"

    @property
    def has_continuous_maximum(self) -> bool:
        return self.payoff.observe(self.fixings).maximum

    def strike_at(self, s0: float) -> float:
        return math.nan if self.strike is None else amounts.in_price_units(self.strike, s0)

    def exact_price(self, m: Parameters) -> float:
        """NaN if there is none."""
        return _exact_price(self, m)

    def has_moment(self, m: Parameters, order: float) -> bool:
        """Whether that moment is finite, of the price or mean of prices that it is written on."""
        return _has_moment(self.payoff, m, order, self.fixings)

    def implied_volatility(self, m: Parameters, price: float) -> float:
        if not self.payoff.has_implied_volatility:
            return math.nan
        return black.implied_volatility(m, self.strike_at(m.s0), self.payoff.is_call, price)

    def in_price_units(self, tolerance: Amount, m: Parameters) -> float:
        """For points of volatility, the smaller of the price's moves up and down."""
        points, unit = amounts.split(tolerance)
        if unit != "vol":
            return amounts.in_price_units(tolerance, self.payoff.unit(m))
        exact = self.exact_price(m)
        if math.isnan(volatility := self.implied_volatility(m, exact)):
            return math.nan
        option = m, self.strike_at(m.s0), self.payoff.is_call
        moved = (black.price(*option, volatility + side * points / 100) for side in (1, -1))
        return min(abs(price - exact) for price in moved)


@functools.lru_cache(maxsize=2**10)
def _has_moment(payoff: Payoff, m: Parameters, order: float, fixings: int) -> bool:
    if moment_explodes_at(m, order) > m.T:
        return True
    # A geometric mean has lighter tails than the last price in it.
    return isinstance(payoff, GeometricAsian) and geometric_moment(m, order, fixings) < math.inf


@functools.lru_cache(maxsize=2**14)
def _exact_price(contract: Contract, m: Parameters) -> float:
    try:
        return float(contract.payoff.price_under(ExactLaw(m), m, contract.strike_at(m.s0)))
    except (ArithmeticError, ValueError):
        return math.nan  # parameters beyond what a float holds
