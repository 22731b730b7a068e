"""Walks many chunks of a job in one batch, and still gives each its own sums."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from cirheston_cli.core.gpu import walker
from cirheston_cli.core.gpu.device import Device
from cirheston_cli.core.job import Job, Piece
from cirheston_cli.core.measures.moments import Sums
from cirheston_cli.core.plugins_at_work import at_work
from cirheston_cli.core.tile import LANES, Floats, Integers
from cirheston_cli.core.walk.layout import Walk, Walked
from cirheston_cli.core.walk.walker import as_batch, bytes_of_a_tile, tiles_in_a_batch

# A batch costs about this many steps, which an H100 takes in a second or two. A kill loses them.
_BATCH_STEPS = 2**39
# It is longer if the device would otherwise have fewer threads than this on the finest grid.
_FEWEST_THREADS = 2**16
# What comes back from a batch takes at most this many bytes: its paths, and its chunks' sums.
MOST_BYTES_BACK = 2**28


def paths_at_once(device: Device, job: Job[Any]) -> int:
    """The paths of a batch, which are whole tiles."""
    tiles = []
    for walk in job.walks.values():
        threads_of_a_path = max(map(len, walker.crews_of(walk).values()))
        paths = max(_BATCH_STEPS // job.cost_per_path, _FEWEST_THREADS // threads_of_a_path)
        tiles += [paths // LANES, walker.tiles_at_once(device, walk)]
        if walk.keeps_paths:
            tiles.append(MOST_BYTES_BACK // bytes_of_a_tile(walk))
    return max(min(tiles), 1) * LANES


def sums_of(device: Device, job: Job[Any], pieces: Sequence[Piece], stop: Integers) -> list[Floats]:
    """For each piece, what `job.run` would give."""
    flats = np.zeros((len(pieces), job.size))
    for flat, piece in zip(flats, pieces, strict=True):
        if piece.start is not None:
            flat[:] = piece.start
    for part, of_the_part in zip(job.parts, job.split(flats), strict=True):
        _add(device, part, pieces, of_the_part, stop)
    return list(flats)


def _add(
    device: Device, job: Job[Any], pieces: Sequence[Piece], flats: Floats, stop: Integers
) -> None:
    numbers = [range(job.first_path + p.start, job.first_path + p.stop) for p, _ in pieces]
    for first_piece, chunks in _batches(numbers, paths_at_once(device, job)):
        own, tiles = flats[first_piece : first_piece + len(chunks)], walker.Tiles.of(chunks)
        for first, walk in job.walks.items():
            sums = of_the_walk(job.unpack(own), walk, first)
            with at_work(walk.plugin_names):
                walked = walker.walked(device, job.seed, walk, tiles, sums, stop, walk.keeps_paths)
                if walked:
                    _measure(job, first, tiles, walked, own)


def of_the_walk(sums: Sums, walk: Walk, first_series: int) -> Sums:
    """The part of some chunks' sums that a walk adds to by itself."""
    series = slice(first_series, first_series + len(walk.series))
    return sums._replace(moments=sums.moments[:, :, series], gaps=sums.gaps[:, series])


def _batches(chunks: Sequence[range], most_paths: int) -> Iterator[tuple[int, list[range]]]:
    """Each batch's first chunk, and its paths of each. A chunk may go on in the next batch."""
    first, batch, room = 0, list[range](), most_paths
    for index, paths in enumerate(chunks):
        while paths:
            if room == 0:
                yield first, batch
                first, batch, room = index, [], most_paths
            batch.append(paths[:room])
            paths, room = paths[room:], room - LANES * len(batch[-1][::LANES])
    yield first, batch


def _measure(job: Job[Any], first: int, tiles: walker.Tiles, walked: Walked, flats: Floats) -> None:
    """The processor takes the payoffs and the other figures, just as after a walk of its own."""
    walk = job.walks[first]
    at_once = tiles_in_a_batch(walk)
    for flat, (first_tile, end) in zip(flats, itertools.pairwise(tiles.first_tiles), strict=True):
        for tile in range(first_tile, end, at_once):
            part = slice(tile, min(tile + at_once, end))
            batch = as_batch(walk, int(tiles.live[part].sum()), walked.of(part))
            with np.errstate(all="ignore"):
                job.measure.add(batch, walk, job.unpack(flat), first)
