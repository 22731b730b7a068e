"""Splits a payoff that grows with the price into a bounded one and a forward, whose value is known.

A call is a put plus the forward. Where the price has heavy tails, a sample of the call falls short
as a rule and understates its own error, while a sample of the put does neither.
"""

import dataclasses
import math

import numpy as np

from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.tile import Floats
from cirheston_cli.core.walk.layout import StepFailed
from cirheston_cli.exact.contract import Contract
from cirheston_cli.exact.payoffs import forwards_on_dates
from cirheston_cli.exact.user_payoff import UserPayoff

# A user's payoff is differentiated at this multiple of s0, far beyond any strike, with this step.
_FAR, _BUMP = 1e6, 1e-3


def without_forward(contract: Contract) -> Contract:
    """For a call, its put. For a user's payoff, what is left without its slope at high prices."""
    payoff = contract.payoff
    if isinstance(payoff, UserPayoff):
        rest = _LessItsSlopes(payoff)
        payoff = dataclasses.replace(payoff, name=f"{payoff.name} less its forward", function=rest)
    else:
        put_name = payoff.name.replace("-call", "-put")
        payoff = dataclasses.replace(payoff, name=put_name, is_call=False)
    return dataclasses.replace(contract, payoff=payoff)


def forward_value(contract: Contract, m: Parameters) -> float | None:
    """The price of the contract less that of `without_forward`, or None if that is not known."""
    payoff, strike, dates = contract.payoff, contract.strike_at(m.s0), contract.fixings
    discount = math.exp(-m.mu * m.T)
    if payoff.quantity == "v":
        return None
    if isinstance(payoff, UserPayoff):
        return discount * float(_slopes(payoff, strike, m, dates) @ forwards_on_dates(m, dates))
    forward = payoff.underlying_forward(m, dates)
    return None if forward is None else discount * (forward - strike)


class _LessItsSlopes:
    """The slopes are kept for one run only, since what a payoff reads may change after it."""

    def __init__(self, payoff: UserPayoff) -> None:
        self._payoff = payoff
        self._slopes: dict[tuple[str, Parameters], Floats] = {}

    def __call__(self, s: Floats, strike: float, m: Parameters, **variances: Floats) -> Floats:
        terms = str(strike), m  # As text, the NaN of a missing strike equals itself.
        if terms not in self._slopes:
            self._slopes[terms] = _slopes(self._payoff, strike, m, s.shape[1] - 1)
        linear: Floats = (s[:, 1:] * self._slopes[terms]).sum(axis=1)
        return self._payoff.checked(s, strike, m, variances) - linear


def _slopes(payoff: UserPayoff, strike: float, m: Parameters, dates: int) -> Floats:
    """The payoff's derivatives by the price on each date, where all prices are very high.

    Any slopes would leave the price right, and these leave the least tail.
    """
    far = _FAR * m.s0
    s = np.full((dates + 1, dates + 1), far) + _BUMP * far * np.eye(dates + 1)
    s[:, 0] = m.s0  # This also takes the bump off the first path.
    try:
        amounts = payoff.checked(s, strike, m)
    except StepFailed:
        return np.zeros(dates)
    return np.asarray((amounts[1:] - amounts[0]) / (_BUMP * far))
