"""A scheme in plain NumPy: how much of the command's time and memory is not the function's own."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.product import cost_of
from cirheston_cli import Study, simulate
from cirheston_cli.display.text_formats import Number, Table

PLUGIN = Path(__file__).with_name("timed_solve_plugin.py")
CASES = {
    "The paper's five models": "",
    "model1": "--model model1",
    "model1, on one worker": "--model model1 --workers 1",
    "model1, with all three norms": "--model model1 --norm terminal,max,sup",
}


def solve(folder: Path) -> list[Table]:
    notes = folder / "seconds-in-solve"
    os.environ["SECONDS_IN_SOLVE"] = str(notes)
    command = f"simulate --scheme timed --plugin {PLUGIN} --levels 1..10"
    cost_of(f"{command} --paths 64", folder)  # This compiles.
    rows = []
    for index, (case, options) in enumerate(CASES.items()):
        notes.write_text("")
        cost = cost_of(f"{command} {options} --out {folder}/solve-{index}", folder)
        ours = 1 - np.loadtxt(notes).sum() / cost.seconds
        cells = f"{cost.seconds:.0f}", f"{ours:.0%}", f"{cost.megabytes:.0f}"
        rows.append([case, *map(Number, cells)])
    built_in = simulate(Study(schemes="SE", levels=(1, 10)))["error"]
    if not np.allclose(
        pd.read_csv(folder / "solve-0/errors.csv")["error"], built_in, rtol=1e-8, atol=0
    ):
        raise SystemExit("The solve does not give SE's numbers.")
    title = "SE as a solve, on 100,000 paths and levels 1..10"
    return [Table(title, ["Case", "Seconds", "Outside solve", "Peak MB"], rows)]
