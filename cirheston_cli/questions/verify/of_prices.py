"""Judges a table of prices against each known scheme's prices, which come from quadrature.

The rows of one run share their paths. So each row is held to a bound of its own, and no sum of
squares is taken.
"""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from itertools import groupby

import numpy as np

from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.schemes import SCHEMES
from cirheston_cli.core.tile import Floats
from cirheston_cli.core.walk.layout import Series
from cirheston_cli.exact.payoffs import PAYOFFS
from cirheston_cli.questions.bias import quadrature
from cirheston_cli.questions.bias.quadrature import has_light_tails
from cirheston_cli.questions.verify.finding import (
    Cause,
    Finding,
    OfAnEngine,
    Slip,
    Tested,
    Unseen,
    Verdict,
    undecided,
    wrong,
)
from cirheston_cli.questions.verify.known import known_for
from cirheston_cli.questions.verify.of_paths import STDERRS, as_tested, fitting
from cirheston_cli.questions.verify.price_table import Quote, rounding_of
from cirheston_cli.questions.verify.references import slipped_models
from cirheston_cli.remarks import Remark
from cirheston_cli.study.consistency.probes import shortest_time_scale

# A slip is tried in these schemes, which are the usual ones.
_WITH_SLIPS = ("FTE", "QE-M", "PTE", "AE", "SE", "HM", "QE")
# A right scheme of the order 1/2 may miss by this share of an option at the money, times the root
# of h over the time scale.
_OF_ROOT_H = 0.25
# An unknown scheme may give a slip's prices by chance, the more easily the fewer they are. So in
# the range of right engines, the slip must be so many times nearer than any known scheme, with at
# least so many prices and grids. No slip counts as nearer than chance would leave it.
_TIMES_NEARER = [(3.5, 6, 2), (7, 3, 1)]
_BY_CHANCE = 2
# A bias stays if it changes by less than this share, while N grows by this factor.
_STAYS, _FINER = 0.1, 8
# A price of fewer standard errors than these rests on a handful of paths, and tells nothing.
_TELLS = 3


class _Table:
    def __init__(self, quotes: Sequence[Quote], m: Parameters) -> None:
        self.quotes, self.m = sorted(quotes, key=lambda one: (one.steps, one.T)), m
        self.price, self.stderr = np.array([one[-2:] for one in self.quotes]).T
        self._rounding = rounding_of(quotes)
        self._may_fall_short = np.array(
            [
                one.contract.payoff.is_call and not has_light_tails(m._replace(T=one.T), one.steps)
                for one in self.quotes
            ]
        )

    def excess(self, low: Floats, high: Floats, is_strict: bool = False) -> Floats:
        """By how many standard errors each price lies above this range, or below. NaN gives 0."""
        nearest = np.clip(self.price, low - self._rounding, high + self._rounding)
        # A sample that misses its rare payments has too small a standard error as well.
        noise = np.maximum(self.stderr, self._rounding) * np.sqrt(
            np.maximum(nearest / self.price, 1)
        )
        excess = np.nan_to_num((self.price - nearest) / np.maximum(noise, 1e-12 * self.m.s0))
        # A call with heavy tails may fall short by far more, though not by half. That
        # clears an engine, but is no ground for naming a scheme or a slip.
        is_excused = self._may_fall_short & (self.price > nearest / 2) & (excess < 0)
        is_excused &= not is_strict
        return np.asarray(np.where(is_excused, 0, excess))

    def distance(self, low: Floats, high: Floats, is_strict: bool = False) -> float:
        """It is infinite if half the rows have no range."""
        if np.isnan(low + high).mean() >= 1 / 2:
            return math.inf
        return float(np.abs(self.excess(low, high, is_strict)).max())

    def prices(
        self, scheme: str | None, slip: Slip | None = None, must_fit: bool = False
    ) -> Floats:
        """The lowest and the highest value of each, as [2, row]. Without a scheme, the model's.

        With `must_fit`, it gives up at the first grid that does not, and all are then NaN.
        """
        found = np.full((2, len(self.quotes)), np.nan)
        for _, group in groupby(enumerate(self.quotes), lambda one: (one[1].steps, one[1].T)):
            rows, quotes = zip(*group, strict=True)
            found[:, rows] = _priced(self.m, quotes, scheme, slip)
            if must_fit and np.abs(self.excess(found[0], found[1], is_strict=True)).max() > STDERRS:
                return np.full_like(found, np.nan)
        return found


