"""Exact means of any function of S_T, or of V_T, from its linear interpolant on a fine grid."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.tile import Floats
from cirheston_cli.exact.exact_law import ExactLaw, is_finite_moment
from cirheston_cli.exact.growth import exponents

Function = Callable[[Floats], Floats]
Mask = np.typing.NDArray[np.bool]
# This gives the chance of each interval, from their left and right ends.
Chance = Callable[[Floats, Floats], Floats]
# This gives a mean for each strike.
Price = Callable[[float], float]

# An interval is halved while its chance times its miss is above this share of the function's size.
_MISS, _FIRST_KNOTS, _MOST_KNOTS = 1e-13, 8192, 2**19
# Between its first knots, a function is scanned at so many points, in pieces that fit the cache.
_SCANNED, _PIECES = 2**21, 64
# Across this share of a price, only a jump changes a function by the second share of its size.
_NARROW, _JUMP, _MOST_JUMPS = 1e-9, 1e-7, 64
# A kink with this share of all the bending is a strike of its own. Less than the second is none.
_KINK, _STRAIGHT, _ROUNDING = 1e-3, 1e-8, 4e-15
# A mean aims at the first share of the size, and is not exact beyond the second.
_AIM, _EXACT, _MOST_PANELS = 1e-8, 2e-6, 48
# Strikes end where an option is worth this share of sqrt(F K), which is near its rounding.
_WORTHLESS, _WIDEST = 1e-11, 24
# The variance is followed to these quantiles, and no lower than a float goes.
_RARE, _LEAST_VARIANCE = 1e-15, 1e-290


class NotExact(ArithmeticError):
    """The function is too rough, or too much of its mean lies in the tails."""


def _features(f: Function, knots: Floats, strike: float, size: float) -> Floats:
    """The points at which f leaps. A narrow window could otherwise lie between two knots.

    One that is narrower even than the scan lies at the strike, or at a number that someone typed.
    """
    scan = np.interp(np.linspace(0, len(knots) - 1, _SCANNED), np.arange(len(knots)), knots)
    typed = np.append(np.outer(10.0 ** np.arange(-12, 6), np.arange(1000, 10_000)), strike)
    typed = typed[(knots[0] < typed) & (typed < knots[-1])]
    scan = np.sort(np.append(scan, np.outer([1 - _NARROW, 1 + _NARROW], typed)), kind="stable")
    pieces = np.array_split(scan, _PIECES)
    return np.concatenate([one[_is_bent(one, f(one), size, _EXACT)] for one in pieces])


def _is_bent(knots: Floats, values: Floats, size: float, share: float) -> Mask:
    """Whether a value is off the line between its neighbours by this share. The ends count too."""
    shares = (knots[1:-1] - knots[:-2]) / (knots[2:] - knots[:-2])
    miss = values[1:-1] - values[:-2] - shares * (values[2:] - values[:-2])
    return np.concatenate([[True], np.abs(miss) > share * (np.abs(values[1:-1]) + size), [True]])


def _interpolant(f: Function, knots: Floats, chance: Chance, size: float) -> tuple[Floats, Floats]:
    """Knots and values. They crowd wherever f bends or jumps, as far as the law goes there."""
    values = f(knots)
    # All that it pays may then lie between two knots.
    if not np.ptp(values):
        raise NotExact
    is_open = np.ones(len(knots) - 1, dtype=bool)
    while (left := np.flatnonzero(is_open)).size:
        if len(knots) > _MOST_KNOTS:
            raise NotExact
        low, high = knots[left], knots[left + 1]
        found = f(middle := (low + high) / 2)
        miss = np.abs(found - (values[left] + values[left + 1]) / 2) * chance(low, high)
        halved = (miss > _MISS * size) & (high - low > _MISS * middle)
        is_open[left], at = halved, left[halved] + 1
        is_open = np.insert(is_open, at, True)
        knots, values = np.insert(knots, at, middle[halved]), np.insert(values, at, found[halved])
    return knots, values


class Panel(NamedTuple):
    """Strikes between which an option's price is interpolated, in two ways."""

    strikes: Floats
    weights: Floats
    # The two ways differ by these weights.
    doubts: Floats


class Book(NamedTuple):
    """A function of S_T as cash, a forward, digitals, and options that are out of the money.

    Those are puts below the model's forward F, and calls from there on.
    """

    F: float
    cash: float
    slope: float
    digitals: dict[float, float]
    options: dict[float, float]
    panels: list[Panel]
    # These stand for all the options near the lowest strike, and near the highest.
    ends: dict[float, float]
    size: float

    def mean(self, one: float, forward: float, capped: Price, above: Price) -> tuple[float, float]:
        """From those means of a law, with an estimate of what the book's own grid loses."""

        def option(strike: float, is_a_put: bool) -> float:
            return (strike * one if is_a_put else forward) - capped(strike)

        mean = self.cash * one + self.slope * forward
        mean += sum(held * above(K) for K, held in self.digitals.items())
        mean += sum(held * option(K, K < self.F) for K, held in self.options.items())
        # What lies beyond the ends is taken to be no more than what lies near them.
        error = sum(abs(held * option(K, K < self.F)) for K, held in self.ends.items() if held)
        for strikes, weights, doubts in self.panels:
            prices = [option(K, strikes[0] < self.F) for K in strikes.tolist()]
            mean, error = mean + float(weights @ prices), error + abs(float(doubts @ prices))
        return mean, error

    @property
    def all_options(self) -> Iterator[tuple[float, float]]:
        yield from self.options.items()
        for strikes, weights, _ in self.panels:
            yield from zip(strikes.tolist(), weights.tolist(), strict=True)


