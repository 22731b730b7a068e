"""The threads give the sums that the processor's own walk gives."""

import math

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cirheston_cli import RunError, make_scheme
from cirheston_cli.core.gpu import batching, check, growing, walker
from cirheston_cli.core.job import Piece
from cirheston_cli.core.tile import LANES
from cirheston_cli.core.walk.layout import StepFailed, Stopped
from tests.gpu.jobs import ALL_NORMS, JOBS, agree, errors, minimal, on_the_device
from tests.support.devices import Processor
from tests.support.models import COUPLED, MODELS, ODD, ROUGH, random_models


def go_on():
    return np.zeros(1, dtype=np.int64)


@pytest.mark.parametrize("name", JOBS)
def test_the_sums_are_the_processors(name, device, small_blocks):
    job = JOBS[name]()
    assert agree(on_the_device(device, job), job)
    check.require_agreement(device, job, go_on())


@pytest.mark.parametrize("norms", ["terminal", "max, sup"])
def test_blocks_of_their_real_size(norms, device):
    job = errors(models=list(MODELS.values()), schemes="FTE, SE", levels=(1, 12), norms=norms)
    assert agree(on_the_device(device, job), job)


@pytest.mark.parametrize("name", ["every scheme", "a fine grid", "payoffs", "minimal errors"])
def test_neither_the_batch_nor_a_stop_within_a_chunk_changes_a_bit(name, device, monkeypatch):
    job, chunks = JOBS[name](), [Piece(range(200)), Piece(range(200, 300))]
    whole = on_the_device(device, job, chunks)
    [begun] = on_the_device(device, job, [Piece(range(90))])
    monkeypatch.setattr(device, "memory", lambda: 1)
    assert batching.paths_at_once(device, job) == LANES
    again = on_the_device(device, job, [Piece(range(90, 200), begun), chunks[1]])
    assert np.array_equal(again, whole)


@pytest.mark.kernels
@pytest.mark.parametrize("keys", [{}, ALL_NORMS, {"schemes": "foster"}], ids=str)
def test_a_batch_keeps_within_the_devices_memory(keys):
    device = Processor(memory=2**23)
    on_the_device(device, errors(**keys), [Piece(range(5000))])
    assert 0.5 < device.most_bytes / device.memory() <= 1


@pytest.mark.kernels
def test_as_many_copies_as_fit_are_walked_side_by_side():
    job, pieces, device = minimal(copies=23), [Piece(range(100))], Processor(memory=2**21)
    assert agree(on_the_device(device, job, pieces), job, pieces)
    assert 0.5 < device.most_bytes / device.memory() <= 1


@given(st.lists(st.integers(1, 400), min_size=1, max_size=9), st.integers(1, 5))
def test_batches_hold_each_path_once_and_in_order(sizes, most_tiles):
    chunks = [range(1000 * index, 1000 * index + size) for index, size in enumerate(sizes)]
    walked = [[] for _ in chunks]
    for first, parts in batching._batches(chunks, most_tiles * LANES):
        tiles = walker.Tiles.of(parts)
        assert len(tiles.live) <= most_tiles
        for tile, (path, live) in enumerate(zip(tiles.first_paths, tiles.live, strict=True)):
            chunk = first + np.searchsorted(tiles.first_tiles, tile, "right") - 1
            walked[chunk] += range(path, path + live)
    assert walked == list(map(list, chunks))


def test_models_that_are_alike_need_no_kernel_of_their_own():
    [usual], [alike] = (
        walker.crews_of(job.walks[0]) for job in (errors(), JOBS["models that are alike"]())
    )
    assert alike == usual and len(usual) == 2


def test_paths_that_overflow_stay_marked(device):
    wild = ODD.replace(kappa=1e9)
    job = errors(models=wild, schemes=list(COUPLED), levels=(5, 8))
    sums = on_the_device(device, job)
    wanted = np.array([job.run(range(70))])
    assert np.isnan(wanted).any() and (np.isfinite(sums[:1]) == np.isfinite(wanted)).all()
    check.require_agreement(device, job, go_on())


