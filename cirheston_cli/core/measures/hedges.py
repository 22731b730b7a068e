"""Takes most of the noise out of a `simulate`'s payoffs, and leaves its bias in.

Called with one seed, nearly every engine uses the same normals whatever the model. Under a calm
model it gives them up. Rough hedges are then held along its paths under the user's model, and are
driven by those normals, not by its own moves. Each holding is known before its step, so the gains
have the mean zero, whatever the scheme, its slips, and the scale or the law of its normals. So a
payoff less these gains has the engine's own mean.

How much to hold of each hedge is fitted on a pilot sample with seeds of its own. Where the pilot
shows no gain, as for an engine that rejects numbers, nothing is held.
"""

import functools
import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.schemes.forms import Recorded
from cirheston_cli.core.schemes.scheme import Scheme
from cirheston_cli.core.tile import Floats
from cirheston_cli.core.walk.layout import Batch, Grids, Observe, Series, StepFailed, Walk
from cirheston_cli.core.walk.seeded_blocks import block_paths, seed_of
from cirheston_cli.core.walk.user_code import simulated
from cirheston_cli.core.walk.walker import plain_batches

# The calm variance lies above the usual floors. By T, noise moves it by this share of itself.
_CALM_VARIANCE, _CALM_NOISE, _CALM_REVERSION = 4e-4, 1e-4, 1e-4
# A calm step's drift is the same on every path, but for this share of its noise.
_SAME_DRIFT = 0.1
# That of a whole path is known to this share of its noise.
_DRIFT_LEFT = 1e-3
_PILOT_PATHS, _PILOT_STEPS, _FEWEST_PILOT_PATHS, _PILOT_JOB = 4096, 2**21, 256, -1
# A hedge is held only if its gains in the pilot rest on so many paths.
_FEWEST_TELLING_PATHS = 30
# A hedged path takes two calls and the hedges, so it must be worth this many plain ones.
_LEAST_GAIN = 3
# A mean that should be zero is not, from so many standard errors. Antithetic pairs leave 4 of them.
_STDERRS = 6
# From this multiple of sigma² h, a step cannot well reach zero.
_AWAY_FROM_ZERO = 6
# An engine is tried near zero on so many steps and paths.
_OFTEN_AT_ZERO = 128, 512
# So many steps at a time stay in the processor's cache.
_STEPS_AT_ONCE = 2**14

Paths = tuple[Floats | None, Floats]


class Payoff(Protocol):
    @property
    def quantity(self) -> str: ...

    @property
    def is_hedged(self) -> bool: ...

    def observe(self, fixings: int) -> Observe: ...

    def amounts(self, batch: Batch, strikes: Floats, fixings: int) -> Floats:
        """Discounted, as [strike, tile, series, grid, path]."""


class Contract(Hashable, Protocol):
    @property
    def payoff(self) -> Payoff: ...

    @property
    def fixings(self) -> int: ...

    def strike_at(self, s0: float) -> float: ...


class _Pilot(NamedTuple):
    drift: Floats  # [(v, x), 1, step]
    holdings: dict[Contract, Floats]


@dataclass(frozen=True)
class Hedges:
    contracts: tuple[Contract, ...]

    def gains(self, series: Series, study_seed: int, seed: int, paths: Paths) -> Floats:
        """Of the paths of one call, as [contract, path]."""
        count, steps = len(paths[1]), paths[1].shape[1] - 1
        gains = np.zeros((len(self.contracts), count))
        pilot = _pilot(series._replace(levels=None), steps, self.contracts, study_seed)
        if not pilot.holdings:
            return gains
        normals = _calm_moves(series, steps, count, seed) - pilot.drift
        if _are_news(normals, paths):
            held = list(pilot.holdings)
            for contract, each in zip(held, _of_each(series, held, paths, normals), strict=True):
                gains[self.contracts.index(contract)] = (each * pilot.holdings[contract]).sum(1)
        return gains


