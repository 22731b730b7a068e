"""The benchmark's tables, one function each."""

import math
import re
import sys
from pathlib import Path
from typing import Any

import numba

from benchmarks import product, rivals
from benchmarks.floor import floor_trial
from benchmarks.product import COMMAND, process_trial, study_trial
from benchmarks.timing import Rounds, per
from cirheston_cli import Study, load_plugin, simulate
from cirheston_cli.core.jit import compiler
from cirheston_cli.core.noise.tree import Tree, grow, plant
from cirheston_cli.core.schemes import SCHEMES
from cirheston_cli.core.tile import LANES
from cirheston_cli.core.walk.stepper import compile_stepper
from cirheston_cli.execution.threads import usable_cores
from cirheston_cli.output.text_formats import Number, Table

CORES = usable_cores()
ROUNDS = 9

# The paper's study and parts of it, scaled down in paths only. The chunks are smaller too:
# with only a few, a core would sit idle through the last one.
PAPER = Study(paths=2048 * CORES, chunk_size=128)
ONE_MODEL = PAPER.replace(models="model1", paths=8192 * CORES, chunk_size=512)
ONE_SCHEME = ONE_MODEL.replace(schemes="FTE", paths=4096)
[MODEL] = ONE_MODEL.models

_TARGET_HEADER = ["Case", "Measured", "Required", "Aim", "Met"]


def _at_most(case: str, value: float, limit: float, aim: str = "", unit: str = "×") -> list[str]:
    return [case, Number(f"{value:.3g} {unit}"), f"≤ {limit:g}", aim, _yes(value <= limit)]


def _at_least(case: str, value: float, limit: float, aim: str = "") -> list[str]:
    return [case, Number(f"{value:.3g} ×"), f"≥ {limit:g}", aim, _yes(value >= limit)]


def _yes(met: bool) -> str:
    return "yes" if met else "NO"


@numba.njit(fastmath={"contract"}, error_model="numpy")
def _grow_only(tree: Tree, tiles: int) -> None:
    for tile in range(tiles):
        for block in range(1 << tree.block_level):
            grow(tree, tile * LANES, block)


def speed(folder: Path) -> list[Table]:
    tree = plant(seed=1, base_steps=1, finest_level=16)
    _grow_only(tree, 1)
    trials = {
        "The floor": floor_trial(CORES),
        "The paper's study": study_trial(PAPER, CORES),
        "The paper's study, one worker": study_trial(PAPER, 1),
        "The paper's study, two workers": study_trial(PAPER, 2),
        "Storing the paper's chunks": product.storing_trial(Study(), folder),
        "One model, five schemes": study_trial(ONE_MODEL, CORES),
        "FTE, one worker": study_trial(ONE_SCHEME, 1),
        "The tree's part of that": per(16 * LANES * 2**17, lambda: _grow_only(tree, 16)),
        "QuantLib, FTE": rivals.quantlib_trial(MODEL, "FullTruncation"),
        "QE, one worker": study_trial(ONE_SCHEME.replace(schemes="QE", paths=2048), 1),
        "QuantLib, QE": rivals.quantlib_trial(MODEL, "QuadraticExponential"),
    }
    if jax := rivals.jax_trial(MODEL):
        trials["JAX scan, FTE"] = jax
    rounds = Rounds(trials, ROUNDS)
    numpy = rivals.numpy_trial(PAPER, CORES)()  # once: it takes longer than all the rest
    ratio, paper, floor = rounds.ratio, "The paper's study", "The floor"
    targets = [
        _at_most("The paper's study, over the floor", ratio(paper, floor), 1.25, "1.0"),
        _at_most(
            "One model, five schemes, over the floor",
            ratio("One model, five schemes", floor),
            2,
            "1.5",
        ),
        _at_least(
            "FTE, faster than QuantLib", ratio("QuantLib, FTE", "FTE, one worker"), 80, "150"
        ),
        _at_least("QE, faster than QuantLib", ratio("QuantLib, QE", "QE, one worker"), 20),
        _at_least("The paper's study, faster than NumPy", numpy / rounds.median(paper), 15),
        _at_least(
            "Two workers against one", ratio(f"{paper}, one worker", f"{paper}, two workers"), 1.9
        ),
        _at_most("Storing chunks", 100 * ratio("Storing the paper's chunks", paper), 3, unit="%"),
    ]
    seconds = {name: rounds.median(name) for name in trials} | {"NumPy, the paper's study": numpy}
    times = [[name, Number(f"{value * 1e9:.4g}")] for name, value in seconds.items()]
    return [Table("Speed", _TARGET_HEADER, targets), Table("Times", ["Case", "ns a step"], times)]