def book_of(f: Function, m: Parameters, strike: float, capped: Price) -> Book:
    """`capped` is the model's E[min(S_T, K)]."""
    F, deviation = m.forward, max(math.sqrt(m.mean_integrated_variance), 1e-4)
    low, high = (_reach(F, sign * deviation, capped) for sign in (-1, 1))

    def crowding_within(unit: float) -> Floats:
        stretched = np.linspace(math.asinh(low / unit), math.asinh(high / unit), _FIRST_KNOTS)
        return F * np.exp(unit * np.sinh(stretched))

    knots = crowding_within(deviation)
    size = _size(f(knots), np.abs(np.log(knots / F)) < 2 * min(deviation, 0.25))
    edges = np.union1d(np.geomspace(knots[0], knots[-1], math.ceil(high - low) + 1), F)

    def rough_chance(low: Floats, high: Floats) -> Floats:
        return np.asarray(
            np.diff(np.arctan(np.log(np.array([low, high]) / F) / deviation), axis=0)[0]
        )

    # For a small Feller index the law has a peak of this width, from paths whose v soon dies out.
    peak = (m.v0 + m.kappa * m.theta * m.T) / m.sigma if m.sigma else math.inf
    features = _features(f, crowding_within(min(max(peak, 1e-4), deviation)), strike, size)
    knots, values = _interpolant(f, np.union1d(knots, features[1:-1]), rough_chance, size)
    # On a straight stretch, rounding would pass for thousands of small kinks.
    is_bent = _is_bent(knots, values, size, _ROUNDING)
    knots, values = knots[is_bent], values[is_bent]

    widths, rises = np.diff(knots), np.diff(values)
    jumps = (widths < _NARROW * knots[1:]) & (np.abs(rises) > _JUMP * size)
    if jumps.sum() > _MOST_JUMPS:
        raise NotExact
    # Without its jumps, it is straight between these strikes.
    starts, slopes = knots[:-1][~jumps], (rises / widths)[~jumps]
    # A line goes on across a jump, and beside a cusp it is steep enough for that to count.
    heights = jumps * (rises - widths * slopes[np.maximum(np.cumsum(~jumps) - 1, 0)])
    digitals = dict(zip(knots[1:][jumps].tolist(), heights[jumps].tolist(), strict=True))
    levels = (values - np.cumsum(np.append(0, heights)))[:-1][~jumps]
    strikes, bends = starts[1:], np.diff(slopes)
    weights = np.abs(bends) * np.minimum(strikes, F * F / strikes)
    is_kink = weights > max(_KINK * weights.sum(), _STRAIGHT * size)
    options = dict(zip(strikes[is_kink].tolist(), bends[is_kink].tolist(), strict=True))

    # A smooth function bends at thousands of knots. A few strikes of each panel stand for them.
    def panel(left: float, right: float) -> Panel | None:
        inside = ~is_kink & (left <= strikes) & (strikes < right)
        if np.abs(bends[inside]).sum() * min(right, F) < _STRAIGHT * size:
            return None
        return _panel(left, right, strikes[inside], bends[inside])

    def doubt(one: Panel) -> float:
        return abs(float(one.doubts @ [capped(strike) for strike in one.strikes.tolist()]))

    panels = [one for one in map(panel, edges[:-1], edges[1:]) if one]
    while sum(map(doubt, panels)) > _AIM * size and len(panels) < _MOST_PANELS + len(edges):
        worst = panels.pop(int(np.argmax([doubt(one) for one in panels]))).strikes
        panels += filter(None, [panel(worst[0], worst[4]), panel(worst[4], worst[-1])])

    ends = {
        F * math.exp(0.9 * end): float(bends[np.log(strikes / F) / end > 0.9].sum())
        for end in (low, high)
    }
    at_F = int(np.searchsorted(strikes, F))
    cash = float(levels[at_F] - slopes[at_F] * starts[at_F])
    return Book(F, cash, float(slopes[at_F]), digitals, options, panels, ends, size)


def _size(values: Floats, is_likely: Mask) -> float:
    """About the spot for a put, and about 1 for a digital."""
    return float(2 * np.ptp(values[is_likely]) or np.abs(values).mean() or 1.0)


def _reach(F: float, deviation: float, capped: Price) -> float:
    """The log-moneyness from which options on that side are worthless."""
    reach = 4 * deviation
    while abs(reach) < _WIDEST:
        strike = F * math.exp(reach)
        if min(F, strike) - capped(strike) < _WORTHLESS * math.sqrt(F * strike):
            break
        reach *= 1.2
    return reach


