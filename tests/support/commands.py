"""Runs the command as a user would: in this process, or in a new interpreter."""

import io
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
from click.testing import CliRunner

from cirheston_cli.cli.main import cli
from cirheston_cli.display.data_formats import as_csv, with_notes

ROOT = Path(__file__).parents[2]
DATA = ROOT / "tests" / "data"

SAMPLES = DATA / "samples"

MODEL1 = "v0: 0.04\nkappa: 5\ntheta: 0.04\nsigma: 0.61\nrho: -0.7\nmu: 0.0319\n"
SMALL = "--model model1 --scheme FTE --paths 500 --levels 3..8"


def run(line, exits=0):
    result = CliRunner().invoke(cli, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == exits, result.output
    return result


def refusal(line):
    """The message for bad input, which must leave no trace."""
    before = set(Path().rglob("*"))
    result = run(line, exits=2)
    assert result.stdout == ""
    assert set(Path().rglob("*")) == before
    return result.stderr


def words(text):
    """The text as one line, however it was wrapped or padded."""
    return " ".join(text.split())


def contents(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


def table(line):
    return read(io.StringIO(run(f"{line} --format csv").stdout))


def as_written(frame):
    """The table with the digits that a file would have."""
    return read(io.StringIO(as_csv(frame)))


def read(file):
    frame = pd.read_csv(file, dtype=str, keep_default_na=False)
    text = {"model", "scheme", "quantity", "norm", "note", "payoff", "status", "case", "name"}
    text |= {"base_model", "varied", "kind", "method", "reference_scheme"}
    text |= {"claim", "source", "verdict", "bound", "left_out", "against", "tolerance_given"}
    text |= {"schemes", "cause", "engine", "sample", "figure", "law"}
    numbers = [column for column in frame if column not in text]
    return frame.assign(**{c: [float(cell or "nan") for cell in frame[c]] for c in numbers})


def write(name, content):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def in_a_new_interpreter(line, *flags, exits=0, **options):
    """For what depends on how Python starts. Any other process comes from `processes.py`."""
    command = [sys.executable, *flags, "-m", "cirheston_cli", *shlex.split(line)]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=120, **options)
    assert ended.returncode == exits and "Traceback" not in ended.stderr, ended.stderr
    return ended


def tables_of(results):
    """By file name, as a run would write them."""
    return {file: with_notes(table) for file, table in results.answer.tables.items()}
