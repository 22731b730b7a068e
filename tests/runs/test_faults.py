"""Real processes, really killed."""

import errno
import json
import os
import random
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest

from cirheston_cli.core.plugins_at_work import names_at_work
from tests.support.commands import ROOT, SAMPLES, SMALL, run, write
from tests.support.processes import FORKED, chunk_files, forget_the_package, start, wait_for_chunks

LONG = "simulate --model model1 --levels 1..10 --paths 12800 --chunk-size 128"
ENDLESS = "simulate --model model1 --levels 1..10 --paths 1e9 --chunk-size 128"


def errors_in(folder):
    return Path(folder, "errors.csv").read_bytes()


def test_a_run_killed_at_random_moments_ends_on_the_same_bytes():
    run(f"{LONG} --out whole")
    moments = random.Random(1)
    for _ in range(4):
        kept = {path: path.stat().st_mtime_ns for path in chunk_files("r")}
        process = start(f"{LONG} --out r")
        wait_for_chunks(process, "r", len(kept) + moments.randint(1, 5))
        time.sleep(moments.uniform(0, 0.01))
        process.kill()
        process.finish(exits=-signal.SIGKILL)
        assert kept == {path: path.stat().st_mtime_ns for path in kept}
    assert "unfinished" in run("rates r").stderr
    run(f"{LONG} --out r")
    assert errors_in("r") == errors_in("whole")


@pytest.mark.parametrize("interruption", [signal.SIGINT, signal.SIGTERM])
def test_an_interruption_says_how_to_go_on(interruption):
    process = start(f"{ENDLESS} --out r")
    wait_for_chunks(process, "r", 2)
    process.send_signal(interruption)
    assert "Interrupted. Finished chunks are kept: run the same" in process.finish(exits=130)
    assert json.loads(Path("r/manifest.json").read_text())["status"] == "interrupted"


def test_an_interruption_does_not_wait_for_a_chunk():
    process = start("simulate --levels 24 --paths 1e6 --chunk-size 1e5 --out r")  # hours each
    process.wait_until(Path("r/manifest.json").exists)
    time.sleep(0.5)
    process.send_signal(signal.SIGINT)
    assert "Interrupted" in process.finish(exits=130)


def tell_when_a_plugin_runs():
    def tell():
        while names_at_work() != ["spin"]:
            time.sleep(0.01)
        time.sleep(1)
        Path("running").touch()

    threading.Thread(target=tell, daemon=True).start()


@pytest.mark.parametrize("options", ["", "--out r"])
def test_an_interruption_ends_a_step_that_never_returns_and_names_it(options):
    spin = f"simulate --model model5 --plugin {SAMPLES / 'spin.py'} --levels 6..8 --paths 2000"
    process = start(f"{spin} {options}", tell_when_a_plugin_runs)
    process.wait_until(Path("running").exists)
    process.send_signal(signal.SIGINT)
    assert "Interrupted while the plugin spin was running." in process.finish(exits=130)


def test_a_second_writer_is_refused_until_the_first_is_gone():
    process = start(f"{ENDLESS} --out r")
    wait_for_chunks(process, "r", 1)
    assert "Another process is writing" in run(f"{LONG} --out r", exits=1).stderr
    process.kill()
    run(f"{LONG} --paths 300 --out r")


@pytest.mark.parametrize("files_that_fit", [0, 3, 6, 8])
def test_a_full_disk_loses_nothing(files_that_fit, monkeypatch):
    command = f"simulate {SMALL} --chunk-size 100"
    run(f"{command} --out whole")
    replace, room = Path.replace, iter(range(files_that_fit))

    def replace_while_there_is_room(path, target):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return replace(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", replace_while_there_is_room)
        assert "No space left on device" in run(f"{command} --out r", exits=1).stderr
    run(f"{command} --out r")
    assert errors_in("r") == errors_in("whole")
    assert not list(Path("r").rglob("*.partial"))


def last_variance_by_the_copy_here(cache):
    forget_the_package()
    sys.path.insert(0, str(Path.cwd()))
    sys.dont_write_bytecode = True
    os.environ["CIRHESTON_CACHE"] = str(cache)
    from cirheston_cli.core.parameters import Parameters
    from cirheston_cli.core.schemes import SCHEMES
    from cirheston_cli.core.walk.direct import whole_paths
    from cirheston_cli.core.walk.layout import Series

    m = Parameters(v0=1, kappa=1, theta=1, sigma=1, rho=0, rho_bar=1, mu=0, dividend=0, s0=1, T=1)
    v, _ = whole_paths(Series(m, SCHEMES["AE"]), dW=np.array([[-9.0]]), dB=np.zeros((1, 1)))
    return v[0, 1]


def test_an_edited_helper_is_compiled_again_and_the_install_is_never_written_to(tmp_path):
    # If the server of processes were started only later, it would import the copy itself.
    start("--version").finish()
    for folder in ("cirheston_cli", "configs"):
        shutil.copytree(ROOT / folder, folder, ignore=shutil.ignore_patterns("__pycache__"))
    installed = set(Path("cirheston_cli").rglob("*"))

    def last_variance(cache):
        with FORKED.Pool(1) as pool:
            return pool.apply(last_variance_by_the_copy_here, [cache])

    assert last_variance(tmp_path / "cache") == 0
    assert list(Path("cache").rglob("*.nbc"))
    # numba's own cache would not notice this: the kernel is in another file.
    euler = Path("cirheston_cli/core/schemes/euler.py")
    euler.write_text(euler.read_text().replace("return fix(u, m.f3)", "return fix(u, m.f3) + 7"))
    assert last_variance(tmp_path / "cache") == 7
    # A power cut leaves blocks of zeros. numba would load this file, and run them.
    code = max(Path("cache").rglob("*.nbc"), key=os.path.getmtime)
    whole = code.read_bytes()
    code.write_bytes(whole[:1024] + bytes(4096) + whole[5120:])
    assert last_variance(tmp_path / "cache") == 7
    assert bytes(4096) not in code.read_bytes()
    assert last_variance(euler / "no folder can be made here") == 7
    assert set(Path("cirheston_cli").rglob("*")) == installed


def test_each_kind_of_processor_has_its_own_kernels():
    build = "from cirheston_cli.core.jit.compiler import kernel; kernel(nothing)()"
    write("tiny.py", f"def nothing():\n    pass\n{build}")
    for name in ("", "generic"):
        own = {"CIRHESTON_CACHE": "cache"} | ({"NUMBA_CPU_NAME": name} if name else {})
        subprocess.run([sys.executable, "tiny.py"], env=os.environ | own, check=True)
    indexes = list(Path("cache").rglob("*.nbi"))
    assert len(indexes) == 2 and len(list(Path("cache").rglob("*.nbc"))) == 2
