"""The built-in payoffs, on the piecewise constant path S_k = exp(x_k)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np

from cirheston_cli.contracts.payoff_range import PayoffRange
from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.tile import Floats, V, X
from cirheston_cli.core.walk.layout import Batch, Observe
from cirheston_cli.core.walk.observers import MAX_X, SUM_S, SUM_V, SUM_X

_OVERFLOWED = 1.34e154  # its square is infinite


class Law(Protocol):
    """Undiscounted means under a model, or a scheme's errors in them. A price is linear in them."""

    def one(self) -> Any: ...

    def forward(self) -> Any:
        """E[S_T]."""

    def capped(self, strike: float) -> Any:
        """E[min(S_T, K)]."""

    def above(self, strike: float) -> Any:
        """P(S_T > K)."""

    def bond(self) -> Any:
        """E[exp(-integral of V)]."""


@dataclass(frozen=True)
class Payoff:
    name: str
    is_call: bool = False

    needs_strike: ClassVar[bool] = True
    has_strike: ClassVar[bool] = True
    quantity: ClassVar[str] = "x"  # what it is written on
    path_dependent: ClassVar[bool] = True  # if so, it can have fixing dates
    has_exact_price: ClassVar[bool] = False  # and with that, a bias by quadrature
    has_implied_volatility: ClassVar[bool] = False

    def observe(self, fixings: int) -> Observe:
        return Observe()

    def as_option(self, batch: Batch, fixings: int) -> tuple[Floats, Floats, float] | None:
        """For a call or a put: its underlying, the discount, and 1 or -1."""
        return None

    def amounts(self, batch: Batch, strikes: Floats, fixings: int) -> Floats:
        """Discounted, as [strike, tile, series, grid, path]."""
        raise NotImplementedError

    def price_under(self, law: Law, m: Parameters, strike: float) -> Any:
        return math.nan

    def unit(self, m: Parameters) -> float:
        """What a tolerance in basis points is a share of."""
        return m.s0

    def large_amount(self, m: Parameters, strike: float) -> float:
        """The most that it pays on one path, or for a call, a size that it seldom passes."""
        return self.unit(m)

    def range(self, m: Parameters, strike: float) -> PayoffRange:
        return PayoffRange(flat_at=(), span=self.unit(m))

    def objection(self, m: Parameters, strike: float) -> str | None:
        return None

    @property
    def is_lipschitz(self) -> bool:
        """In the path of the log-price, as Proposition 1.3 asks."""
        return False


def _discount_factor(m: Parameters) -> float:
    with np.errstate(over="ignore"):
        return float(np.exp(-m.mu * m.T))


def discount(batch: Batch) -> Floats:
    # A put on an overflowed path would otherwise pay a finite amount.
    factor = np.exp(-batch.parameter("mu") * batch.parameter("T"))
    return np.where(np.abs(batch.states[X]) < _OVERFLOWED, factor, np.nan)


class _AgainstStrike(Payoff):
    """A call or a put on some figure of the path."""

    def figure(self, batch: Batch, fixings: int) -> Floats:
        return np.asarray(np.exp(batch.states[X]))

    def as_option(self, batch: Batch, fixings: int) -> tuple[Floats, Floats, float]:
        return self.figure(batch, fixings), discount(batch), 1.0 if self.is_call else -1.0

    def amounts(self, batch: Batch, strikes: Floats, fixings: int) -> Floats:
        figure = self.figure(batch, fixings)
        gain = figure - strikes if self.is_call else strikes - figure
        np.maximum(gain, 0, out=gain)
        gain *= discount(batch)
        return gain

    def large_amount(self, m: Parameters, strike: float) -> float:
        return max(m.s0, strike)

    def range(self, m: Parameters, strike: float) -> PayoffRange:
        discounted_strike = _discount_factor(m) * strike
        if not self.is_call:
            return PayoffRange(flat_at=(0.0,), span=discounted_strike)
        # A call that pays against the odds seldom ends beyond three times its strike.
        return PayoffRange(flat_at=(0.0,), span=2 * max(m.s0, discounted_strike), growth=1)

    @property
    def is_lipschitz(self) -> bool:
        return not self.is_call


