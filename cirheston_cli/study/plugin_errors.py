"""Shortens what goes wrong in a user's code to one line, with its place."""

import ast
import linecache
import re
import traceback
from contextlib import suppress
from pathlib import Path

from cirheston_cli.core.schemes.forms import Step, TupleState
from cirheston_cli.problems import InputError


def python_failure(path: Path, error: BaseException) -> InputError:
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == str(path)]
    text = str(error).partition("\n")[0]
    if isinstance(error, SyntaxError) and not lines:
        lines, text = [error.lineno], error.msg
    place = f"{path}, line {lines[-1]}" if lines else path
    return InputError(f"{place}: {type(error).__name__}: {text}")


def compiler_failure(path: Path, error: Exception, form: Step) -> InputError:
    """numba nests one report in another for each call; the innermost names the cause."""
    report, line = re.sub(r"\x1b\[[\d;]*m", "", str(error)), form.step.__code__.co_firstlineno
    if unknown := re.search(r"NameError: name '(\w+)' is not defined", report):
        cause = unknown[0]
        linecache.checkcache(str(path))
        with suppress(SyntaxError, ValueError):
            nodes = ast.walk(ast.parse("".join(linecache.getlines(str(path)))))
            line = min(n.lineno for n in nodes if isinstance(n, ast.Name) and n.id == unknown[1])
    elif place := re.search(rf'{re.escape(path.name)}(?:", line | \()(\d+)', report):
        line, cause = int(place[1]), _innermost_cause(report)
    elif isinstance(form, TupleState):
        cause = f"step must return {form.length} numbers, as start does, and other functions one"
    else:
        cause = "each function must return one number, unless start(m) gives a tuple as the state"
    return InputError(
        f"{path}, line {line}: cannot be compiled: {cause}. Code that numba cannot compile can run "
        "as solve(dW, dB, m), in plain Python on arrays."
    )


def _innermost_cause(report: str) -> str:
    innermost = re.split(r"Failed in nopython mode pipeline.*\n", report)[-1]
    cause = innermost.strip().partition("\n")[0]
    cause = re.sub(r" of type Parameters\(.*", " of the model", cause)
    cause = re.sub(r"Function\(<.*?function (\w+).*", r"\1 for these arguments", cause)
    return cause[:200].rstrip(".:")
