"""What a second worker gains, and how much of the time holds the interpreter's lock."""

import re
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

from benchmarks.engine import PAPER
from benchmarks.product import main_job, study_trial
from benchmarks.timing import Rounds, per
from cirheston_cli import Study
from cirheston_cli.display.text_formats import Number, Table

_SMILE = {"payoffs": "put", "strikes": range(80, 121, 2), "levels": (0, 5), "paths": 2**19}
_STUDIES = {
    "The paper's study": PAPER.replace(paths=1024),
    "The same on levels 1..4": Study(levels=(1, 4), paths=2**19),
    "Two schemes, levels 0..5, 21 strikes": Study(models="model1", schemes="FTE, QE", **_SMILE),
}
# Frames of the worker, and of the thread that collects its chunks. Starting up has neither.
_SAMPLING = re.compile(r";(_worker|compute) \(")
_ROUNDS, _PROFILED_RUNS = 19, 4


def scaling(folder: Path) -> list[Table]:
    """Two processes share no lock, and so show what the machine itself allows."""
    rows = []
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        for case, study in _STUDIES.items():
            trials = {"one": study_trial(study, 1), "threads": study_trial(study, 2)}
            steps = 2 * study.paths * main_job(study).steps_per_path
            trials["processes"] = per(steps, partial(_sample_twice, pool, case))
            rounds = Rounds(trials, _ROUNDS)
            gains = [Number(f"{rounds.ratio('one', two):.2f} ×") for two in list(trials)[1:]]
            rows.append([case, *gains, Number(f"{_share_with_the_lock(case, folder):.1%}")])
    header = ["Case", "Two workers against one", "Two processes", "Time that holds the lock"]
    return [Table("Workers", header, rows)]


def _sample(case: str, runs: int = 1) -> None:
    trial = study_trial(_STUDIES[case], workers=1)
    for _ in range(runs):
        trial()


def _sample_twice(pool: ProcessPoolExecutor, case: str) -> None:
    list(pool.map(_sample, [case, case]))


def _share_with_the_lock(case: str, folder: Path) -> float:
    """The profiler's samples that hold the lock, over all its samples, with one worker."""

    def samples(*options: str) -> int:
        profile = folder / "profile.txt"
        spy = [Path(sys.executable).with_name("py-spy"), "record", *options, "--output", profile]
        spy += ["--format", "raw", "--rate", "250", "--", sys.executable, "-m", __name__, case]
        subprocess.run(spy, stdout=subprocess.DEVNULL, check=True)
        stacks = (line.rpartition(" ") for line in profile.read_text().splitlines())
        return sum(int(count) for stack, _, count in stacks if _SAMPLING.search(stack))

    return samples("--gil") / samples()


if __name__ == "__main__":
    _sample(sys.argv[1], _PROFILED_RUNS)
