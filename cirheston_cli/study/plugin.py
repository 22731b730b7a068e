"""A user's scheme, from a Python file with a `step` function."""

import ast
import hashlib
import inspect
import re
import traceback
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from cirheston_cli.core.schemes import SCHEMES
from cirheston_cli.core.schemes.scheme import Scheme
from cirheston_cli.core.walk.stepper import compile_stepper
from cirheston_cli.inputs.names import folded
from cirheston_cli.inputs.text import read_text
from cirheston_cli.problems import InputError
from cirheston_cli.study import values
from cirheston_cli.study.catalog import built_in
from cirheston_cli.study.model_file import exists

# What a plugin may define, with the arguments that each is called with.
_FUNCTIONS = {
    "step": "u, w, h, m",
    "variance": "u, m",
    "log_price": "x, v, v_next, w, b, h, m",
    "undefined": "m",
    "order": "nu, quantity, norm, p",
}


def load_plugin(file: str | Path) -> Scheme:
    """Run the file and compile its scheme. Give only files that you trust."""
    path = Path(file)
    if not exists(path):
        shipped = {folded(name): found for name, found in built_in("plugins").items()}
        path = shipped.get(folded(file), path)
    source = read_text(path, megabytes=1)
    kernel = "plugin_" + hashlib.sha256(source.encode()).hexdigest()[:16]
    defined: dict[str, Any] = {"__name__": kernel, "__file__": str(path)}
    try:
        exec(compile(source, path, "exec"), defined)
    except (Exception, SystemExit) as error:
        raise _python_failure(path, error) from None
    functions = _functions(path, defined)
    for name in functions.keys() & {"undefined", "order"}:
        functions[name] = _guarded(path, name, functions[name])
    scheme = Scheme(
        name=_name(path, defined),
        description=(defined.get("__doc__") or "A plugin").strip().partition("\n")[0],
        kernel=kernel,
        orders_in_words="as the plugin declares" if "order" in functions else "none known",
        source=source,
        **functions,
    )
    try:
        with warnings.catch_warnings(action="ignore"):
            compile_stepper(scheme)
    except Exception as error:
        raise _compiler_failure(path, error, source, scheme.step) from None
    return scheme


def _name(path: Path, defined: dict[str, Any]) -> str:
    try:
        name = values.label(defined.get("NAME", path.stem))
    except InputError as error:
        raise InputError(f"{path}: NAME {error}") from None
    taken = ["all", *(word for s in SCHEMES.values() for word in (s.name, *s.aliases))]
    if folded(name) in map(folded, taken):
        raise InputError(f"{path}: {name} is a built-in scheme; set another NAME in the file")
    return name


def _functions(path: Path, defined: dict[str, Any]) -> dict[str, Any]:
    if "step" not in defined:
        raise InputError(f"{path}: defines no function step({_FUNCTIONS['step']})")
    functions = {}
    for name in _FUNCTIONS.keys() & defined.keys():
        function = getattr(defined[name], "py_func", defined[name])  # it may be jitted already
        arguments = _FUNCTIONS[name]
        if not inspect.isfunction(function):
            raise InputError(f"{path}: {name} must be a function of ({arguments})")
        if function.__code__.co_argcount != arguments.count(",") + 1:
            line = function.__code__.co_firstlineno
            raise InputError(f"{path}, line {line}: {name} must take the arguments ({arguments})")
        functions[name] = function
    return functions


def _guarded(path: Path, name: str, declaration: Callable[..., Any]) -> Callable[..., Any]:
    """A declaration whose failure is the user's mistake, with its line."""

    def call(*arguments: Any) -> Any:
        try:
            answer = declaration(*arguments)
            if name == "order":
                return None if answer is None else float(answer)
            return str(answer) if answer else None
        except Exception as error:
            raise _python_failure(path, error) from None

    return call


def _python_failure(path: Path, error: BaseException) -> InputError:
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == str(path)]
    text = str(error).partition("\n")[0]
    if isinstance(error, SyntaxError) and not lines:
        lines, text = [error.lineno], error.msg
    place = f"{path}, line {lines[-1]}" if lines else path
    return InputError(f"{place}: {type(error).__name__}: {text}")


def _compiler_failure(
    path: Path, error: Exception, source: str, step: Callable[..., float]
) -> InputError:
    """numba nests one report in another for each call; the innermost names the cause."""
    report = re.sub(r"\x1b\[[\d;]*m", "", str(error))
    if unknown := re.search(r"NameError: name '(\w+)' is not defined", report):
        names = (node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Name))
        if lines := [name.lineno for name in names if name.id == unknown[1]]:
            return InputError(f"{path}, line {min(lines)}: cannot be compiled: {unknown[0]}")
    places = re.findall(rf'{re.escape(path.name)}(?:", line | \()(\d+)', report)
    if not places:
        line, cause = step.__code__.co_firstlineno, "each function must return one number"
        return InputError(f"{path}, line {line}: cannot be compiled: {cause}")
    innermost = re.split(r"Failed in nopython mode pipeline.*\n", report)[-1]
    cause = innermost.strip().partition("\n")[0]
    cause = re.sub(r" of type Parameters\(.*", " of the model", cause)
    cause = re.sub(r"Function\(<.*?function (\w+).*", r"\1 for these arguments", cause)
    return InputError(f"{path}, line {places[0]}: cannot be compiled: {cause[:200]}")
