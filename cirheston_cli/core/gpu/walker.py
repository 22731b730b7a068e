"""Lays out the device's memory for a walk, and launches its threads, a block after another."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cirheston_cli.core import costs
from cirheston_cli.core.gpu import growing, observing, stepping
from cirheston_cli.core.gpu.device import Device, NotCompiled, Unsupported
from cirheston_cli.core.measures.moments import Sums
from cirheston_cli.core.noise.tree import Copy, Tree, level_words, plant
from cirheston_cli.core.schemes.scheme import Scheme
from cirheston_cli.core.tile import LANES, Floats, Integers
from cirheston_cli.core.walk.layout import Observe, Series, StepFailed, Stopped, Walk, Walked
from cirheston_cli.core.walk.walker import route_of, solved_copies, tally_rows, watch_of

# A block has 2 to this power of the finest steps. The deeper it is, the fewer launches there are,
# and the less often a state is loaded and stored. Traces take far more memory than increments.
BLOCK_DEPTH, TRACED_BLOCK_DEPTH = 11, 9
# A thread grows this many levels, so that most parents are ones that it has just written.
_LEVELS_AT_ONCE = 3


class Tiles(NamedTuple):
    """The paths of some chunks. Each chunk starts on a tile of its own."""

    first_paths: Integers
    live: Integers
    first_tiles: Integers

    @classmethod
    def of(cls, chunks: Sequence[range]) -> "Tiles":
        firsts = [np.arange(paths.start, paths.stop, LANES, dtype=np.int64) for paths in chunks]
        counts, first_paths = list(map(len, firsts)), np.concatenate(firsts)
        stops = np.repeat([paths.stop for paths in chunks], counts)
        return cls(first_paths, np.minimum(stops - first_paths, LANES), np.cumsum([0, *counts]))


def is_watched(walk: Walk) -> bool:
    """Whether the walk is for more than the terminal norm."""
    return walk.keeps_paths or walk.observe != Observe()


def crews_of(walk: Walk) -> dict[tuple[Scheme, ...], list[list[int]]]:
    """The series that each crew steps, model by model.

    A model's Euler schemes make one crew, unless the walk is watched. Each mixture of schemes has
    to be compiled, and advice would ask for another in every round.
    """
    families: dict[object, list[int]] = {}
    # Two models may have the same numbers, and each must still get a crew of the usual size.
    repeats: Counter[Series] = Counter()
    for index, series in enumerate(walk.everyone):
        repeats[series] += 1
        family = series.model, series.scheme.kernel, series.levels, repeats[series]
        joins = series.scheme.fixes and not is_watched(walk)
        families.setdefault(family if joins else index, []).append(index)
    crews: dict[tuple[Scheme, ...], list[list[int]]] = {}
    for indices in families.values():
        members = (walk.everyone[index] for index in indices)
        crew = tuple(one.scheme.for_model(one.model) for one in members)
        crews.setdefault(crew, []).append(indices)
    return crews


def tiles_at_once(device: Device, walk: Walk) -> int:
    """So many fit into the device's memory, and into one launch. No launch does two blocks."""
    tree = _plant(0, walk)
    bytes_of_a_path = 8 * sum(map(math.prod, _shapes(walk, tree)))
    cost = costs.NORMALS * walk.grids.steps[-1]
    cost += sum(series.scheme.step_cost * walk.steps_of(series) for series in walk.everyone)
    cost_of_a_block = math.ceil(cost / (tree.base_steps << tree.block_level))
    paths = min(device.memory() // bytes_of_a_path, device.steps_of_a_launch // cost_of_a_block)
    of_copies = (tiles_at_once(device, finer) for finer, _ in walk.walks_of_copies())
    return min([paths // LANES, *of_copies])


def walked(
    device: Device, seed: int, walk: Walk, tiles: Tiles, sums: Sums, stop: Integers, keep: bool
) -> Walked | None:
    """Walk these tiles, and add the terminal and max norms to sums[chunk] of the walk's series."""

    def finished(its_walk: Walk, copies: Sequence[Copy | None]) -> list[Floats]:
        with device.taken():
            return _OnTheDevice(device, seed, its_walk, tiles, copies).finished(sums, stop, keep)

    def side_by_side(finer: Walk, copies: list[Copy]) -> Iterator[Floats]:
        """One copy of a few thousand paths would leave most of the device idle."""
        count = max(tiles_at_once(device, finer) // len(tiles.live), 1)
        for first in range(0, len(copies), count):
            group = copies[first : first + count]
            yield from np.split(finished(finer, group)[0], len(group))

    if not (own := finished(walk, [None])):
        return None
    states, tallies = own
    return Walked(states, tallies, solved_copies(walk, side_by_side))


def _plant(seed: int, walk: Walk) -> Tree:
    depth = BLOCK_DEPTH if walk.observe == Observe() else TRACED_BLOCK_DEPTH
    return plant(seed, walk.grids.base_steps, walk.grids.levels[-1], None, depth)


def _trace_rows(walk: Walk, tree: Tree) -> list[int]:
    """A trace holds the start of a block and the end of each of its steps."""
    if walk.observe == Observe():
        return [0] * len(walk.grids.levels)
    return [2 ** max(0, level - tree.block_level) + 1 for level in walk.grids.levels]


def _shapes(walk: Walk, tree: Tree) -> list[tuple[int, ...]]:
    """Those of one path's increments, areas, states, tallies and traces."""
    route, rows = route_of(walk)[0], len(tree.increments)
    series, grids = route.leaders.shape
    return [
        (rows, 2),
        (rows if route.needs_areas else 0,),
        (series, grids, route.starts.shape[1]),
        (series, grids, tally_rows(walk.observe)),
        (series, sum(_trace_rows(walk, tree)), 2),
    ]


def _stages_of_growth(tree: Tree) -> Iterator[tuple[int, tuple[int, int]]]:
    """For each launch: the branches that grow side by side, and their first and end levels."""
    end = len(tree.first_row)
    firsts = [0, *reversed(range(end - _LEVELS_AT_ONCE, tree.block_level + 1, -_LEVELS_AT_ONCE))]
    for first, following in zip(firsts, [*firsts[1:], end], strict=True):
        yield 2 ** max(0, first - 1 - tree.block_level), (first, following)


class _OnTheDevice:
    """The memory of one walk. It has all the tiles once for each copy, or for the path itself."""

    def __init__(
        self, device: Device, seed: int, walk: Walk, tiles: Tiles, copies: Sequence[Copy | None]
    ) -> None:
        self._device, self._walk, self._tiles = device, walk, tiles
        self._route, self._watch, up = route_of(walk)[0], watch_of(walk), device.upload
        tree, self._count = _plant(seed, walk), len(copies) * len(tiles.live)
        increments, areas, states, self._tallies, traces = (
            device.empty(self._count, *shape, LANES) for shape in _shapes(walk, tree)
        )
        self._stages = list(_stages_of_growth(tree))
        words = [level_words(walk.grids.levels[-1], copy) for copy in copies]
        self._tree = tree._replace(
            level_words=up(np.repeat(words, len(tiles.live), axis=0)),
            first_row=up(tree.first_row),
            increments=increments,
            areas=areas,
            polar=device.empty(0),
        )
        route, first_rows = self._route, np.cumsum([0, *_trace_rows(walk, tree)[:-1]])
        self._paths = stepping.Paths(
            up(route.levels), up(route.leaders), up(route.settings), states, up(first_rows), traces
        )
        self._first_paths = up(np.tile(tiles.first_paths, len(copies)))
        self._crews = {crew: up(np.array(series)) for crew, series in crews_of(walk).items()}

    def finished(self, sums: Sums, stop: Integers, keep: bool) -> list[Floats]:
        """Gives the states at T and the tallies, if they are to be kept."""
        device, walk, watch, up = self._device, self._walk, self._watch, self._device.upload
        tree, states, tiles = self._tree, self._paths.states, self._count
        everywhere = len(walk.grids.levels), len(walk.everyone), tiles
        grids, series, chunks = len(watch.partners), len(walk.series), len(sums.moments)
        compared = None
        if walk.terminal_powers:
            arrays = watch.compared_with, watch.partners, self._tiles.live, self._tiles.first_tiles
            compared = observing.Compared(*map(up, arrays))
        if walk.observe.max_powers:
            max_powers, gaps = up(watch.max_powers), up(sums.gaps)
        wanted = _tallied(walk)

        device.launch(stepping.start, everywhere, up(self._route.starts), states, self._tallies)
        for block in range(tree.base_steps << tree.block_level):
            if stop[0]:
                raise Stopped
            self._grow(block)
            # Launches that queued up without end could not be stopped.
            device.wait()
            self._advance(block)
            of_the_block = tree, self._paths, block
            if wanted:
                given = self._first_paths, wanted, self._tallies
                device.launch(observing.tally, everywhere, *of_the_block, *given)
            if walk.observe.sup:
                extents = grids, series, tiles
                device.launch(observing.track_sup, extents, *of_the_block, compared, self._tallies)
            if walk.observe.max_powers:
                extents, norm = (grids, series, chunks), (compared, max_powers, gaps)
                device.launch(observing.add_watched_gaps, extents, *of_the_block, *norm)

        if walk.plugin_names:
            has_failed = up(np.zeros(len(walk.everyone)))
            device.launch(stepping.find_failures, everywhere, states, has_failed)
            for index in np.flatnonzero(device.download(has_failed)):
                name = walk.everyone[index].scheme.name
                raise StepFailed(f"the scheme {name} raised an exception")
        if walk.observe.max_powers:
            sums.gaps[:] = device.download(gaps)
        if figures := 2 * len(walk.terminal_powers):
            moments = up(sums.moments[:, :figures])
            given_too = compared, up(watch.terminal_powers), up(watch.room.pairs), moments
            device.launch(
                observing.add_terminal_gaps, (figures, series, chunks), states, *given_too
            )
            sums.moments[:, :figures] = device.download(moments)
        return [device.download(states), device.download(self._tallies)] if keep else []

    def _grow(self, block: int) -> None:
        given, tiles = (self._tree, self._first_paths, block), self._count
        for branches, levels in self._stages:
            self._device.launch(growing.grow, (1, branches, tiles), *given, levels)
        if self._route.needs_areas:
            self._device.launch(growing.grow_areas, (1, 1, tiles), *given)

    def _advance(self, block: int) -> None:
        for crew, series in self._crews.items():
            advance = stepping.advance_of(crew, is_watched(self._walk))
            is_built_in = crew[0].is_built_in
            extents = len(self._walk.grids.levels), len(series), self._count
            given = self._tree, self._paths, series, block
            try:
                self._device.launch(advance, extents, *given, cache=is_built_in)
            except NotCompiled:
                if is_built_in:
                    raise
                raise Unsupported(
                    f"{crew[0].name} uses something that numba-cuda cannot compile"
                ) from None


def _tallied(walk: Walk) -> observing.Tallied | None:
    o, first_with_bridges = walk.observe, len(walk.everyone)
    if o.maximum:
        first_with_bridges = 0 if walk.continuous else len(walk.series)
    if not (o.log_prices or o.prices or o.variances or o.integral or o.fixings or o.maximum):
        return None
    return observing.Tallied(
        o.log_prices, o.prices, o.variances, o.integral, int(o.fixings), first_with_bridges
    )
