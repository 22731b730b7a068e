"""A user's payoff: a NumPy function of the prices on the fixing dates, and perhaps of v there."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.plugins_at_work import at_work
from cirheston_cli.core.tile import Floats
from cirheston_cli.core.walk.layout import Batch, Observe, StepFailed
from cirheston_cli.core.walk.observers import FIXED
from cirheston_cli.exact.payoffs import Payoff, discount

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
            raise StepFailed(f"{who} returned NaN or infinity{hint}")
        return amounts


class RatePayoff(UserPayoff):
    """The same under a model of the kind cir. It gets no prices, and does its own discounting."""

    quantity = "v"


def _from_time_zero(first: float, later: Floats) -> Floats:
    """From [date, path] to [path, date]."""
    return np.insert(np.ascontiguousarray(later.T), 0, first, axis=1)
