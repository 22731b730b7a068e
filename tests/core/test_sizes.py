"""The counts that estimates of time and memory, and the default chunks, rest on."""

import numpy as np
import pytest

from cirheston_cli import Study, load_plugin
from cirheston_cli.analysis.strong.errors import errors_job
from cirheston_cli.analysis.strong.minimal import minimal_job
from cirheston_cli.core.measures.minimal import solver_for, solver_with_area
from cirheston_cli.core.measures.moments import estimate
from cirheston_cli.core.measures.prices import control_strikes, reference_scheme
from cirheston_cli.core.schemes import SCHEMES
from cirheston_cli.core.tile import aligned_zeros
from cirheston_cli.core.walk import sharing, solving, walker
from cirheston_cli.study.plan import Plan
from tests.support.models import ODD


def job_of(**keys):
    return errors_job(Plan(Study(**{"models": ODD, "schemes": "FTE"} | keys)))


def test_the_cost_of_a_path_counts_six_for_its_normals_and_sixteen_for_a_solved_step():
    job = job_of(schemes=["FTE", load_plugin("numpy-milstein")], levels=(1, 2), base_steps=3)
    steps = 6 + 12 + 24
    assert (job.steps_per_path, job.cost_per_path) == (2 * steps, 17 * steps + 6 * 24)


def test_the_copies_of_a_path_are_counted():
    job = minimal_job(Plan(Study(models=ODD, schemes="FTE", levels=3, copies=5, substeps=4)))
    assert job.steps_per_path == 8 + 5 * (16 + 32)
    assert job.walks[0].normals_per_path == 8 + 5 * 32


@pytest.mark.parametrize(
    ("keys", "paths"),
    [
        ({"levels": (1, 4)}, 16_384),
        ({"levels": (1, 15)}, 2048),
        ({"levels": 23}, 64),
        # The sums of this study take 3.2 MB, and a chunk has a path for each kB of them.
        ({"levels": (1, 15), "norms": "max", "vary": "kappa=1..2/50"}, 4096),
    ],
)
def test_the_default_chunk(keys, paths):
    assert job_of(**keys).default_chunk_size() == paths


@pytest.mark.parametrize(("finest", "paths"), [(3, 8192), (10, 2048), (15, 64), (20, 64)])
def test_the_paths_that_a_solve_gets_at_a_time(finest, paths):
    job = job_of(schemes=[load_plugin("numpy-milstein")], levels=(1, finest))
    assert job.narrowest_piece == paths
    assert solving.bytes_needed(job.walks[0]) == 64 * paths * job.steps_per_path
    assert solving.bytes_needed(job_of().walks[0]) == 0


def test_a_batch_of_paths_takes_four_megabytes():
    for job in (
        job_of(norms="sup", levels=(1, 7)),
        minimal_job(Plan(Study(models=ODD, schemes="FTE", levels=(0, 1), copies=5, substeps=2))),
    ):
        sums, stop = job.unpack(np.zeros(job.size)), np.zeros(1, dtype=np.int64)
        batch = next(walker.batches(1, job.walks[0], range(10**6), sums, 0, stop))
        arrays = batch.states, batch.tallies, batch.copies
        assert 0.97 < sum(one.nbytes for one in arrays if one is not None) / 2**22 <= 1


def test_series_are_walked_in_groups():
    assert list(job_of(vary="kappa=1..2/300").walks) == [0, 128, 256]


def test_arrays_start_on_a_cache_line():
    arrays = [aligned_zeros(3, length) for length in range(1, 40)]
    assert {array.ctypes.data % 64 for array in arrays} == {0}


def test_parted_paths_are_packed_only_where_that_spares_lanes():
    assert [sharing.lanes_to_step(count) for count in (1, 16, 17, 48)] == [16, 16, 32, 48]
    cases = [(0, 8), (1, 8), (48, 8), (49, 8), (1, 7)]
    assert [sharing.is_worth_packing(*case) for case in cases] == [False, True, True, False, False]


@pytest.mark.parametrize(("share", "step"), [(0.99, "+ijk"), (1.01, "")])
def test_the_solver_avoids_dividing_by_a_tiny_sigma(share, step):
    m = ODD.replace(sigma=share * 0.05 * np.sqrt(ODD.theta / ODD.T)).parameters
    assert (solver_for(m).name, solver_with_area(m).name) == (f"QE{step}", f"foster{step}")


def test_so_does_the_reference():
    names = [reference_scheme(ODD.replace(sigma=s).parameters).name for s in (0.9e-5, 1.1e-5)]
    assert names == ["FTE", "QE-M"]


def test_the_control_puts_of_a_wild_model_keep_within_reach():
    m = ODD.replace(v0=9, theta=9).parameters
    assert control_strikes(m) == pytest.approx(m.forward * np.exp([-1, 0, 1.5]))


def test_qe_leaves_out_its_exponential_branch_only_where_no_path_takes_it():
    kernels = [
        SCHEMES["QE"].for_model(ODD.replace(feller=nu).parameters).kernel for nu in (0.66, 0.67)
    ]
    assert kernels == ["qe", "q"]


@pytest.mark.parametrize(("spread", "is_kept"), [(3e-6, False), (3.3e-6, True)])
def test_a_variance_within_the_rounding_of_the_sums_is_zero(spread, is_kept):
    y = 50 * (1 + spread * np.array([-1, 1]))
    assert (estimate(np.array([y.sum(), y @ y]), levels=1, paths=2).stderr > 0).item() == is_kept
