"""Discounted payoffs on every grid, and their differences from a reference on the same paths."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Protocol

import numpy as np

from cirheston_cli.core.jit.compiler import kernel
from cirheston_cli.core.measures.accumulate import add, add_options
from cirheston_cli.core.measures.moments import Estimate, Shapes, Sums, estimate, moment_count
from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.schemes import SCHEMES
from cirheston_cli.core.schemes.scheme import Scheme
from cirheston_cli.core.tile import Floats, X
from cirheston_cli.core.walk.layout import Batch, Grids, Observe, Series, Walk

# The control variates are European puts, struck this many standard deviations from the forward.
CONTROL_MONEYNESS = (-1.0, 0.0, 1.5)
# The reference also runs this many levels coarser, to show its own bias.
REFERENCE_LADDER = (4, 2, 0)
_STRIKES_AT_ONCE = 16


class Payoff(Protocol):
    def observe(self, fixings: int) -> Observe: ...

    def as_option(self, batch: Batch, fixings: int) -> tuple[Floats, Floats, float] | None:
        """For a call or a put: its underlying, the discount, and 1 or -1."""

    def amounts(self, batch: Batch, strikes: Floats, fixings: int) -> Floats:
        """Discounted, as [strike, tile, series, grid, path]."""


class Contract(Protocol):
    @property
    def payoff(self) -> Payoff: ...

    @property
    def fixings(self) -> int: ...

    def strike_at(self, s0: float) -> float: ...


def reference_scheme(m: Parameters) -> Scheme:
    """QE-M, unless sigma is so small that its terms in rho / sigma lose their digits."""
    return SCHEMES["QE-M" if m.sigma > 1e-5 else "FTE"]


def control_strikes(m: Parameters) -> Floats:
    deviation = min(np.sqrt(m.mean_integrated_variance), 1.0)
    with np.errstate(over="ignore"):
        moneyness = (m.mu - m.dividend) * m.T + deviation * np.array(CONTROL_MONEYNESS)
        return np.asarray(m.s0 * np.exp(moneyness))


@dataclass(frozen=True)
class OptionPrices:
    grids: Grids
    priced: tuple[Contract, ...]
    # These are set against the reference scheme on the grid of `reference_level`.
    compared: tuple[Contract, ...] = ()
    reference_level: int = 0
    continuous: bool = False  # correct the payoffs for monitoring on a grid

    @property
    def reference_levels(self) -> list[int]:
        return [max(self.reference_level - down, 0) for down in REFERENCE_LADDER]

    def walk(self, series: Sequence[Series]) -> Walk:
        needs = (each.payoff.observe(each.fixings) for each in self.priced + self.compared)
        observe = reduce(Observe.__or__, needs)
        if not self.compared:
            return Walk(self.grids, observe, tuple(series), continuous=self.continuous)
        levels = tuple(sorted({*self.grids.levels, *self.reference_levels}))
        references = (
            Series(model, reference_scheme(model), tuple(sorted(set(self.reference_levels))))
            for model in dict.fromkeys(each.model for each in series)
        )
        own = (each._replace(levels=each.levels or self.grids.levels) for each in series)
        grids = Grids(self.grids.base_steps, levels)
        return Walk(grids, observe, tuple(own), tuple(references), self.continuous)

    def shapes(self, series: int) -> Shapes:
        grids, compared = len(self.grids.levels), len(self.compared)
        return (
            (len(self.priced), series, moment_count(grids)),
            (series, 0, 0, 0, 2, 2),
            (compared, series * grids, moment_count(1 + len(CONTROL_MONEYNESS))),
            (compared, series, moment_count(len(REFERENCE_LADDER))),
        )

    def add(self, batch: Batch, walk: Walk, sums: Sums, first_series: int) -> None:
        def on(series: slice, levels: Sequence[int], continuous: bool) -> Batch:
            return batch.of(series, [walk.grids.levels.index(n) for n in levels], continuous)

        count, grids = len(walk.series), len(self.grids.levels)
        own = on(slice(count), self.grids.levels, self.continuous)
        for first, payoff, fixings, strikes in _runs(self.priced, own, None):
            if option := payoff.as_option(own, fixings):
                underlying, discount = map(np.ascontiguousarray, option[:2])
                place = batch.paths, sums.moments, first, first_series
                kernel(add_options)(underlying, discount, strikes, option[2], *place)
                continue
            for offset in range(0, len(strikes), _STRIKES_AT_ONCE):
                some = strikes[offset : offset + _STRIKES_AT_ONCE, None, :, None, None]
                add(
                    payoff.amounts(own, some, fixings),
                    batch.paths,
                    sums.moments,
                    first + offset,
                    first_series,
                )
        if not self.compared:
            return
        best, of = on(slice(count, None), self.reference_levels, True), walk.reference_of
        tiles, lanes = own.states.shape[1], own.states.shape[-1]
        columns = np.empty((1, tiles, count, grids, 1 + len(CONTROL_MONEYNESS), lanes))
        controls = _controls(own, walk.series) - _controls(best, walk.references)[:, :, of, -1:]
        columns[0, ..., 1:, :] = np.moveaxis(controls, 0, 3)
        runs = (_runs(self.compared, one, _STRIKES_AT_ONCE) for one in (own, best))
        for (first, payoff, fixings, strikes), (*_, theirs) in zip(*runs, strict=True):
            ours = payoff.amounts(own, strikes[:, None, :, None, None], fixings)
            ladder = payoff.amounts(best, theirs[:, None, :, None, None], fixings)[:, :, of]
            add(ladder, batch.paths, sums.references, first, first_series)
            for index in range(len(strikes)):
                np.subtract(ours[index], ladder[index, :, :, -1:], out=columns[0, ..., 0, :])
                by_cell = columns.reshape(1, tiles, count * grids, -1, lanes)
                add(by_cell, batch.paths, sums.comparisons, first + index, first_series * grids)

    def prices(self, sums: Sums, paths: int, contract: Contract, series: int) -> Estimate:
        """One series' price on each grid."""
        moments = sums.moments[self.priced.index(contract), series]
        return estimate(moments, len(self.grids.levels), paths)

    def comparison(
        self, sums: Sums, paths: int, contract: Contract, series: int, level: int
    ) -> Estimate:
        """The payoff minus the reference's, and then the same for each control."""
        cell = series * len(self.grids.levels) + self.grids.levels.index(level)
        moments = sums.comparisons[self.compared.index(contract), cell]
        return estimate(moments, 1 + len(CONTROL_MONEYNESS), paths)

    def reference(self, sums: Sums, paths: int, contract: Contract, series: int) -> Estimate:
        """The reference's price on each of `reference_levels`."""
        moments = sums.references[self.compared.index(contract), series]
        return estimate(moments, len(REFERENCE_LADDER), paths)


def _runs(
    contracts: Sequence[Contract], batch: Batch, most: int | None
) -> Iterator[tuple[int, Payoff, int, Floats]]:
    """Contracts that differ only in their strike: the first's index, the payoff, the fixings, and
    the strikes as [strike, series]."""
    first, spots = 0, batch.parameter("s0").ravel().tolist()
    for (payoff, fixings), same in itertools.groupby(contracts, lambda c: (c.payoff, c.fixings)):
        while some := list(itertools.islice(same, most)):
            strikes = [[contract.strike_at(s0) for s0 in spots] for contract in some]
            yield first, payoff, fixings, np.array(strikes, dtype=np.float64)
            first += len(some)


def _controls(batch: Batch, series: Sequence[Series]) -> Floats:
    strikes = np.array([control_strikes(each.model) for each in series]).T[:, None, :, None, None]
    discount = np.exp(-batch.parameter("mu") * batch.parameter("T"))
    return np.asarray(discount * np.maximum(strikes - np.exp(batch.states[X]), 0))
