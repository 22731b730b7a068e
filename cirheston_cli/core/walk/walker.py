"""Lays out the memory of a walk and runs it, a batch of paths after another."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cirheston_cli.core.jit.compiler import kernel
from cirheston_cli.core.noise.tree import BLOCK_DEPTH, plant
from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.schemes.scheme import Scheme
from cirheston_cli.core.tile import LANES, STATE_ROWS, Floats, Integers, X, aligned_zeros
from cirheston_cli.core.walk import loop, observers, stepper

# A batch's states fit the cache, and are enough to make the call from Python negligible.
_BATCH_BYTES = 2**20


class Series(NamedTuple):
    model: Parameters
    scheme: Scheme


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
    log_prices: bool = False
    prices: bool = False
    max_powers: tuple[float, ...] = ()


class Batch(NamedTuple):
    """Finished paths. Both arrays are [row, tile, path in the tile, series, grid]."""

    paths: int
    states: Floats
    tallies: Floats


class Stopped(Exception):
    """The walk was asked to stop."""


class StepFailed(Exception):
    """A scheme's own code raised an exception."""


def walk(
    seed: int,
    grids: Grids,
    series: list[Series],
    observe: Observe,
    paths: range,
    gap_sums: Floats,
    stop: Integers,
) -> Iterator[Batch]:
    """Walk these paths. The max norm's sums are added to `gap_sums` on the way."""
    tree = plant(seed, grids.base_steps, grids.levels[-1])
    route, watch = _route(grids, series), _watch(grids, observe)
    walk_tiles = kernel(loop.walk_tiles)
    starts = np.array([stepper.initial_state(model) for model, _ in series])[:, None]
    tiles = max(1, _BATCH_BYTES // (starts.nbytes * len(grids.levels)))
    tiles = min(tiles, math.ceil(len(paths) / LANES))
    states = aligned_zeros(tiles, len(series), len(grids.levels), STATE_ROWS, LANES)
    tally_rows = observers.TALLY_ROWS if observe != Observe() else 0
    tallies = aligned_zeros(*states.shape[:3], tally_rows, LANES)
    for first in range(paths.start, paths.stop, tiles * LANES):
        count = min(tiles * LANES, paths.stop - first)
        states[:] = starts
        if tally_rows:
            tallies[:] = 0
            tallies[..., observers.MAX_X, :] = starts[..., X, :]
        outcome = walk_tiles(tree, route, watch, first, count, states, tallies, gap_sums, stop)
        if outcome == loop.STOPPED:
            raise Stopped
        if outcome != loop.DONE:
            raise StepFailed(f"the scheme {series[outcome].scheme.name} raised an exception")
        yield Batch(count, states.transpose(3, 0, 4, 1, 2), tallies.transpose(3, 0, 4, 1, 2))


def _route(grids: Grids, series: list[Series]) -> loop.Route:
    leaders: list[int] = []
    leader = -1
    for index, (model, scheme) in enumerate(series):
        if scheme.fixes and (leader < 0 or series[leader].model != model):
            leader = index
        leaders.append(leader if scheme.fixes else -1)
    # The tree lives on [0, 1]; sqrt(T) stretches it to each model's horizon.
    settings = [
        [stepper.settings(model, scheme, steps, math.sqrt(model.T)) for steps in grids.steps]
        for model, scheme in series
    ]
    addresses = [stepper.compile_stepper(scheme).address for _, scheme in series]
    return loop.Route(
        levels=np.array(grids.levels, dtype=np.int64),
        steppers=np.array(addresses, dtype=np.int64),
        leaders=np.array(leaders, dtype=np.int64),
        settings=np.array(settings),
    )


def _watch(grids: Grids, observe: Observe) -> loop.Watch:
    times = 2**BLOCK_DEPTH + 1 if observe != Observe() else 0
    return loop.Watch(
        sup=observe.sup,
        log_prices=observe.log_prices,
        prices=observe.prices,
        powers=np.array(observe.max_powers, dtype=np.float64),
        partners=np.array([*grids.partners, -1], dtype=np.int64),
        traces=aligned_zeros(2, len(grids.levels), times, 2, LANES),
        trace_in_use=np.zeros(len(grids.levels), dtype=np.int64),
    )
