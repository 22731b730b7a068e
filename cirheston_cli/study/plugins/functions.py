"""Which functions a plugin may define, whether they fit together, and what is wrong if not."""

import ast
import difflib
import inspect
import linecache
import logging
import re
import traceback
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from cirheston_cli.core import costs
from cirheston_cli.core.jit.inlining import names_used
from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.schemes.forms import (
    Noise,
    OwnState,
    Simulate,
    Solve,
    Step,
    TupleState,
    positive_part_of_first,
)
from cirheston_cli.core.schemes.scheme import euler_log_price
from cirheston_cli.problems import InputError, shown
from cirheston_cli.reading.names import normalised_name

log = logging.getLogger(__name__)

# A plugin has one of these four sets of functions, each with these arguments.
_DECLARATIONS = {"undefined": "m", "order": "nu, quantity, norm, p"}
WITH_STEP = {
    "step": "u, w, h, m",
    "variance": "u, m",
    "log_price": "x, v, v_next, w, b, h, m",
    **_DECLARATIONS,
    "start": "m",
}
WITH_SOLVE = {"solve": "dW, dB, m", **_DECLARATIONS}
WITH_SIMULATE = {"simulate": "m, steps, paths, seed", "undefined": "m"}
WITH_PAYOFF = {"payoff": "s, strike, m"}

_PLAIN_PYTHON = "solve", "simulate"
# `start` is tried on the first of these that the scheme is defined for. They have nu = 4 and 1/4.
_TRIAL_MODELS = [
    Parameters(0.04, 2.0, 0.04, sigma, -0.6, 0.8, 0, 0, 100, 1) for sigma in (0.2, 0.8)
]


def functions_in_file(path: Path, defined: dict[str, Any]) -> dict[str, Any]:
    """Those of a file's names that make its scheme or its payoff."""
    if _is_the_entry(WITH_SIMULATE, defined):
        wanted = WITH_SIMULATE
    elif _is_the_entry(WITH_SOLVE, defined):
        wanted = WITH_SOLVE
    elif "step" in defined and not _helps_a_payoff(defined):
        wanted = WITH_STEP
    elif "payoff" in defined:
        return checked_functions(path, defined, WITH_PAYOFF)
    else:
        raise InputError(
            f"{path}: defines no function step({WITH_STEP['step']}), "
            f"solve({WITH_SOLVE['solve']}), simulate({WITH_SIMULATE['simulate']}) "
            f"or payoff({WITH_PAYOFF['payoff']})"
        )
    _warn_of_unused(path, defined, wanted)
    start = _own_functions(defined).get("start") if wanted is WITH_STEP else None
    if start and "start" in _called(defined) and _arguments(start) != ["m"]:
        raise InputError(f"{path}: start(m) gives the first state; rename your helper start")
    return checked_functions(path, defined, wanted)


def _is_the_entry(wanted: dict[str, str], defined: dict[str, Any]) -> bool:
    """Beside another entry, it must have our very arguments, and that one must be its helper."""
    name = next(iter(wanted))
    # The file may have imported this package's own functions of these names.
    entries = {
        one
        for one in defined.keys() & {"simulate", "solve", "step", "payoff"}
        if not str(getattr(defined[one], "__module__", "")).startswith("cirheston_cli.")
    }
    if name not in entries or not (helpers := entries - {name, "simulate"}):
        return name in entries
    return _has_our_arguments(wanted, defined) and helpers <= _called(defined)


def _helps_a_payoff(defined: dict[str, Any]) -> bool:
    """Whether `step` does. With our very arguments, it is still a scheme."""
    is_used = "payoff" in defined and "step" in _called(defined)
    return is_used and not _has_our_arguments(WITH_STEP, defined)


def _has_our_arguments(wanted: dict[str, str], defined: dict[str, Any]) -> bool:
    name, arguments = next(iter(wanted.items()))
    own = _own_functions(defined).get(name)
    return bool(own) and ", ".join(_arguments(own)).removesuffix(", area") == arguments


def checked_functions(
    place: object, defined: dict[str, Any], wanted: dict[str, str]
) -> dict[str, Any]:
    """Those of the wanted functions that are defined, if each takes the right arguments."""
    functions = {}
    for name, arguments in wanted.items():
        if name not in defined:
            continue
        function = getattr(defined[name], "py_func", defined[name])  # It may be jitted already.
        if inspect.isfunction(function):
            _require_arguments(place, name, function, arguments)
        elif name not in _PLAIN_PYTHON or not callable(function):
            raise InputError(f"{place}: {name} must be a function of ({arguments})")
        if name in _PLAIN_PYTHON and not inspect.isfunction(defined[name]):
            function = _as_function(defined[name], name)
        functions[name] = function
    return functions


def _require_arguments(place: object, name: str, function: Any, arguments: str) -> None:
    given = arguments.split(",")
    if name == "step" and takes_area(function):
        given.append("area")
    named = dict.fromkeys(variances_read(function) if name == "payoff" else ())
    try:
        inspect.signature(function, follow_wrapped=False).bind(*given, **named)
    except TypeError:
        problem = f"{name} must take the arguments ({arguments})"
        if name == "step" and len(_arguments(function)) > len(given):
            problem += ", and a fifth only if it is named area"
        elif name == "step" and len(_arguments(function)) == 3:
            problem += f"; a function of whole arrays is given as solve({WITH_SOLVE['solve']})"
        elif name == "payoff" and len(_arguments(function)) > len(given):
            problem += ", and further ones only if they are named v or integral"
        raise InputError(f"{place}, line {function.__code__.co_firstlineno}: {problem}") from None


