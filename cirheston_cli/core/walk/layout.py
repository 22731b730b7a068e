"""What a walk is asked to do, and what it hands back."""

from collections.abc import Iterator, Sequence, Sized
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from cirheston_cli.core.noise.tree import Copy
from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.schemes.scheme import Scheme
from cirheston_cli.core.tile import Floats

# Jobs that must be independent number their paths from different multiples of this.
PATHS_APART = 2**40


class Series(NamedTuple):
    """A model with a scheme."""

    model: Parameters
    scheme: Scheme
    # If this is set, it runs on only these of the walk's grids.
    levels: tuple[int, ...] | None = None


@dataclass(frozen=True)
class Grids:
    """The grids of a walk, coarse to fine: each has base_steps · 2^level steps."""

    base_steps: int
    levels: tuple[int, ...]
    # If set, all grids are compared with the finest; if not, each with the next.
    against_finest: bool = False

    @classmethod
    def of_one(cls, steps: int) -> "Grids":
        """The walk is fastest on a deep tree, so the base grid is as coarse as it can be."""
        level = (steps & -steps).bit_length() - 1
        return cls(steps >> level, (level,))

    @property
    def steps(self) -> list[int]:
        return [self.base_steps << level for level in self.levels]

    @property
    def partners(self) -> list[int]:
        """For each grid but the finest, the index of the one that it is compared with."""
        finest = len(self.levels) - 1
        if self.against_finest:
            return [finest] * finest
        return [grid + 1 for grid in range(finest)]

    def indices(self, levels: Sequence[int]) -> list[int]:
        return [self.levels.index(level) for level in levels]


@dataclass(frozen=True)
class Observe:
    """What a measure needs beyond the end of each path."""

    # Note the largest gap of each path.
    sup: bool = False
    # Sum these powers of the gaps, at every watched time.
    max_powers: tuple[float, ...] = ()
    # Note the sum and the maximum of x.
    log_prices: bool = False
    # Note the maximum of x between the grid's times too.
    maximum: bool = False
    # Note the sum of exp(x).
    prices: bool = False
    # Note the sum of v.
    variances: bool = False
    # The walk always keeps v at T, but a `simulate` need not return it.
    last_variance: bool = False
    # Note the integral of v.
    integral: bool = False
    # Note x on each fixing date. With `integral`, note that and v there too.
    record: bool = False
    # Count the negative steps of a `solve`. A compiled step always counts its own.
    solved_negativity: bool = False
    # If this is set, prices count on so many equally spaced dates only.
    fixings: int = 0

    @property
    def needs_v(self) -> bool:
        return self.variances or self.last_variance or self.integral

    def __or__(self, other: "Observe") -> "Observe":
        """All that either of the two needs."""
        return Observe(**{name: own or getattr(other, name) for name, own in vars(self).items()})


class Hedging(Protocol):
    """`measures/hedges.py` has the one kind."""

    @property
    def contracts(self) -> Sized: ...

    def gains(
        self, series: Series, study_seed: int, seed: int, paths: tuple[Floats | None, Floats]
    ) -> Floats: ...


