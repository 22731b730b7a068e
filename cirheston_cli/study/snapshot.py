"""Freezes the functions of a scheme or payoff that is made in Python, and writes out their text.

That text is their identity in a run's folder, so an edited cell or constant makes another study.
"""

import copy
import hashlib
import inspect
import pickle
import textwrap
from contextlib import suppress
from types import CodeType, ModuleType
from typing import Any

from cirheston_cli.core.jit.inlining import is_helper, names_used, with_names_mapped


def snapshot(functions: dict[str, Any]) -> tuple[dict[str, Any], str]:
    """Copies that no later assignment reaches, and their text as a plugin file."""
    copies: dict[Any, Any] = {}
    lines: list[str] = []
    for name, function in functions.items():
        lines += _definition(name, function, set())
        _frozen(function, copies)
    text = "\n".join(dict.fromkeys(lines)) + "\n"
    return {name: copies[function] for name, function in functions.items()}, text


def is_copied(value: object) -> bool:
    """Whether a frozen function has its own copy of such a value."""
    return hasattr(value, "__array_interface__") or isinstance(value, list | dict)


def _frozen(function: Any, copies: dict[Any, Any]) -> Any:
    def kept(value: Any) -> Any:
        if is_helper(value, function):
            return _frozen(value, copies)
        return copy.deepcopy(value) if is_copied(value) else value

    return copies.get(function) or with_names_mapped(function, kept, copies)


def values_read(function: Any) -> dict[str, Any]:
    """The global and closed-over values that a function names, in the order of their names."""
    code, found = function.__code__, {}
    for name in names_used(code):
        if name in function.__globals__:
            found[name] = function.__globals__[name]
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # A cell that is not yet assigned has no value.
            found[name] = cell.cell_contents
    return dict(sorted(found.items()))


def _definition(name: str, function: Any, seen: set[Any]) -> list[str]:
    """The lines that define what the function reads, and then the function itself."""
    if function in seen:
        return []
    seen.add(function)
    lines = []
    for key, value in values_read(function).items():
        value = getattr(value, "py_func", value)  # This is the Python behind a jitted function.
        if is_helper(value, function):
            lines += _definition(key, value, seen)
        else:
            lines.append(binding(key, value))
    code = function.__code__
    if (text := _text_of(code)) is None:
        lines.append(f"# {name} has no source. Its bytecode: {bytecode_digest(code)}")
    else:
        lines.append("\n\n" + text)
        if name != code.co_name:
            lines.append(f"{name} = {code.co_name}")
    if function.__defaults__:
        lines.append(f"# defaults of {name}: {function.__defaults__!r}")
    return lines


def _text_of(code: CodeType) -> str | None:
    if code.co_name == "<lambda>":
        return None  # Python would give the whole line that it stands in.
    try:
        return textwrap.dedent(inspect.getsource(code))
    except OSError:
        return None


def binding(name: str, value: Any) -> str:
    """A line of Python that gives the name this value, or else a comment that identifies it."""
    if isinstance(value, ModuleType):
        return f"import {value.__name__} as {name}"
    if callable(value) and hasattr(value, "__name__"):
        module = getattr(value, "__module__", None) or type(value).__module__
        return f"from {module} import {value.__name__} as {name}"
    if isinstance(value, float):
        return f"{name} = float('{float(value)!r}')"
    if isinstance(value, int | str | None):
        return f"{name} = {value!r}"
    try:
        return f"# {name} is a {type(value).__name__}: {_digest(value)}"
    except (pickle.PicklingError, TypeError, AttributeError):
        return f"# {name} is {value!r}"


def bytecode_digest(code: CodeType) -> str:
    return _digest(_instructions(code))


def _instructions(code: CodeType) -> object:
    constants = [_instructions(c) if isinstance(c, CodeType) else repr(c) for c in code.co_consts]
    return repr((code.co_code, constants, code.co_names))


def _digest(value: object) -> str:
    return hashlib.sha256(pickle.dumps(value, protocol=4)).hexdigest()[:16]