def lost_on_the_way(u, w, h, m):
    v = max(u, 0.0)
    return math.nan if w > 0.5 else v + m.kappa * (m.theta - v) * h + m.sigma * math.sqrt(v) * w


def lost_in_numpy(u, w, h, m):
    v = np.minimum(9.0, np.maximum(0.0, u))
    return math.nan if w > 0.5 else v + m.kappa * (m.theta - v) * h + m.sigma * math.sqrt(v) * w


lost_when_jitted = numba.njit(lost_on_the_way)


def lost_in_a_helper(u, w, h, m):
    return lost_when_jitted(u, w, h, m)


@pytest.mark.parametrize("step", [lost_on_the_way, lost_in_numpy, lost_in_a_helper])
def test_a_users_maximum_keeps_a_nan_as_it_does_on_the_processor(step, device):
    job = errors(schemes=[make_scheme(step)], levels=(4, 9))
    sums = on_the_device(device, job)
    assert np.isnan(sums).any() and np.isfinite(sums).any() and agree(sums, job)


def fussy(u, w, h, m):
    if w > 0.5:
        raise ValueError("too far")
    return u + m.kappa * (m.theta - u) * h + m.sigma * math.sqrt(abs(u)) * w


@pytest.mark.gpu
def test_an_exception_in_a_step_is_not_lost_on_a_gpu(small_blocks):
    from cirheston_cli.core.gpu.cuda import the_gpu

    scheme = make_scheme(fussy, name="fussy")
    with pytest.raises(StepFailed, match="the scheme fussy raised an exception"):
        on_the_device(the_gpu(), errors(schemes=["FTE", scheme], levels=(4, 9)))
    calm = errors(schemes=["FTE", scheme], levels=(9, 10))
    assert agree(on_the_device(the_gpu(), calm), calm)


def test_it_stops_when_it_is_told_to(device):
    with pytest.raises(Stopped):
        batching.sums_of(device, errors(), [Piece(range(64))], np.ones(1, dtype=np.int64))


HARD = [
    ROUGH,
    ROUGH.replace(name="long", T=30),
    ODD.replace(name="unstable", kappa=300),
    ODD.replace(name="tiny-sigma", sigma=1e-9),
    ODD.replace(name="no-variance", v0=0, theta=0),
    ODD.replace(name="from-zero", v0=0, rho=-1),
    *random_models(12, seed=1),
]


@pytest.mark.parametrize("model", HARD, ids=lambda model: model.name)
def test_rounding_is_not_taken_for_a_disagreement(model, device):
    check.require_agreement(
        device, errors(models=model, schemes=list(COUPLED), levels=(0, 11)), go_on()
    )


class RoundingOtherwise(Processor):
    """Every increment is off by up to a unit in its last place, and so every step rounds anew."""

    def launch(self, its_thread, extents, *arguments, cache=True):
        super().launch(its_thread, extents, *arguments, cache=cache)
        if its_thread is growing.grow:
            increments, (first, end) = arguments[0].increments, arguments[-1]
            rows = [*arguments[0].first_row, None]
            grown = increments[:, rows[first] : rows[end]]
            grown *= 1 + 2.0**-52 * np.random.default_rng(1).integers(-1, 2, grown.shape)


@pytest.mark.kernels
@pytest.mark.parametrize("keys", [{}, ALL_NORMS], ids=["terminal", "all"])
@pytest.mark.parametrize("model", HARD, ids=lambda model: model.name)
def test_nor_is_other_rounding(model, keys):
    job = errors(models=model, schemes=list(COUPLED), levels=(0, 11), **keys)
    check.require_agreement(RoundingOtherwise(), job, go_on())


@pytest.mark.kernels
def test_where_paths_part_by_rounding_a_wrong_stream_is_still_found(monkeypatch):
    job, device = errors(models=ROUGH, levels=(0, 11)), RoundingOtherwise()
    assert not agree(on_the_device(device, job), job)
    plant = walker.plant
    monkeypatch.setattr(walker, "plant", lambda seed, *more: plant(seed + 1, *more))
    with pytest.raises(RunError, match="disagree on the paths of FTE at N = 1,"):
        check.require_agreement(device, job, go_on())
