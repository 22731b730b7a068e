"""How many random wrong edits the tests catch. Usage: python -m benchmarks.mutation SEED [COUNT]

Each edit is made in a copy of the project, and `make test` runs there until a test fails. The
recorded tests are left out, since they show any change, right or wrong.
"""

import os
import random
import re
import resource
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.wrong_edits import ROOT, Edit, all_edits

# Tests that take this long hang, which counts as failing. A first run takes half as long.
_MOST_SECONDS = 720
# A wrong edit can ask for all the machine's memory. The tests need a fraction of this limit.
_MOST_BYTES_PER_PROCESS = 4 * 2**30


def failure_in(copy: Path, tests: list[str]) -> str | None:
    """The first test that fails, or None if all pass."""
    command = [sys.executable, "-m", "pytest", "--exitfirst", "--quiet", "--tb=no", *tests]
    command += ["--numprocesses", "auto", "--dist", "worksteal", "--ignore", "tests/recorded"]
    environment = os.environ | {"PYTHONPATH": str(copy), "CIRHESTON_CACHE": str(copy / "cache")}
    with tempfile.TemporaryFile("w+") as log:
        # With a session of its own, pytest can be ended together with all that it has started.
        options = {"cwd": copy, "env": environment, "start_new_session": True}
        process = subprocess.Popen(command, stdout=log, stderr=log, **options)
        try:
            if process.wait(_MOST_SECONDS) == 0:
                return None
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            return "a test that hangs"
        log.seek(0)
        named = re.search(r"(?m)^(?:FAILED|ERROR) (\S+)", log.read())
    return named[1] if named else "the start of the tests"


def first_failure(copy: Path, edited: Path) -> str | None:
    """The tests that are likeliest to fail run first. The order changes no outcome."""
    files = sorted(set(copy.glob("tests/**/test_*.py")) - set(copy.glob("tests/recorded/*")))
    imports = re.compile(rf"(?m)^from cirheston_cli.*\b{edited.stem}\b")
    # The folders of the tests mirror those of the package.
    mirror = Path("tests", *edited.parts[1:])
    stages: list[list[str]] = [[], [], []]
    for file in files:
        is_near = file.parent != copy / "tests" and (copy / mirror).is_relative_to(file.parent)
        stage = 0 if imports.search(file.read_text()) else 1 if is_near else 2
        stages[stage].append(str(file))
    return next(filter(None, (failure_in(copy, tests) for tests in stages if tests)), None)


def failure_with(edit: Edit, copy: Path) -> str | None:
    file = copy / edit.file
    source = file.read_bytes()
    _write(file, edit.applied_to(source))
    try:
        return first_failure(copy, edit.file)
    finally:
        _write(file, source)


def _write(file: Path, source: bytes) -> None:
    file.write_bytes(source)
    # Python would keep its compiled file after an edit of the same size in the same second.
    shutil.rmtree(file.parent / "__pycache__", ignore_errors=True)


def main(seed: int, count: int = 100) -> None:
    edits = random.Random(seed).sample(all_edits(), count)
    resource.setrlimit(resource.RLIMIT_DATA, (_MOST_BYTES_PER_PROCESS, _MOST_BYTES_PER_PROCESS))
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "project"
        subprocess.run(["git", "clone", "--quiet", ROOT, copy], check=True)
        if failure := failure_in(copy, []):
            sys.exit(f"Without any edit, {failure} fails.")
        print("Without any edit, the tests pass.", flush=True)
        caught = 0
        for edit in edits:
            failure = failure_with(edit, copy)
            caught += failure is not None
            print(f"{edit}\n    {f'fails {failure}' if failure else 'SURVIVES'}", flush=True)
    print(f"{caught} of {count} wrong edits fail a test.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
