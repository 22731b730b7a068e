import os
import resource

import numpy as np
import pytest

from cirheston_cli.runs import limits
from cirheston_cli.runs.threads import usable_cores
from cirheston_cli.runs.timing import line_through, typical_times
from tests.support.commands import SMALL, in_a_new_interpreter, refusal, run, write
from tests.support.processes import start

HUGE = "sweep --model model3 --vary kappa=1..9/1000 --scheme all --norm max --p 1 --p 2 --p 3"


@pytest.mark.parametrize(
    ("own", "files", "cores"),
    [
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/pod/job", {"pod/cpu.max": "50000 100000", "pod/job/cpu.max": "max 100000"}, 1),
        (
            "3:cpu,cpuacct:/job",
            {"cpu/job/cpu.cfs_quota_us": "400000", "cpu/job/cpu.cfs_period_us": "100000"},
            4,
        ),
        ("3:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_a_containers_quota(own, files, cores, monkeypatch, tmp_path):
    for name, content in files.items():
        write(f"cgroup/{name}", content)
    monkeypatch.setattr(limits, "CGROUPS", tmp_path / "cgroup")
    monkeypatch.setattr(limits, "OWN_CGROUPS", write("own", own))
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64))
    assert usable_cores() == cores


def with_little_memory():
    resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9, 3 * 10**9))


def test_a_study_that_cannot_fit_is_refused(tmp_path):
    assert "GB of memory, and" in start(HUGE, with_little_memory).finish(exits=2)
    assert list(tmp_path.iterdir()) == []


def test_a_dry_run_shows_memory_and_disk(monkeypatch):
    assert "MB of memory and 1 MB of disk" in run(f"simulate {SMALL} --dry-run").stdout
    monkeypatch.setattr(limits, "free_disk", lambda _: 1e8)
    assert "of disk, and 100 MB is free" in refusal("simulate --norm max --paths 1e7")


def test_without_the_compiler_there_is_one_line():
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    [line] = in_a_new_interpreter(f"simulate {SMALL}", exits=1, env=environment).stderr.splitlines()
    assert "NUMBA_DISABLE_JIT" in line


def test_times_keep_their_ratios_through_slow_spells_and_disturbed_trials():
    rng, true = np.random.default_rng(1), np.array([1, 1.1, 1.05, 1.3])
    for _ in range(20):
        seconds = true * rng.choice([1, 1.4], (11, 1)) * rng.normal(1, 0.01, (11, 4))
        seconds[rng.integers(11, size=4), np.arange(4)] *= 3
        found = typical_times(seconds)
        assert found / found[0] == pytest.approx(true, rel=0.03)
    assert line_through({1: 3, 256: 513}) == pytest.approx([1, 2])
    assert line_through({256: 512}) == [0, 2]