def _panel(left: float, right: float, strikes: Floats, bends: Floats) -> Panel:
    """It has nine strikes: for a quartic on each half, and for one on the whole."""
    places, weights, rough = 8 * (strikes - left) / (right - left), np.zeros(9), np.zeros(9)

    def add(to: Floats, nodes: range, is_used: Mask) -> None:
        for node in nodes:
            shares = [
                (places[is_used] - other) / (node - other) for other in nodes if other != node
            ]
            to[node] += bends[is_used] @ np.prod(shares, axis=0)

    add(weights, range(5), places < 4)
    add(weights, range(4, 9), places >= 4)
    add(rough, range(0, 9, 2), places >= 0)
    return Panel(np.linspace(left, right, 9), weights, weights - rough)


class OfThePrice(NamedTuple):
    """A function of S_T, with its mean and its size under the model."""

    book: Book
    mean: float
    size: float


def exact_mean_of_the_price(f: Function, m: Parameters, strike: float) -> OfThePrice:
    def pays(returns: Floats) -> Floats:
        try:
            return f(m.s0 * np.exp(returns[:, 1]))
        except NotExact:
            return np.full(len(returns), np.nan)

    # Such a mean is infinite, however little the options of its book are worth.
    if not all(is_finite_moment(m, z.tolist()) for z in exponents(pays, np.zeros((1, 2)))):
        raise NotExact
    law = ExactLaw(m)
    capped = functools.cache(law.capped)
    book = book_of(f, m, strike, capped)
    mean, error = book.mean(1.0, m.forward, capped, law.above)
    if not error <= _EXACT * book.size:
        raise NotExact
    return OfThePrice(book, mean, book.size)


class OfTheVariance(NamedTuple):
    """A function of V_T, with its mean and its size under the model."""

    f: Function
    mean: float
    size: float
    # These points and their chances stand for the model's law, and show all that f does.
    points: Floats
    chances: Floats


def exact_mean_of_the_variance(f: Function, m: Parameters, strike: float) -> OfTheVariance:
    """V_T is a multiple of a noncentral chi-squared variable."""
    from scipy.special import gammainccinv, gammaincinv
    from scipy.stats import ncx2

    (mean,), (variance,) = m.moments_of_v(np.array([m.T]))
    if not variance > (_NARROW * mean) ** 2:
        [value] = f(point := np.array([mean]))
        return OfTheVariance(f, float(value), abs(value) or 1.0, point, np.ones(1))
    c = m.sigma**2 * m.integrated_decay / 4
    degrees = max(4 * m.kappa * m.theta / m.sigma**2, _LEAST_VARIANCE)
    centre = m.v0 * math.exp(-m.kappa * m.T) / c

    def chance(low: Floats, high: Floats, more: int = 0) -> Floats:
        """Each tail is counted from its own end. A growing f may have its mean where cdf is 1."""
        law, ends, is_upper = ncx2(degrees + more, centre), np.array([low, high]) / c, low > mean
        found = np.empty(len(low))
        found[~is_upper] = np.diff(law.cdf(ends[:, ~is_upper]), axis=0)[0]
        found[is_upper] = -np.diff(law.sf(ends[:, is_upper]), axis=0)[0]
        return found

    # Its lower tail is no heavier than a central variable's, and its upper than this gamma law's.
    lowest = max(2 * c * gammaincinv(degrees / 2, _RARE), mean - 12 * math.sqrt(variance))
    lowest = max(lowest, _LEAST_VARIANCE)
    highest = 2 * variance / mean * gammainccinv(mean**2 / variance / 2, _RARE)
    knots = np.union1d(
        *(space(lowest, highest, _FIRST_KNOTS // 2) for space in (np.geomspace, np.linspace))
    )
    up_to, values = chance(0 * knots, knots), f(knots)
    size = _size(values, np.abs(knots - mean) < 2 * math.sqrt(variance))
    # A pole at zero would make that far too large.
    size = min(size, float(np.abs(values) @ np.diff(up_to, prepend=0)) * 10 or size)
    # With these too, no interval has much chance.
    evenly = np.interp(np.linspace(up_to[0], 1, _FIRST_KNOTS, endpoint=False), up_to, knots)
    knots = np.union1d(knots, evenly)
    features = _features(f, knots, strike, size)
    knots, values = _interpolant(f, np.union1d(knots, features), chance, size)

    # On each interval, a linear function needs only the chance and the mean of V there.
    low, high = knots[:-1], knots[1:]
    chances = chance(low, high)
    means = c * (degrees * chance(low, high, 2) + centre * chance(low, high, 4))
    shares = np.clip(np.nan_to_num((means / chances - low) / (high - low)), 0, 1)
    parts = chances * (values[:-1] + shares * np.diff(values))
    is_low, is_high = low < 10 * lowest, low > 0.9 * highest
    beyond = up_to[0] * np.ptp(values[:-1][is_low]) + abs(parts[is_high].sum()) * (
        highest > 2 * mean
    )
    if not beyond <= _EXACT * size:
        raise NotExact
    total = float(parts.sum() + up_to[0] * values[0])
    return OfTheVariance(f, total, size, low + shares * (high - low), chances)