def forget_the_pilots() -> None:
    """Between two runs, an engine may change with a file that it reads."""
    _pilot.cache_clear()
    _runs_ahead.cache_clear()


def _calm_moves(series: Series, steps: int, paths: int, seed: int, root: int = 1) -> Floats:
    """As [(v, x), path, step], in deviations of a calm step. The variance is root² times the calm.

    They are NaN if the engine fails on this model, which the user never asked for.
    """
    T, level = series.model.T, root**2 * _CALM_VARIANCE
    sigma = _CALM_NOISE * math.sqrt(_CALM_VARIANCE / T)
    calm = series.model._replace(v0=level, theta=level, kappa=_CALM_REVERSION / T, sigma=sigma)
    calm = calm._replace(mu=0.0, dividend=0.0)
    try:
        if not series.scheme.undefined(calm):
            v, x = simulated(series._replace(model=calm), steps, paths, seed)
            moves = np.diff([0 * x if v is None else v / sigma, x])
            return np.asarray(moves / math.sqrt(_CALM_VARIANCE * T / steps))
    except StepFailed:
        pass
    return np.full((2, paths, steps), np.nan)


def _calm_drift(series: Series, steps: int, paths: int, seed: int) -> Floats:
    """What the calm moves have beside their noise. It is NaN if the calls cannot tell.

    A move is a + b sqrt(v) + c v, where only b is noise. So three variances tell a + c, and no slip
    in the engine's drift passes into its normals.
    """
    moves = np.array([_calm_moves(series, steps, paths, seed, root) for root in range(1, 6)])
    drifts = 3.5 * moves[0] - 4 * moves[1] + 1.5 * moves[2]
    drift = drifts.mean(axis=1, keepdims=True)
    # The two further variances show what follows no such law, as single precision may leave.
    rest = np.diff(moves.mean(axis=2), n=3, axis=0).cumsum(axis=2) / math.sqrt(steps)
    is_known = (drifts - drift).std() < _SAME_DRIFT and np.abs(rest).max() < _DRIFT_LEFT
    return np.asarray(drift if is_known else np.nan * drift)


def _are_news(normals: Floats, paths: Paths) -> bool:
    """Whether each step's normals are independent of the engine's step before."""
    before = [np.sign(np.diff(one[:, :-1])) for one in paths if one is not None]
    products = np.array([np.einsum("npk,pk->n", normals[..., 1:], signs) for signs in before])
    sizes = np.sqrt(np.einsum("npk,npk->n", normals, normals))
    return bool((np.abs(products) <= _STDERRS * sizes).all())


@functools.lru_cache(maxsize=2**8)
def _runs_ahead(series: Series) -> bool:
    """Whether it draws further numbers near zero, and so meets a normal before its calm self does.

    Even a few such paths would bias the hedges. They show under a model that is often at zero,
    where some later move goes clearly against its normal, though any scheme would follow that.
    """
    T, (steps, paths), seed = series.model.T, _OFTEN_AT_ZERO, seed_of(0, 0, 0)
    v, sigma = 0.04 / T, 0.6 / T
    m = series.model._replace(v0=v, theta=v, kappa=1 / T, sigma=sigma, mu=0.0, dividend=0.0)
    try:
        if series.scheme.undefined(m):
            return False
        shown, x = simulated(series._replace(model=m), steps, paths, seed)
    except StepFailed:
        return False
    w, z = _calm_moves(series, steps, paths, seed) - _calm_drift(series, steps, paths, seed)
    before = _shown_by_the_returns(m, x, z) if shown is None else shown[:, :-1]
    products = np.diff(x) * z if shown is None else np.diff(shown) / sigma * w + np.diff(x) * z
    is_away = before > _AWAY_FROM_ZERO * sigma**2 * T / steps
    return bool((is_away & (products < -2 * np.sqrt(before * T / steps))).any())