def features(folder: Path) -> list[Table]:
    fte = PAPER.replace(schemes="FTE")
    plugin = fte.replace(schemes=[load_plugin(Path(__file__).with_name("fte_plugin.py"))])
    theirs, ours = (simulate(study.replace(paths=256))["error"] for study in (plugin, fte))
    if not all(map(math.isclose, theirs, ours)):
        raise SystemExit("The plugin does not give FTE's numbers.")
    studies = {
        "FTE": fte,
        "plugin": plugin,
        "terminal": PAPER,
        "norms": PAPER.replace(norms="terminal, max, sup"),
        "bias": PAPER.replace(payoffs="asian-put, lookback-put", strikes=110),
    }
    ratio = Rounds({name: study_trial(s, CORES) for name, s in studies.items()}, ROUNDS).ratio
    rows = [
        _at_most("FTE as a plugin, over FTE", ratio("plugin", "FTE"), 1.3),
        _at_most("All three norms, over the terminal one", ratio("norms", "terminal"), 2),
        _at_most("Asian and lookback bias, over errors", ratio("bias", "terminal"), 4),
    ]
    return [Table("Features", _TARGET_HEADER, rows)]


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
    ratio = Rounds(trials, ROUNDS).ratio
    first = Rounds({"first": process_trial(tiny, folder, compiled=False)}, 3).median("first")
    rows = [
        _at_most("--help, over importing click", ratio("help", "click"), 2),
        _at_most("A tiny run, over importing numba and pandas", ratio("tiny", "imports"), 2),
        _at_most("The first run, with its compilation", first, 20, "10", unit="s"),
    ]
    return [Table("Starting", _TARGET_HEADER, rows)]


def growth(folder: Path) -> list[Table]:
    """Whole commands. Starting up is taken out of each time, by a run of one path."""
    cases = {
        "Paths": ("--paths 4096", "--paths 40960"),
        "Steps": ("--paths 4096", "--paths 4096 --base-steps 10"),
        "Paths, on levels 1..4": ("--levels 1..4 --paths 1e6", "--levels 1..4 --paths 1e7"),
    }

    def cost(options: str, tries: int) -> product.Cost:
        return min(product.cost_of(f"simulate {options}", folder) for _ in range(tries))

    rows = []
    for case, (less, more) in cases.items():
        idle, small, large = cost(f"{less} --paths 1", 3), cost(less, 3), cost(more, 1)
        longer = (large.seconds - idle.seconds) / (small.seconds - idle.seconds)
        memory = f"{small.megabytes:.0f} → {large.megabytes:.0f}"
        rows.append([case, Number(f"{longer:.1f} ×"), Number(memory)])
    return [Table("The paper's study at ten times the size", ["Of", "Time", "Peak MB"], rows)]


def vectors(folder: Path) -> list[Table]:
    """How many values one instruction of each hot loop works on, from the optimised code."""
    simulate(ONE_SCHEME.replace(paths=2, levels=(0, 0)))
    [walk] = compiler.compiled["walk_tiles"].inspect_llvm().values()
    roots, products = r"llvm\.sqrt\.v(\d+)f64", r"= mul [a-z ]*<(\d+) x i64>"
    loops: dict[str, Any] = {"Philox": (walk, products), "Box-Muller": (walk, roots)}
    for scheme in SCHEMES.values():
        loops[f"Step: {scheme.kernel}"] = compile_stepper(scheme).inspect_llvm(), roots
    rows = [
        [name, Number(max(map(int, re.findall(pattern, code)), default=1))]
        for name, (code, pattern) in loops.items()
    ]
    return [Table("Vector instructions", ["Loop", "Values at once"], rows)]


SECTIONS = {section.__name__: section for section in (speed, features, start, growth, vectors)}