class European(_AgainstStrike):
    path_dependent = False
    has_exact_price = has_implied_volatility = True

    def price_under(self, law: Law, m: Parameters, strike: float) -> Any:
        whole = law.forward() if self.is_call else strike * law.one()
        return math.exp(-m.mu * m.T) * (whole - law.capped(strike))


def _mean(batch: Batch, row: int, of_x: Callable[[Floats], Floats], fixings: int) -> Floats:
    total = batch.tallies[row]
    if batch.continuous and not fixings:  # the trapezoid rule in place of the left point
        total = total + (of_x(batch.states[X]) - of_x(np.log(batch.parameter("s0")))) / 2
    return np.asarray(total / (fixings or batch.steps))


class Asian(_AgainstStrike):
    def observe(self, fixings: int) -> Observe:
        return Observe(prices=True, fixings=fixings)

    def figure(self, batch: Batch, fixings: int) -> Floats:
        return _mean(batch, SUM_S, np.exp, fixings)


class GeometricAsian(_AgainstStrike):
    def observe(self, fixings: int) -> Observe:
        return Observe(log_prices=True, fixings=fixings)

    def figure(self, batch: Batch, fixings: int) -> Floats:
        return np.exp(_mean(batch, SUM_X, np.asarray, fixings))


class Lookback(_AgainstStrike):
    def observe(self, fixings: int) -> Observe:
        return Observe(log_prices=True, maximum=not fixings, fixings=fixings)

    def figure(self, batch: Batch, fixings: int) -> Floats:
        return np.asarray(np.exp(batch.tallies[MAX_X]))

    def range(self, m: Parameters, strike: float) -> PayoffRange:
        return PayoffRange(flat_at=(0.0,), span=_discount_factor(m) * (strike - m.s0))

    def objection(self, m: Parameters, strike: float) -> str | None:
        if strike > m.s0:
            return None
        return f"{self.name} is identically zero unless the strike is above s0 = {m.s0:g}"


class Digital(Payoff):
    path_dependent = False
    has_exact_price = True

    def amounts(self, batch: Batch, strikes: Floats, fixings: int) -> Floats:
        pays = np.greater if self.is_call else np.less
        return np.asarray(discount(batch) * pays(batch.states[X], np.log(strikes)))

    def price_under(self, law: Law, m: Parameters, strike: float) -> Any:
        above = law.above(strike)
        return math.exp(-m.mu * m.T) * (above if self.is_call else law.one() - above)

    def range(self, m: Parameters, strike: float) -> PayoffRange:
        paid = _discount_factor(m)
        return PayoffRange(flat_at=(0.0, paid), span=paid, jump=paid)

    def unit(self, m: Parameters) -> float:
        return 1.0


class Bond(Payoff):
    """The zero-coupon bond, with v as the short rate."""

    needs_strike = has_strike = path_dependent = False
    has_exact_price = True
    quantity = "v"

    def observe(self, fixings: int) -> Observe:
        return Observe(variances=True)

    def amounts(self, batch: Batch, strikes: Floats, fixings: int) -> Floats:
        paid = np.exp(-batch.parameter("T") / batch.steps * batch.tallies[SUM_V])
        return np.where(np.isfinite(batch.states[V]), paid, np.nan)[None]

    def price_under(self, law: Law, m: Parameters, strike: float) -> Any:
        return law.bond()

    def range(self, m: Parameters, strike: float) -> PayoffRange:
        # With sigma = 0 there is only one path, and so nothing that a sample could miss.
        return PayoffRange(flat_at=(1.0,), span=1.0 if m.sigma else 0.0)

    def unit(self, m: Parameters) -> float:
        return 1.0


_CALLS_AND_PUTS = {
    "european": European,
    "asian": Asian,
    "geometric-asian": GeometricAsian,
    "digital": Digital,
}
PAYOFFS: dict[str, Payoff] = {
    f"{family}-{side}": kind(f"{family}-{side}", is_call=side == "call")
    for family, kind in _CALLS_AND_PUTS.items()
    for side in ("call", "put")
}
PAYOFFS |= {"lookback-put": Lookback("lookback-put"), "bond": Bond("bond")}
ALIASES = {"call": "european-call", "put": "european-put", "zero-coupon-bond": "bond"}