def _priced(
    m: Parameters, quotes: Sequence[Quote], scheme: str | None, slip: Slip | None
) -> Floats:
    """These quotes have one grid."""
    T, steps, contracts = quotes[0].T, quotes[0].steps, [one.contract for one in quotes]
    m, factor = m._replace(T=T), 1.0
    if slip is Slip.NO_DISCOUNT:
        factor = math.exp(m.mu * T)
    elif slip is Slip.THE_OTHER_TYPE:
        names = ["european-put" if one.payoff.is_call else "european-call" for one in contracts]
        contracts = [
            replace(one, payoff=PAYOFFS[name]) for one, name in zip(contracts, names, strict=True)
        ]
    elif slip is Slip.A_STEP_SHORT and steps > 1:
        m, steps, factor = m._replace(T=T - T / steps), steps - 1, math.exp(-m.mu * T / steps)
    elif slip:
        m = slipped_models(m).get(slip, m)
    bias, error = np.zeros((2, len(contracts)))
    if scheme:
        wanted = quadrature.Wanted(tuple(contracts), always_with_puts=False)
        stored = quadrature.task(Series(m, SCHEMES[scheme]), steps, wanted)()
        entries = [quadrature.read(stored[one.key]) for one in contracts]
        bias, error = np.array(
            [(math.nan,) * 2 if isinstance(one, Remark) else one for one in entries]
        ).T
    price = np.array([one.exact_price(m) for one in contracts]) + bias
    return np.array([factor * (price - 2 * error), factor * (price + 2 * error)])


def judged(quotes: Sequence[Quote], m: Parameters, pool: Executor) -> Finding:
    if not (telling := [one for one in quotes if one.price > _TELLS * one.stderr]):
        return undecided(OfAnEngine.PRICES_TOO_NOISY())
    table, names = _Table(telling, m), known_for(m)
    exact = table.prices(None)
    known = dict(zip(names, pool.map(table.prices, names), strict=True))
    right = np.array([exact, *known.values()])
    low, high = np.fmin.reduce(right[:, 0]), np.fmax.reduce(right[:, 1])
    slack = high - low + [_slow(m._replace(T=one.T), one.steps) for one in table.quotes]

    distances = {
        name: table.distance(least, most, is_strict=True) for name, (least, most) in known.items()
    }
    nearest = min(table.distance(*prices) for prices in right)
    if nearest <= STDERRS:
        finding = Finding(Verdict.CONSISTENT, fitting(distances))
    else:
        finding = _of_an_unknown_scheme(table, exact[0], (low, high), slack, nearest, pool)
    unseen, sees_any = _unseen(table, exact, right)
    if finding.verdict is Verdict.CONSISTENT and not sees_any:
        finding = undecided(OfAnEngine.PRICES_TOO_NOISY())
    columns = table.price, table.stderr, low - slack, high + slack
    rows = zip(table.quotes, *(column.tolist() for column in columns), strict=True)
    tested = tuple(Tested(f"N = {one.steps}", _name(one), *row) for one, *row in rows)
    tested += as_tested(distances)
    return finding._replace(
        unseen=(*(slip() for slip in unseen), Unseen.THE_PATHS()), tested=tested
    )


def _slow(m: Parameters, steps: int) -> float:
    at_the_money = m.s0 * math.sqrt(m.mean_integrated_variance / (2 * math.pi))
    return _OF_ROOT_H * at_the_money * math.sqrt(m.T / steps / shortest_time_scale(m))


def _name(quote: Quote) -> str:
    return f"{quote.contract.payoff.name} at {quote.contract.strike:g}, T = {quote.T:g}"


def _slips(table: _Table) -> list[Slip]:
    return [*slipped_models(table.m), Slip.A_STEP_SHORT, Slip.NO_DISCOUNT, Slip.THE_OTHER_TYPE]


