"""python -m benchmarks.against COMMIT times this checkout against an earlier commit."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.timing import Rounds, Trial, figures, per
from cirheston_cli.output.text_formats import render

ROOT = Path(__file__).parents[1]
STUDIES = {
    "The paper's study, with a tenth of its paths": "simulate paper --paths 10240 --chunk-size 256",
    "The same on levels 1..4": "simulate paper --paths 4e6 --levels 1..4",
}


def command_trial(source: Path, arguments: str, folder: Path, tables: set[bytes]) -> Trial:
    """Each run adds its table of errors to `tables`."""
    environment = os.environ | {"PYTHONPATH": str(source)}

    def run() -> None:
        empty = Path(tempfile.mkdtemp(dir=folder))
        command = [sys.executable, "-m", "cirheston_cli", *arguments.split(), "--out", "run"]
        subprocess.run(command, cwd=empty, env=environment, check=True, capture_output=True)
        tables.add((empty / "run/errors.csv").read_bytes())

    run()  # This compiles.
    return per(1, run)


def main(commit: str) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, ratios = Path(name), {}
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        for case, arguments in STUDIES.items():
            tables: set[bytes] = set()
            sources = {"now": ROOT, "before": folder}
            trials = {
                key: command_trial(path, arguments, folder, tables) for key, path in sources.items()
            }
            ratios[case] = Rounds(trials).ratio("now", "before")
            if len(tables) > 1:
                raise SystemExit(f"{case}: the two versions give different errors.")
        print(
            render([figures(f"Against {commit}, with the same errors", "Time", ratios)], "markdown")
        )


if __name__ == "__main__":
    main(sys.argv[1])
