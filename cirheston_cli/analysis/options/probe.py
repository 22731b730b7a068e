"""Finds the range of a user's payoff, by calling it on paths that are stretched beyond the likely.

A run caches the result, since opening a folder runs no plugin.
"""

import json
import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from cirheston_cli.contracts.contract import Contract
from cirheston_cli.contracts.payoff_range import PayoffRange
from cirheston_cli.contracts.user_payoff import UserPayoff
from cirheston_cli.core.measures.prices import reference_scheme
from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.tile import Floats
from cirheston_cli.core.walk.direct import whole_paths
from cirheston_cli.core.walk.layout import Series, StepFailed
from cirheston_cli.study.model import Model

CACHE_NAME = "ranges"

# The probe needs only the shapes of paths, so it takes few, on a coarse grid, from a fixed seed.
_FEWEST_PATHS, _MOST_PATHS, _MOST_PRICES, _FEWEST_STEPS, _SEED = 64, 1024, 2**17, 32, 0
# Each path's log-returns are multiplied by these. At 3, a move of 2 deviations becomes one of 6.
_STRETCHES = np.arange(-1, 25) / 8
# Stretched prices stop at this multiple of the spot, strike or forward, so that a call has a span.
_HIGHEST_PRICE = 4
# A change that this many halvings of a stretch leave above this share of the span is a jump.
_HALVINGS, _SMALLEST_JUMP = 8, 0.01
# The payoff's growth is read between these multiples of the prices, far beyond any strike.
_HIGH, _HIGHER = 1e3, 1e6

# Such a function gives each path's discounted amount, from its log-returns as [path, date].
Pays = Callable[[Floats], Floats]


def range_of(cached: dict[str, Any], model: Model, contract: Contract) -> PayoffRange:
    if probed := cached.get(CACHE_NAME, {}).get(_key(model, contract)):
        return PayoffRange(*probed)
    return contract.payoff.range(model.parameters, contract.strike_at(model.s0))


def tasks(model: Model, contracts: Iterable[Contract]) -> dict[str, Callable[[], list[Any]]]:
    """The probes of those contracts whose payoff is a user's."""
    return {
        _key(model, contract): partial(_probe, contract.payoff, contract, model.parameters)
        for contract in contracts
        if isinstance(contract.payoff, UserPayoff)
    }


def _key(model: Model, contract: Contract) -> str:
    return json.dumps([model.name, contract.key])


def _probe(payoff: UserPayoff, contract: Contract, m: Parameters) -> list[Any]:
    strike = contract.strike_at(m.s0)

    def pays(returns: Floats, highest: float) -> Floats:
        prices = np.clip(m.s0 * np.exp(returns), np.finfo(float).tiny, highest)
        try:
            return payoff.checked(prices, strike, m) * float(np.exp(-m.mu * m.T))
        except StepFailed:
            # Failing on a path that the model hardly makes is no fault of the payoff.
            return np.full(len(returns), np.nan)

    with np.errstate(all="ignore"):
        returns = _log_returns(m, contract.fixings)
        forward = m.s0 * np.exp((m.mu - m.dividend) * m.T)
        capped = partial(pays, highest=_HIGHEST_PRICE * np.nanmax([m.s0, strike, forward]))
        found = _range(capped, returns) or payoff.range(m, strike)
        growth = _growth(partial(pays, highest=math.inf), returns)
    return [list(found.flat_at), found.span, found.jump, growth]


def _log_returns(m: Parameters, dates: int) -> Floats:
    """The log-returns of sample paths from time 0 to each date, 0 included."""
    paths = min(max(_MOST_PRICES // dates, _FEWEST_PATHS), _MOST_PATHS)
    stride = math.ceil(_FEWEST_STEPS / dates)
    steps = dates * stride
    dW, dB = np.random.default_rng(_SEED).normal(0, math.sqrt(m.T / steps), (2, paths, steps))
    _, x = whole_paths(Series(m, reference_scheme(m)), dW, dB)
    return np.nan_to_num(x[:, ::stride] - x[:, :1])


def _range(pays: Pays, returns: Floats) -> PayoffRange | None:
    """None if every path pays the same, however it is stretched."""
    amounts = np.array([pays(stretch * returns) for stretch in _STRETCHES])
    seen = amounts[np.isfinite(amounts)]
    if not len(seen) or seen.min() == seen.max():
        return None
    # The payoff may be flat at either end of its range, and at what most paths pay.
    flat_at = [float(seen.min()), float(seen.max())]
    span = float(np.ptp(seen))
    unstretched = pays(returns)
    usual = float(np.median(unstretched))
    if np.mean(unstretched == usual) >= 0.5:
        flat_at.append(usual)
    jump = _largest_jump(pays, returns, amounts)
    return PayoffRange(flat_at, span, jump if jump > _SMALLEST_JUMP * span else 0.0)


def _largest_jump(pays: Pays, returns: Floats, amounts: Floats) -> float:
    """On each path, close in on the stretch at which the amount changes most."""
    steepest = np.nan_to_num(np.abs(np.diff(amounts, axis=0))).argmax(axis=0)
    low, high, paths = _STRETCHES[steepest], _STRETCHES[steepest + 1], np.arange(len(returns))
    at_low, at_high = amounts[steepest, paths], amounts[steepest + 1, paths]
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        at_middle = pays(middle[:, None] * returns)
        below = np.abs(at_middle - at_low) > np.abs(at_high - at_middle)
        low, at_low = np.where(below, low, middle), np.where(below, at_low, at_middle)
        high, at_high = np.where(below, middle, high), np.where(below, at_middle, at_high)
    return float(np.nan_to_num(np.abs(at_high - at_low)).max())


def _growth(pays: Pays, returns: Floats) -> float:
    """The power of the price that the payoff grows like.

    It is rounded to the nearest half, so that a logarithm counts as no growth.
    """
    after_today = np.arange(returns.shape[1]) > 0
    high, higher = (
        np.abs(pays(returns + math.log(multiple) * after_today)).max()
        for multiple in (_HIGH, _HIGHER)
    )
    power = np.log(higher / high) / math.log(_HIGHER / _HIGH)
    return max(round(2 * power) / 2, 0.0) if np.isfinite(power) else 0.0