def _of_an_unknown_scheme(
    table: _Table,
    exact: Floats,
    band: tuple[Floats, Floats],
    slack: Floats,
    nearest: float,
    pool: Executor,
) -> Finding:
    """`nearest` is the distance of the right scheme that comes nearest to these prices."""
    low, high = band
    excess = table.excess(low - slack, high + slack)
    is_beyond = np.abs(excess).max() > STDERRS
    # On the finest grid, least of the miss is the scheme's own.
    is_finest = [one.steps == table.quotes[-1].steps for one in table.quotes]
    row = int(np.abs(excess if is_beyond else table.excess(exact, exact) * is_finest).argmax())
    worst = table.quotes[row]
    symptom = Cause.PRICE_OFF(_name(worst), worst.steps, worst.price, float(exact[row]))

    grids = len({one.steps for one in table.quotes})
    slips = _explaining(table, pool)
    times_nearer = nearest / max(min(slips.values(), default=math.inf), _BY_CHANCE)
    is_shown = any(
        times_nearer > times and len(table.quotes) >= prices and grids >= fewest_grids
        for times, prices, fewest_grids in _TIMES_NEARER
    )
    if slips and (is_beyond or is_shown):
        return wrong(*(slip() for slip in slips), symptom)
    if table.distance(low - 3 * slack, high + 3 * slack) > STDERRS:
        return wrong(symptom)
    is_outside = np.abs(table.excess(low - slack / 2, high + slack / 2)) > STDERRS
    falls = []
    for coarse, fine in _ends(table):
        change = table.price[coarse] - table.price[fine]
        bias, noise = table.price[fine] - exact[fine], math.hypot(*table.stderr[[coarse, fine]])
        finer = table.quotes[fine].steps / table.quotes[coarse].steps
        if finer >= _FINER and is_outside[fine] and abs(change) + 2 * noise < _STAYS * abs(bias):
            steps = table.quotes[coarse].steps, table.quotes[fine].steps
            return wrong(Cause.BIAS_STAYS(_name(table.quotes[fine]), float(bias), *steps))
        is_gone = abs(bias) <= STDERRS * table.stderr[fine]
        falls.append(is_gone or (finer > 1 and abs(bias) * math.sqrt(finer) <= abs(bias + change)))
    if all(falls) and not is_beyond and not slips:
        return Finding(Verdict.CONSISTENT)
    return undecided(symptom, OfAnEngine.NEEDS_FINER_PRICES([slip.name for slip in slips]))


def _ends(table: _Table) -> list[tuple[int, int]]:
    """For each option, the row of a coarser grid and that of its finest. They may be the same."""
    options: dict[str, list[int]] = {}
    for row, quote in enumerate(table.quotes):
        options.setdefault(_name(quote), []).append(row)
    ends = []
    for rows in options.values():
        finest = table.quotes[rows[-1]].steps
        far = [row for row in rows if table.quotes[row].steps * _FINER <= finest]
        ends.append((far[-1] if far else rows[0], rows[-1]))
    return ends


def _explaining(table: _Table, pool: Executor) -> dict[Slip, float]:
    """The slips that give these prices in some scheme, with their distances, nearest first."""
    tried = [None, *(name for name in _WITH_SLIPS if name in known_for(table.m))]

    def distance(slip: Slip) -> float:
        return min(table.distance(*table.prices(name, slip, must_fit=True)) for name in tried)

    slips = _slips(table)
    found = sorted(zip(slips, pool.map(distance, slips), strict=True), key=lambda one: one[1])
    return {slip: distance for slip, distance in found if distance <= STDERRS}


def _unseen(table: _Table, exact: Floats, right: Floats) -> tuple[list[Slip], bool]:
    """The slips with which these prices would pass for a right scheme's, and if any would not."""
    slips, unseen = _slips(table), []
    own = min(right, key=lambda prices: table.distance(*prices))
    for slip in slips:
        shift = table.prices(None, slip)[0] - exact[0]
        # The engine's prices with the slip are as far from the known ones as these, without it.
        gaps = np.abs(own.mean(axis=0) + shift - right.mean(axis=1)) / np.maximum(
            table.stderr, 1e-300
        )
        if not (np.nan_to_num(gaps, nan=np.inf).max(axis=1) > STDERRS + 2).all():
            unseen.append(slip)
    return unseen, len(unseen) < len(slips)
