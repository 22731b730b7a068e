"""Likely paths for probing a user's payoff, in a form that is easy to stretch."""

import math
from typing import cast

import numpy as np

from cirheston_cli.contracts.contract import Contract
from cirheston_cli.contracts.user_payoff import UserPayoff, mean_variances
from cirheston_cli.core.measures.prices import reference_scheme
from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.tile import Floats
from cirheston_cli.core.walk.direct import whole_paths
from cirheston_cli.core.walk.layout import Series

# The probe needs only the shapes of paths, so it takes few, on a coarse grid, from a fixed seed.
_FEWEST_PATHS, _MOST_PATHS, _MOST_PRICES, _FEWEST_STEPS, _SEED = 64, 1024, 2**17, 32, 0
# A variance of zero counts as this share of its mean.
_LEAST_SHARE = 1e-6


def likely_paths(m: Parameters, contract: Contract) -> Floats:
    """The log-returns of sample paths from time 0 to each date, 0 included.

    For a payoff that reads them, v on each later date and its integral over each period follow.
    Each is the logarithm of its share of the mean, so that one stretch moves all of them.
    """
    dates = contract.fixings
    paths = min(max(_MOST_PRICES // dates, _FEWEST_PATHS), _MOST_PATHS)
    stride = math.ceil(_FEWEST_STEPS / dates)
    steps = dates * stride
    dW, dB = np.random.default_rng(_SEED).normal(0, math.sqrt(m.T / steps), (2, paths, steps))
    v, x = whole_paths(Series(m, reference_scheme(m)), dW, dB)
    columns = [x[:, ::stride] - x[:, :1]]
    if cast(UserPayoff, contract.payoff).reads:
        means = mean_variances(m, dates)
        periods = (
            (m.T / steps * (v[:, 1:] + v[:, :-1]) / 2).reshape(paths, dates, stride).sum(axis=2)
        )
        shares = v[:, stride::stride] / means["v"][:, 1:], periods / np.diff(means["integral"])
        columns += [np.log(np.maximum(share, _LEAST_SHARE)) for share in shares]
    return np.nan_to_num(np.hstack(columns))


def unpacked(m: Parameters, dates: int, paths: Floats) -> tuple[Floats, dict[str, Floats]]:
    """The prices and the variances that the columns of `likely_paths` stand for."""
    s, v, periods = np.hsplit(np.exp(paths), [dates + 1, 2 * dates + 1])
    if not v.size:
        return m.s0 * s, {}
    means = mean_variances(m, dates)
    integral = np.cumsum(periods * np.diff(means["integral"]), axis=1)
    return m.s0 * s, {
        "v": np.insert(v * means["v"][:, 1:], 0, m.v0, axis=1),
        "integral": np.insert(integral, 0, 0.0, axis=1),
    }
