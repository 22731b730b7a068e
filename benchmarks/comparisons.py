"""The product against rivals on the same job. Every answer is checked before it is timed."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numba
import numpy as np

from benchmarks import numpy_script, product
from benchmarks.engine import PAPER
from benchmarks.product import CORES, one_grid, price_of
from benchmarks.timing import Rounds, Trial, figures, per
from cirheston_cli import scheme_price, simulate
from cirheston_cli.core.jit.intrinsics import run_address
from cirheston_cli.core.job import Job
from cirheston_cli.core.noise.tree import Tree, grow_address, plant
from cirheston_cli.core.tile import LANES
from cirheston_cli.output.text_formats import Number, Table
from tests.support.models import MODELS

_LEVEL, _CHECKED_STEPS, _CHECKED_PATHS = 8, 4, 2**17


def rivals(folder: Path) -> list[Table]:
    from benchmarks.rivals import BATCH, finmc_put, pyfeng_put, quantlib_put

    martingale = partial(quantlib_put, "QuadraticExponentialMartingale")
    cases = [
        ("finmc", finmc_put, "PTE", "model1", 4 * BATCH),
        ("PyFENG", pyfeng_put, "QE-M", "model1", 2 * BATCH),
        ("PyFENG", pyfeng_put, "QE-M", "model5", 2 * BATCH),
        ("QuantLib", partial(quantlib_put, "FullTruncation"), "FTE", "model1", 2048),
        ("QuantLib", martingale, "QE-M", "model1", 2048),
    ]
    rows = []
    for rival, put, scheme, name, paths in cases:
        model, job = MODELS[name], one_grid(MODELS[name], scheme, _LEVEL)
        # On a coarse grid the schemes differ, so this checks the scheme as well as the price.
        noise = price_of(job, 4096)[1] / _CHECKED_PATHS**0.5
        right = scheme_price(model, scheme, _CHECKED_STEPS, 100, "put")
        if abs(put(model, _CHECKED_STEPS, _CHECKED_PATHS) - right) > 4 * noise:
            raise SystemExit(f"{rival} does not give the price of {scheme}.")
        theirs = per(paths << _LEVEL, partial(put, model, 2**_LEVEL, paths))
        rounds = Rounds({"theirs": theirs, "ours": _on_this_thread(job, 2**17)})
        times = [Number(f"{rounds.median(who) * 1e9:.3g}") for who in ("theirs", "ours")]
        rows.append(
            [rival, scheme, name, *times, Number(f"{rounds.ratio('theirs', 'ours'):.3g} ×")]
        )
    header = ["Rival", "Scheme", "Model", "Its ns a step", "Ours", "Faster by"]
    script = {"The paper's study, faster than a NumPy script on all cores": _against_numpy()}
    script["Our normals alone, over our whole time for one Euler grid"] = _share_of_the_tree()
    title = f"One put on one grid of {2**_LEVEL} steps, on one core"
    return [Table(title, header, rows), figures("Beside that", "Measured", script)]


def _on_this_thread(job: Job, paths: int) -> Trial:
    """As the rival runs. A worker may get another core, and shared cores differ in speed."""
    job.run(range(1))  # compiles
    return per(paths * job.steps_per_path, partial(job.run, range(paths)))


@numba.njit
def _grow_only(tree: Tree, grow_at: int, tiles: int) -> None:
    for tile in range(tiles):
        for block in range(1 << tree.block_level):
            run_address(grow_at, (tree, tile * LANES, block))


def _share_of_the_tree() -> float:
    tree, paths = plant(seed=1, base_steps=1, finest_level=_LEVEL), 2**17
    _grow_only(tree, grow_address(tree), 1)
    alone = per(paths << _LEVEL, lambda: _grow_only(tree, grow_address(tree), paths // LANES))
    whole = _on_this_thread(one_grid(MODELS["model1"], "FTE", _LEVEL), paths)
    return Rounds({"tree": alone, "whole": whole}).ratio("tree", "whole")


def _against_numpy() -> float:
    """For the same table of errors, on levels 1..12. The script's processes start beforehand."""
    study = PAPER.replace(levels=(1, 12))
    models = np.array([[m.v0, m.kappa, m.theta, m.sigma, m.rho, m.mu] for m in study.models])
    with ProcessPoolExecutor(CORES, get_context("spawn")) as pool:
        script = partial(numpy_script.errors, models, range(1, 13), pool, CORES)
        ours = simulate(study)
        theirs = script().transpose(3, 1, 2, 0).ravel()
        paths = CORES * numpy_script.CHUNK
        noise = ours["stderr"] * np.sqrt(1 + study.paths / paths)
        if (abs(theirs - ours["error"]) > 5 * noise).any():
            raise SystemExit("The NumPy script does not give the product's errors.")
        steps = paths * product.main_job(study).steps_per_path
        trials = {"theirs": per(steps, script), "ours": product.study_trial(study, CORES)}
        return Rounds(trials, 3).ratio("theirs", "ours")