@functools.lru_cache(maxsize=2**10)
def _pilot(series: Series, steps: int, contracts: tuple[Contract, ...], study_seed: int) -> _Pilot:
    size, wanted = block_paths(steps), [one for one in contracts if one.payoff.is_hedged]
    count = max(min(_PILOT_PATHS, _PILOT_STEPS // steps), _FEWEST_PILOT_PATHS)
    seeds = [seed_of(study_seed, steps, block, _PILOT_JOB) for block in range(count // size)]
    pilot = _Pilot(_calm_drift(series, steps, size, seeds[0]), {})
    if not wanted or np.isnan(pilot.drift).any() or _runs_ahead(series):
        return pilot
    gains, paid = [], []
    for seed in seeds:
        paths = simulated(series, steps, size, seed)
        normals = _calm_moves(series, steps, size, seed) - pilot.drift
        if not _are_news(normals, paths):
            return pilot
        gains.append(_of_each(series, wanted, paths, normals))
        paid.append([_paid(series.model, contract, paths) for contract in wanted])
    for contract, each, amounts in zip(wanted, np.hstack(gains), np.hstack(paid), strict=True):
        if (holdings := _fitted(each, amounts)) is not None:
            pilot.holdings[contract] = holdings
    return pilot


def _paid(m: Parameters, contract: Contract, paths: Paths) -> Floats:
    (v, x), (payoff, fixings) = paths, (contract.payoff, contract.fixings)
    series = Series(m, Scheme("engine", "", "recorded", Recorded(0 * x if v is None else v, x)))
    walk = Walk(Grids.of_one(x.shape[1] - 1), payoff.observe(fixings), (series,))
    strike = np.full((1,) * 5, contract.strike_at(m.s0))
    paid = [payoff.amounts(one, strike, fixings).ravel() for one in plain_batches(walk, len(x))]
    return np.concatenate(paid)[: len(x)]


def _fitted(gains: Floats, paid: Floats) -> Floats | None:
    """By least squares, from gains as [path, hedge]. None unless they are sound, and pay."""
    hedges = gains.shape[1]
    sizes, paid = np.sqrt((gains**2).sum(axis=0)), paid - paid.mean()
    if not ((np.abs(gains.sum(axis=0)) <= _STDERRS * sizes).all() and paid.std() > 0):
        return None
    # Any other would get a huge holding, and a later path that meets it a huge gain.
    sizes = np.where(_telling_paths(gains) >= _FEWEST_TELLING_PATHS, sizes, np.inf)
    scaled = gains / sizes
    # The ridge decides between hedges that are alike, or zero. BLAS might add in any order.
    products = np.einsum("pa,pb->ab", scaled, scaled) + 1e-6 * np.eye(hedges)
    holdings = np.linalg.solve(products, np.einsum("pa,p->a", scaled, paid))
    # Where few paths pay, the fit would follow just those, and a later sample's error would hide
    # how few they are.
    left = (paid - np.einsum("pa,a->p", scaled, holdings)).var() / paid.var()
    if _LEAST_GAIN * left < 1 - hedges / _telling_paths(paid):
        return np.asarray(holdings / sizes)
    return None


def _telling_paths(amounts: Floats) -> Floats:
    """On how many paths the variance rests, in effect. It is NaN if all amounts are zero."""
    squares = (amounts / np.abs(amounts).max(axis=0)) ** 2
    return np.asarray(squares.sum(axis=0) ** 2 / (squares**2).sum(axis=0))


def _of_each(
    series: Series, contracts: Sequence[Contract], paths: Paths, normals: Floats
) -> Floats:
    """The gains of each hedge, as [contract, path, hedge]. A hedge is a shape times a move."""
    m, (v, x), (w, z) = series.model, paths, normals
    v = _shown_by_the_returns(m, x, z) if v is None else np.maximum(v[:, :-1], 0)
    # The mean over the call's paths stands for the true one, which a slip could have moved.
    products = [one - one.mean(axis=0) for one in (z * z, z * w, w * w)]
    size, gains = max(_STEPS_AT_ONCE // v.shape[1], 1), []
    for rows in (slice(first, first + size) for first in range(0, len(x), size)):
        noises = [one[rows] for one in (w, z, *products)]
        gains.append(list(_gains(m, contracts, v[rows], x[rows], *noises)))
    return np.hstack(gains)


def _gains(
    m: Parameters, contracts: Sequence[Contract], v: Floats, x: Floats, *noises: Floats
) -> Iterator[Floats]:
    """v is at the start of each step. The terms are those of Itô's formula for Black's price."""
    (w, z, zz, zw, ww), steps = noises, v.shape[1]
    left = m.T * (1 - np.arange(steps) / steps)
    fading = -np.expm1(-m.kappa * left) / m.kappa if m.kappa else left
    deviation = np.sqrt(np.maximum(m.theta * left + (v - m.theta) * fading, 1e-12))
    # A move of v changes that deviation by this multiple of sqrt(v) w / 2.
    root, vega = np.sqrt(v), m.sigma * fading / deviation
    moves = [root * z, root * vega * z, root * vega * w, root * np.exp(-m.kappa * left) * w]
    moves += [v / deviation * zz, zw, vega * v / deviation * zw, vega * ww]
    # Near zero, a step has more noise than sqrt(v) says, and is far from linear in w.
    is_low = np.exp(-v * steps / (m.sigma**2 * m.T + 1e-300))
    moves += [is_low * w, is_low * ww]
    by_move = np.stack(moves, axis=2)
    for contract in contracts:
        level, moneyness = _position(m, contract, v, x, deviation)
        # These stand for Black's delta, gamma and vanna, and are far quicker.
        delta = np.tanh(0.8 * moneyness)
        gamma = level * (1 - delta * delta)
        shapes = np.stack([level, level * delta, gamma, gamma * delta], axis=1)
        yield (shapes @ by_move).reshape(len(v), -1)


def _position(
    m: Parameters, contract: Contract, v: Floats, x: Floats, deviation: Floats
) -> tuple[Floats, Floats]:
    """Before each step, how much the payoff's underlying moves, and how far it is in the money."""
    steps, observe = v.shape[1], contract.payoff.observe(contract.fixings)
    if contract.payoff.quantity == "v":
        expected = m.moments_of_v(m.T * (1 - np.arange(steps) / steps), v)[0] + 1e-12
        return np.ones_like(v), np.log(expected / expected[:, :1])
    dates = (contract.fixings or steps) if observe.prices or observe.log_prices else 1
    # So much of an average over those dates is still to come.
    share = 1 - np.arange(steps) * dates // steps / dates
    carry = (m.mu - m.dividend) * m.T / steps
    news = share * (np.diff(x) - carry)
    log_forward = x[:, :1] + carry * share.sum() + news.cumsum(axis=1) - news
    rest = np.sqrt(np.cumsum(share[::-1] ** 2) / np.arange(1, steps + 1))[::-1]
    strike = contract.strike_at(m.s0)
    moneyness = (log_forward - math.log(strike if strike > 0 else m.s0)) / (deviation * rest)
    # The cap keeps heavy tails out of a payoff that has none.
    return share * np.exp(np.minimum(log_forward - log_forward[:, :1], 1.5)), moneyness


def _shown_by_the_returns(m: Parameters, x: Floats, z: Floats) -> Floats:
    """Without v, the last two returns over their normals tell it."""
    h = m.T / z.shape[1]

    def of_the_last_two(squares: Floats, at_first: float) -> Floats:
        padded = np.pad(squares, [(0, 0), (2, 0)], constant_values=at_first)
        return np.asarray(padded[:, :-2] / 4 + padded[:, 1:-1])

    returns = np.diff(x) - (m.mu - m.dividend) * h
    return of_the_last_two(returns**2 / h, m.v0) / (of_the_last_two(z * z, 1.0) + 0.01)
