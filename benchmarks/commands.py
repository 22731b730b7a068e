"""Whole commands, each in a process of its own."""

import subprocess
import sys
from pathlib import Path

from benchmarks import product
from benchmarks.product import COMMAND, process_trial
from benchmarks.timing import Rounds, figures, per
from cirheston_cli import open_run
from cirheston_cli.display.data_formats import as_csv, with_notes
from cirheston_cli.display.text_formats import Number, Table
from cirheston_cli.display.view import PLAIN
from cirheston_cli.runner.saving import figure_files


def start(folder: Path) -> list[Table]:
    tiny = [COMMAND, "simulate", "--model", "model1", "--paths", "100", "--levels", "1..4"]
    commands = {
        "click": [sys.executable, "-c", "import click"],
        "help": [COMMAND, "--help"],
        "imports": [sys.executable, "-c", "import numba, pandas"],
        "tiny": tiny,
    }
    trials = {name: process_trial(command, folder) for name, command in commands.items()}
    trials["tiny"]()  # compiles
    ratio = Rounds(trials).ratio
    ratios = {
        "--help, over importing click": ratio("help", "click"),
        "A tiny run, over importing numba and pandas": ratio("tiny", "imports"),
    }
    quick = folder / "quick"
    subprocess.run(
        [COMMAND, "reproduce", "--quick", "--out", quick], check=True, capture_output=True
    )

    def make_files() -> object:
        results = open_run(quick)
        tables = [as_csv(with_notes(table)) for table in results.answer.tables.values()]
        figures = figure_files(results.drawings(PLAIN), PLAIN, quick / "plots", ["png"])
        return tables, [paint() for paint in figures.values()], results.html()

    waits = {
        "The first run, with its compilation": process_trial(tiny, folder, compiled=False),
        "Tables, figures and report of `reproduce`": per(1, make_files),
        "The whole of `reproduce`": process_trial([COMMAND, "reproduce"], folder),
        "`minimal-error`": process_trial([COMMAND, "minimal-error"], folder),
        "`reproduce --claims --quick`": process_trial(
            [COMMAND, "reproduce", "--claims", "--quick"], folder
        ),
    }
    seconds = {case: trial() for case, trial in waits.items()}
    return [figures("Starting", "Time", ratios), figures("Waiting", "Time", seconds, " s")]


def growth(folder: Path) -> list[Table]:
    """Starting up is taken out of each time, by a run of one path."""
    barrier = "bias --model model3 --scheme FTE --payoff up-and-out-call --strike 100 --fixings 252"
    cases = {
        "Paths": ("simulate --paths 4096", "--paths 40960"),
        "Steps": ("simulate --paths 4096", "--base-steps 10"),
        "Paths, on levels 1..4": ("simulate --levels 1..4 --paths 1e6", "--paths 1e7"),
        "Paths, for a user's payoff": (f"{barrier} --levels 0 --paths 2e5", "--paths 2e6"),
    }

    def cost(command: str, tries: int) -> product.Cost:
        return min(product.cost_of(command, folder) for _ in range(tries))

    rows = []
    for case, (less, more) in cases.items():
        idle, small, large = cost(f"{less} --paths 1", 2), cost(less, 2), cost(f"{less} {more}", 1)
        longer = (large.seconds - idle.seconds) / (small.seconds - idle.seconds)
        memory = f"{small.megabytes:.0f} → {large.megabytes:.0f}"
        rows.append([case, Number(f"{longer:.1f} ×"), Number(memory)])
    return [Table("A study at ten times the size", ["Of", "Time", "Peak MB"], rows)]