@dataclass(frozen=True)
class Walk:
    """Series that are stepped together, on one Brownian tree."""

    grids: Grids
    observe: Observe
    series: tuple[Series, ...]
    # A model may have one reference, which all its series are compared with.
    references: tuple[Series, ...] = ()
    # References stand in for the continuous path. If this is set, the series do so too.
    continuous: bool = False
    # The walk itself sums these powers of the gaps at T, while each tile is in the cache.
    terminal_powers: tuple[float, ...] = ()
    # Without this no batches come back, and a whole chunk runs without the interpreter's lock.
    keeps_paths: bool = True
    # If this is set, copies of each path are solved on finer grids too.
    copies: "Copies | None" = None
    # If this is set, the paths of a `simulate` come with the gains of these hedges.
    hedges: Hedging | None = None

    @property
    def everyone(self) -> tuple[Series, ...]:
        return self.series + self.references

    @property
    def plugin_names(self) -> list[str]:
        return [name for series in self.everyone for name in series.scheme.plugin_names]

    @property
    def reference_of(self) -> list[int]:
        """For each series, the index of its reference among the references."""
        places = {reference.model: index for index, reference in enumerate(self.references)}
        return [places[series.model] for series in self.series]

    @cached_property
    def solved_grids(self) -> list[tuple[int, int]]:
        """The index of each series that has a `solve`, with that of each grid that it runs on."""
        pairs = []
        for index, (_, scheme, levels) in enumerate(self.everyone):
            if not scheme.is_compiled:
                pairs += [(index, grid) for grid in self.grids.indices(levels or self.grids.levels)]
        return pairs

    @property
    def solved_steps(self) -> int:
        """So many of a path's steps are taken in plain Python."""
        return sum(self.grids.steps[grid] for _, grid in self.solved_grids)

    def steps_of(self, series: Series) -> int:
        return sum(self.grids.base_steps << level for level in series.levels or self.grids.levels)

    @property
    def steps_per_path(self) -> int:
        steps = sum(map(self.steps_of, self.everyone))
        return steps + sum(len(each) * walk.steps_per_path for walk, each in self.walks_of_copies())

    @property
    def normals_per_path(self) -> int:
        """Each is a pair, for W and B."""
        of_copies = sum(len(each) * walk.normals_per_path for walk, each in self.walks_of_copies())
        return self.grids.steps[-1] + of_copies

    def walks_of_copies(self) -> Iterator[tuple["Walk", list[Copy]]]:
        """For each grid in turn, the walk that solves a copy, and all its copies."""
        if self.copies is None:
            return
        for level in self.copies.levels:
            finer = tuple(level + depth for depth in self.copies.depths)
            walk = Walk(Grids(self.grids.base_steps, finer), Observe(), self.copies.solvers)
            yield walk, [Copy(level, number) for number in range(1, self.copies.count + 1)]


@dataclass(frozen=True)
class Copies:
    """For each of these grids, paths that agree with the walk's own at the grid's times only."""

    levels: tuple[int, ...]
    count: int
    # Each copy is solved on the grids that are so many levels finer.
    depths: tuple[int, ...]
    # Each model has one scheme that solves its copies.
    solvers: tuple[Series, ...]


class Walked(NamedTuple):
    """Finished paths as a walk leaves them, tile by tile."""

    states: Floats  # [tile, series, grid, row, path]
    tallies: Floats  # [tile, series, grid, row, path]
    # This is empty unless the walk has copies.
    copies: Floats  # [tile, solver, grid, depth, copy, row, path]

    def of(self, tiles: slice) -> "Walked":
        return Walked(self.states[tiles], self.tallies[tiles], self.copies[tiles])


class Batch(NamedTuple):
    """Finished paths: their states at T, and the tallies that `observers.py` kept of them.

    Both are [row, tile, series, grid, path in the tile].
    """

    paths: int
    states: Floats
    tallies: Floats
    models: Floats  # [series, parameter]
    steps: Floats  # [grid, 1]
    continuous: bool = False
    # These are the states at T of the paths' copies, if the walk has any.
    copies: Floats | None = None  # [depth, copy, row, tile, solver, grid, path in the tile]
    # These are the gains of the walk's hedges, with a row for each contract.
    gains: Floats | None = None

    def parameter(self, name: str) -> Floats:
        """One parameter of each series' model, as [series, 1, 1]."""
        return self.models[:, Parameters._fields.index(name), None, None]

    def of(self, series: slice, grids: list[int], continuous: bool) -> "Batch":
        """The same paths, for only these series and grids."""
        # A slice gives views, where a list of indices would copy the arrays.
        in_a_row = grids == list(range(grids[0], grids[-1] + 1))
        chosen = slice(grids[0], grids[-1] + 1) if in_a_row else np.array(grids)
        states = self.states[:, :, series, chosen]
        tallies = self.tallies[:, :, series, chosen]
        gains = None if self.gains is None else self.gains[:, :, series, chosen]
        models, steps = self.models[series], self.steps[chosen]
        return Batch(self.paths, states, tallies, models, steps, continuous, gains=gains)


class Stopped(Exception):
    """The walk was asked to stop."""


class StepFailed(Exception):
    """A user's scheme or payoff failed. The message completes "The run stopped because"."""
