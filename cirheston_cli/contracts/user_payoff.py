"""A user's payoff: a NumPy function of the prices on the fixing dates."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cirheston_cli.contracts.payoffs import Payoff, discount
from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.plugins_at_work import at_work
from cirheston_cli.core.tile import Floats
from cirheston_cli.core.walk.layout import Batch, Observe, StepFailed
from cirheston_cli.core.walk.observers import FIXED


@dataclass(frozen=True, kw_only=True)
class UserPayoff(Payoff):
    function: Callable[[Floats, float, Parameters], Any] = field(compare=False, repr=False)
    description: str = field(compare=False)
    kernel: str  # This hash stands for all that decides what the function returns.
    source: str = field(compare=False, repr=False)
    file: str | None = field(default=None, compare=False)

    needs_strike = False

    def observe(self, fixings: int) -> Observe:
        return Observe(fixings=fixings, record=True)

    def amounts(self, batch: Batch, strikes: Floats, fixings: int) -> Floats:
        _, tiles, series, grids, lanes = batch.states.shape
        paid = np.empty((len(strikes), tiles, series, grids, lanes))
        for index, grid in np.ndindex(series, grids):
            m = Parameters(*batch.models[index].tolist())
            s = np.full((tiles * lanes, fixings + 1), m.s0)
            s[:, 1:] = np.exp(batch.tallies[FIXED:, :, index, grid]).reshape(fixings, -1).T
            # The function is spared the paths that overflowed, and they count as diverged.
            sound = ((s > 0) & (s < np.inf)).all(axis=1)
            s[~sound] = m.s0
            for row, strike in enumerate(strikes[:, 0, index].ravel().tolist()):
                amounts = np.where(sound, self.checked(s.copy(), strike, m), np.nan)
                paid[row, :, index, grid] = amounts.reshape(tiles, lanes)
        return paid * discount(batch)

    def checked(self, s: Floats, strike: float, m: Parameters) -> Floats:
        """The function's amounts, or a short account of what is wrong with them."""
        who = f"the payoff {self.name}"
        try:
            with np.errstate(all="ignore"), at_work([self.name]):
                answer = self.function(s, strike, m)
                amounts = None if answer is None else np.asarray(answer, dtype=np.float64)
        except Exception as error:
            cause = str(error).partition("\n")[0][:200]
            raise StepFailed(f"{who} raised {type(error).__name__}: {cause}") from None
        if amounts is None or amounts.shape != (len(s),):
            got = "nothing" if amounts is None else f"the shape {amounts.shape}"
            raise StepFailed(f"{who} returned {got} for {len(s)} paths, not one amount a path")
        if not np.isfinite(amounts).all():
            hint = "; if it needs a strike, give --strike K" if np.isnan(strike) else ""
            raise StepFailed(f"{who} returned NaN or infinity{hint}")
        return amounts
