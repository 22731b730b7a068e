"""What a walk is asked to do, and what it hands back."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.schemes.scheme import Scheme
from cirheston_cli.core.tile import Floats


class Series(NamedTuple):
    """A model with a scheme."""

    model: Parameters
    scheme: Scheme
    levels: tuple[int, ...] | None = None  # if it runs on only some of the grids


@dataclass(frozen=True)
class Grids:
    """The grids of a walk, coarse to fine: each has base_steps · 2^level steps."""

    base_steps: int
    levels: tuple[int, ...]
    # If set, all grids are compared with the finest; if not, each with the next.
    against_finest: bool = False

    @property
    def steps(self) -> list[int]:
        return [self.base_steps << level for level in self.levels]

    @property
    def partners(self) -> list[int]:
        """For each grid but the finest, the index of the one that it is compared with."""
        finest = len(self.levels) - 1
        return [finest if self.against_finest else grid + 1 for grid in range(finest)]


@dataclass(frozen=True)
class Observe:
    """What a measure needs beyond the end of each path."""

    sup: bool = False
    max_powers: tuple[float, ...] = ()
    log_prices: bool = False
    maximum: bool = False  # also between the grid's times, where the path is to be continuous
    prices: bool = False
    variances: bool = False
    fixings: int = 0  # if set, prices count on these dates only
    record: bool = False  # keep the log-price of each fixing date

    def __or__(self, other: "Observe") -> "Observe":
        return Observe(**{name: own or getattr(other, name) for name, own in vars(self).items()})


@dataclass(frozen=True)
class Walk:
    """Series that are stepped together, on one Brownian tree."""

    grids: Grids
    observe: Observe
    series: tuple[Series, ...]
    # What the series of a model are compared with: at most one for each model.
    references: tuple[Series, ...] = ()
    # Whether the series too, and not only the references, stand in for the continuous path.
    continuous: bool = False
    # The walk itself sums these powers of the gaps at T, while each tile is in the cache.
    terminal_powers: tuple[float, ...] = ()
    # If not, no batches come back, and a chunk is one call without the interpreter's lock.
    keeps_paths: bool = True

    @property
    def everyone(self) -> tuple[Series, ...]:
        return self.series + self.references

    @property
    def reference_of(self) -> list[int]:
        """For each series, the index of its reference among the references."""
        places = {reference.model: index for index, reference in enumerate(self.references)}
        return [places[series.model] for series in self.series]

    @property
    def steps_per_path(self) -> int:
        levels = (level for series in self.everyone for level in series.levels or self.grids.levels)
        return sum(self.grids.base_steps << level for level in levels)


class Batch(NamedTuple):
    """Finished paths. States and tallies are [row, tile, series, grid, path in the tile]."""

    paths: int
    states: Floats
    tallies: Floats
    models: Floats  # [series, parameter]
    steps: Floats  # [grid, 1]
    continuous: bool = False

    def parameter(self, name: str) -> Floats:
        """One parameter of each series' model, as [series, 1, 1]."""
        return self.models[:, Parameters._fields.index(name), None, None]

    def of(self, series: slice, grids: list[int], continuous: bool) -> "Batch":
        in_a_row = grids == list(range(grids[0], grids[-1] + 1))
        chosen = slice(grids[0], grids[-1] + 1) if in_a_row else np.array(grids)
        states, tallies = (rows[:, :, series, chosen] for rows in (self.states, self.tallies))
        return Batch(
            self.paths, states, tallies, self.models[series], self.steps[chosen], continuous
        )


class Stopped(Exception):
    """The walk was asked to stop."""


class StepFailed(Exception):
    """A user's scheme or payoff failed. The message completes "The run stopped because"."""
