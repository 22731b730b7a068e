"""A user's payoff: a NumPy function of the prices on the fixing dates, and perhaps of v there."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.plugins_at_work import at_work
from cirheston_cli.core.tile import Floats
from cirheston_cli.core.walk.layout import Batch, Observe, StepFailed
from cirheston_cli.core.walk.observers import FIXED
from cirheston_cli.exact.payoffs import Law, Payoff, discount
from cirheston_cli.exact.terminal import (
    NotExact,
    OfThePrice,
    OfTheVariance,
    exact_mean_of_the_price,
    exact_mean_of_the_variance,
)

# This has v and its integral as [path, date], under the names of a payoff's arguments.
Variances = Mapping[str, Floats]


def mean_variances(m: Parameters, dates: int) -> dict[str, Floats]:
    """The model's means, as one path."""
    times = np.linspace(0, m.T, dates + 1)
    v, _ = m.moments_of_v(times)
    integral = np.array([m._replace(T=time).mean_integrated_variance for time in times])
    return {"v": v[None], "integral": integral[None]}


@dataclass(frozen=True, kw_only=True)
class UserPayoff(Payoff):
    function: Callable[..., Any] = field(compare=False, repr=False)
    description: str = field(compare=False)
    kernel: str  # This hash stands for all that decides what the function returns.
    source: str = field(compare=False, repr=False)
    file: str | None = field(default=None, compare=False)
    # These are the function's further arguments, of "v" and "integral".
    reads: tuple[str, ...] = ()
    # An opened folder cannot call the function. It has any exact prices here, by their terms.
    declared_prices: Mapping[str, float] | None = field(default=None, compare=False)

    needs_strike = False

    def observe(self, fixings: int) -> Observe:
        return Observe(fixings=fixings, record=True, integral=bool(self.reads))

    def amounts(self, batch: Batch, strikes: Floats, fixings: int) -> Floats:
        _, tiles, series, grids, lanes = batch.states.shape
        paid = np.empty((len(strikes), tiles, series, grids, lanes))
        for index, grid in np.ndindex(series, grids):
            m = Parameters(*batch.models[index].tolist())
            rows = batch.tallies[FIXED:, :, index, grid].reshape(-1, fixings, tiles * lanes)
            s, variances = _from_time_zero(m.s0, np.exp(rows[0])), {}
            if self.reads:
                variances = {"v": _from_time_zero(m.v0, rows[1])}
                variances["integral"] = _from_time_zero(0.0, rows[2])
            # The function is spared the paths that overflowed, and they count as diverged.
            sound = np.isfinite(sum(variances.values(), 0 * s[:, :1])).all(axis=1)
            if self.quantity == "x":
                sound &= ((s > 0) & (s < np.inf)).all(axis=1)
            s[~sound] = m.s0
            for name, values in variances.items():
                values[~sound] = mean_variances(m, fixings)[name] if not sound.all() else 0
            for row, strike in enumerate(strikes[:, 0, index].ravel().tolist()):
                amounts = np.where(sound, self.checked(s.copy(), strike, m, variances), np.nan)
                paid[row, :, index, grid] = amounts.reshape(tiles, lanes)
        return paid * discount(batch) if self.quantity == "x" else paid

    def checked(
        self, s: Floats, strike: float, m: Parameters, variances: Variances | None = None
    ) -> Floats:
        """The function's amounts, or a short account of what is wrong with them.

        Without `variances`, each path has the model's mean ones.
        """
        who, further = f"the payoff {self.name}", {}
        for name in self.reads:
            given = variances or mean_variances(m, s.shape[1] - 1)
            further[name] = np.broadcast_to(given[name], s.shape).copy()
        try:
            with np.errstate(all="ignore"), at_work([self.name]):
                answer = self.function(s if self.quantity == "x" else None, strike, m, **further)
                amounts = None if answer is None else np.asarray(answer, dtype=np.float64)
        except Exception as error:
            cause = str(error).partition("\n")[0][:200]
            hint = (
                "; for the kind cir, s is None" if self.quantity == "v" and "None" in cause else ""
            )
            raise StepFailed(f"{who} raised {type(error).__name__}: {cause}{hint}") from None
        if amounts is None or amounts.shape != (len(s),):
            got = "nothing" if amounts is None else f"the shape {amounts.shape}"
            raise StepFailed(f"{who} returned {got} for {len(s)} paths, not one amount a path")
        if not np.isfinite(amounts).all():
            hint = "; if it needs a strike, give --strike K" if np.isnan(strike) else ""
            if "v" in further and not further["v"][~np.isfinite(amounts)].all(axis=1).any():
                hint = " where v is 0, which some schemes reach; leave those out, or cap it"
            raise StepFailed(f"{who} returned NaN or infinity{hint}")
        return amounts