def _as_function(given: Callable[..., Any], name: str) -> Callable[..., Any]:
    """A jitted or partial function, a method or an object, as a plain function."""

    def solve(dW: Any, dB: Any, m: Any) -> Any:
        return given(dW, dB, m)

    def simulate(m: Any, steps: Any, paths: Any, seed: Any) -> Any:
        return given(m, steps, paths, seed)

    # It counts as the user's own code, so that what it leads to is part of the scheme's identity.
    solve.__module__ = simulate.__module__ = "__main__"
    return solve if name == "solve" else simulate


def takes_area(step: Any) -> bool:
    return _arguments(step)[4:5] == ["area"]


def variances_read(payoff: Any) -> tuple[str, ...]:
    """Which of v and its integral a payoff asks for. One with a default of its own keeps that."""
    further = list(inspect.signature(payoff, follow_wrapped=False).parameters.values())[3:]
    return tuple(
        one.name
        for one in further
        if one.name in ("v", "integral") and (one.default is one.empty or one.default is None)
    )


def scheme_fields(path: Path, functions: dict[str, Any]) -> dict[str, Any]:
    """The fields of a `Scheme` that follow from its functions."""
    fields: dict[str, Any] = {
        name: _guarded(path, name, functions[name]) for name in functions.keys() & _DECLARATIONS
    }
    if "solve" in functions:
        return fields | {"form": Solve(functions["solve"]), "step_cost": costs.SOLVED_STEP}
    if "simulate" in functions:
        return fields | {"form": Simulate(functions["simulate"]), "step_cost": costs.SIMULATED_STEP}
    of_the_step = {
        name: functions[name] for name in functions.keys() & {"step", "variance", "start"}
    }
    if "start" not in functions:
        fields["form"] = Step(**of_the_step)
    elif length := _tuple_length(path, functions["start"], fields.get("undefined")):
        of_the_step.setdefault("variance", positive_part_of_first)
        fields["form"] = TupleState(**of_the_step, length=length)
    else:
        fields["form"] = OwnState(**of_the_step)
    noise = Noise.AREA if takes_area(functions["step"]) else Noise.INCREMENTS
    return fields | {"noise": noise, "log_price": functions.get("log_price", euler_log_price)}


def _tuple_length(path: Path, start: Any, undefined: Callable[..., Any] | None) -> int | None:
    """The step is compiled before any model is known, so `start` shows its state on a trial one."""
    defined = [m for m in _TRIAL_MODELS if not (undefined and undefined(m))]
    try:
        with np.errstate(all="ignore"):
            state = start([*defined, *_TRIAL_MODELS][0])
    except Exception as error:
        raise python_failure(path, error) from None
    items = state if isinstance(state, tuple) else (state,)
    if not items or not all(
        isinstance(item, int | float | np.integer | np.floating) for item in items
    ):
        raise InputError(
            f"{path}, line {start.__code__.co_firstlineno}: start must return a float or a tuple "
            f"of floats, not {shown(state)}"
        )
    return len(state) if isinstance(state, tuple) else None


def _warn_of_unused(path: Path, defined: dict[str, Any], wanted: dict[str, str]) -> None:
    """A misspelt function would silently give way to the default."""
    main = next(iter(wanted))
    missing = {normalised_name(name): name for name in wanted if name not in defined}
    for name in sorted(_own_functions(defined).keys() - _called(defined) - wanted.keys()):
        if name in (*_PLAIN_PYTHON, *WITH_PAYOFF, *WITH_STEP):
            log.warning("%s: %s is not used beside %s.", path, name, main)
        elif near := difflib.get_close_matches(normalised_name(name), missing, n=1):
            log.warning("%s: %s is not used; did you mean %s?", path, name, missing[near[0]])


def _own_functions(defined: dict[str, Any]) -> dict[str, Any]:
    """The functions that the file defines itself, jitted or not."""
    functions = {name: getattr(value, "py_func", value) for name, value in defined.items()}
    return {
        name: function
        for name, function in functions.items()
        if inspect.isfunction(function) and function.__module__ == defined["__name__"]
    }


def _called(defined: dict[str, Any]) -> set[str]:
    own = _own_functions(defined).values()
    return {name for function in own for name in names_used(function.__code__)}


def _arguments(function: Any) -> list[str]:
    return list(inspect.signature(function, follow_wrapped=False).parameters)


def _guarded(path: Path, name: str, declaration: Callable[..., Any]) -> Callable[..., Any]:
    """A declaration whose failure is the user's mistake, with its line."""

    def call(*arguments: Any) -> Any:
        try:
            answer = declaration(*arguments)
            if name == "order":
                return None if answer is None else float(answer)
            return str(answer) if answer else None
        except Exception as error:
            raise python_failure(path, error) from None

    return call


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