class RatePayoff(UserPayoff):
    """The same under a model of the kind cir. It gets no prices, and does its own discounting."""

    quantity = "v"


@dataclass(frozen=True, kw_only=True)
class TerminalPayoff(UserPayoff):
    """One that reads only S_T. So it has an exact price, and its biases by quadrature."""

    # A later run makes another payoff, since what the function reads may change.
    _known: dict[str, OfThePrice | OfTheVariance | None] = field(
        default_factory=dict, init=False, compare=False, repr=False
    )

    has_exact_price = True

    def exact_price(self, m: Parameters, strike: float, fixings: int) -> float:
        if self.declared_prices is not None:
            return self.declared_prices.get(terms_of(m, strike), math.nan)
        exact = self._exact(m, strike)
        return self.discount_factor(m) * exact.mean if exact else math.nan

    def price_under(self, law: Law, m: Parameters, strike: float) -> Any:
        exact = self._exact(m, strike)
        assert exact
        if isinstance(exact, OfThePrice):
            return self.discount_factor(m) * law.of_a_book(exact.book)
        return law.of_the_variance(exact)

    def size(self, m: Parameters, strike: float) -> float:
        return exact.size if (exact := self._exact(m, strike)) else math.nan

    def _exact(self, m: Parameters, strike: float) -> OfThePrice | OfTheVariance | None:
        if (terms := terms_of(m, strike)) not in self._known:
            find = exact_mean_of_the_variance if self.quantity == "v" else exact_mean_of_the_price
            found = None
            with suppress(ArithmeticError, ValueError), np.errstate(all="ignore"):
                found = find(partial(self._at_T, m, strike), m, strike)
            self._known[terms] = found
        return self._known[terms]

    def _at_T(self, m: Parameters, strike: float, values: Floats) -> Floats:
        s, v = (_from_time_zero(start, values[None]) for start in (m.s0, m.v0))
        try:
            return self.checked(s, strike, m, {"v": v})
        except StepFailed:
            # These values go far beyond the likely. If the paths' own fail too, the run says so.
            raise NotExact from None


class TerminalRatePayoff(TerminalPayoff, RatePayoff):
    """One that reads only v_T."""


def on_these_terms(payoff: UserPayoff, fixings: int, is_cir: bool) -> UserPayoff:
    """The payoff as the kind that its dates and the kind of model make it."""
    is_on_a_rate = is_cir and bool(payoff.reads)
    # A folder from before there were such prices declares none.
    can_be_exact = bool(payoff.source) or payoff.declared_prices is not None
    if fixings == 1 and can_be_exact and payoff.reads == (("v",) if is_on_a_rate else ()):
        return (TerminalRatePayoff if is_on_a_rate else TerminalPayoff)(**vars(payoff))
    return RatePayoff(**vars(payoff)) if is_on_a_rate else payoff


def terms_of(m: Parameters, strike: float) -> str:
    return " ".join(map(str, (*m, strike)))


def _from_time_zero(first: float, later: Floats) -> Floats:
    """From [date, path] to [path, date]."""
    return np.insert(np.ascontiguousarray(later.T), 0, first, axis=1)
