"""What a user's functions are, which is their identity in a run's folder.

Those that are made in Python are frozen and written out as text, so an edited cell or constant
makes another study. `Terms.cap`, `config.DAMPING` and a helper under `lru_cache` can all change
while the text stays the same, so their present values count too. Installed packages are taken as
fixed.
"""

import ast
import copy
import functools
import hashlib
import inspect
import pickle
import sys
import sysconfig
import textwrap
import weakref
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

from cirheston_cli.core.jit.inlining import is_helper, names_used, with_names_mapped

# An object can be called or indexed without these names appearing in any code.
_IMPLIED_NAMES = {"__call__", "__getitem__"}

# Each cache of a user's helper is noted here, with the values under which it was last filled.
_filled_under: weakref.WeakKeyDictionary[Any, list[str]] = weakref.WeakKeyDictionary()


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


def dependencies(functions: Sequence[Any], source: str, from_file: bool) -> list[str]:
    """A line for each such value. Caches that may hold results of other values are emptied."""
    # An attribute counts if any code that is reached names it, and it may lead to further code.
    names: set[str] = set()
    search = _Search(_IMPLIED_NAMES)
    while search.names != names:
        names = set(search.names)
        search = _Search(names)
        for function in functions:
            search.function(function.__name__, function, in_source=True, frozen=not from_file)
    shown = set(source.split("\n"))
    lines = [line for line in dict.fromkeys(search.lines) if line not in shown]
    for cached in search.caches:
        if _filled_under.get(cached) != search.lines:
            _empty(cached)
            _filled_under[cached] = search.lines
    return lines


class _Search:
    """One pass through all that the functions reach, following the attributes with these names."""

    def __init__(self, names: set[str]) -> None:
        self.names = set(names)
        self.lines: list[str] = []
        self.caches: list[Any] = []
        self._attributes = sorted(names)
        self._seen: dict[int, object] = {}

    def function(self, label: str, function: Any, in_source: bool, frozen: bool = False) -> None:
        """`frozen` says that the function has its own copies of its global values."""
        if is_installed(function.__module__) or not self._is_new(function):
            return
        self.names |= set(_words_in(function.__code__))
        defaults = dict(function.__kwdefaults__ or {})
        if not in_source:
            self.lines.append(f"# {label} runs {bytecode_digest(function.__code__)}")
            defaults |= enumerate(function.__defaults__ or ())
        for name, value in defaults.items():
            self._value(f"{label}({name})", value)
        for name, value in values_read(function).items():
            jitted = getattr(value, "py_func", None)
            if in_source and is_helper(value, function):
                self.function(name, value, in_source=True, frozen=frozen)
            elif in_source and is_helper(jitted, function):
                self.caches.append(value)
                self.function(name, jitted, in_source=True)
            elif frozen and is_copied(value):
                self._contents(name, value)
            else:
                self._value(name, value)

    def _value(self, label: str, value: Any) -> None:
        if isinstance(value, FunctionType):
            self.function(label, value, in_source=False)
        elif isinstance(value, ModuleType | type):
            self._namespace(label, value)
        elif parts := _wrapped_by(value):
            if hasattr(value, "cache_clear") or hasattr(value, "recompile"):
                self.caches.append(value)
            for part in parts:
                self._value(label, part)
        else:
            self.lines.append(binding(label, value))
            self._contents(label, value)

    def _namespace(self, label: str, space: ModuleType | type) -> None:
        home = space.__name__ if isinstance(space, ModuleType) else space.__module__
        if is_installed(home) or not self._is_new(space):
            return
        for name in [*self._attributes, "__init__", "__post_init__"]:
            self._attribute(label, space, name)

    def _contents(self, label: str, value: Any) -> None:
        """A line with an object's digest covers its data, but not the code that it leads to."""
        if not self._is_new(value):
            return
        held: list[Any] = []
        if isinstance(value, dict):
            held += value.values()
        elif isinstance(value, list | tuple):
            held += value
        if not is_installed(type(value).__module__) or isinstance(value, SimpleNamespace):
            own = getattr(value, "__dict__", {})
            held += [own[name] for name in self._attributes if name in own]
            for name in self._attributes:
                if name not in own:
                    self._attribute(label, type(value), name)
        for index, item in enumerate(held):
            if callable(item) or isinstance(item, ModuleType):
                self._value(f"{label}[{index}]", item)
            elif not isinstance(item, float | int | str):
                self._contents(f"{label}[{index}]", item)

    def _attribute(self, label: str, space: ModuleType | type, name: str) -> None:
        owners = space.__mro__ if isinstance(space, type) else [space]
        for owner in owners:
            if name in vars(owner):
                value = vars(owner)[name]
                is_inherited = isinstance(owner, type) and is_installed(owner.__module__)
                is_field = inspect.isdatadescriptor(value) and not isinstance(value, property)
                if not (is_inherited or is_field):
                    self._value(f"{label}.{name}", value)
                return

    def _is_new(self, value: object) -> bool:
        if id(value) in self._seen:
            return False
        self._seen[id(value)] = value
        return True


def _wrapped_by(value: Any) -> list[Any]:
    """What a decorated function, a method or a partial function is made of."""
    if isinstance(value, functools.partial):
        return [value.func, *value.args, *value.keywords.values()]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, functools.cached_property):
        return [value.func]
    wrapped = getattr(value, "__wrapped__", None)
    return [wrapped] if isinstance(wrapped, FunctionType) else []


def _empty(cached: Any) -> None:
    if hasattr(cached, "cache_clear"):
        cached.cache_clear()
    elif getattr(cached, "signatures", None):
        cached.recompile()  # numba takes global values as constants when it compiles.


def _words_in(code: CodeType) -> Iterator[str]:
    """Its names, and its strings too, since `getattr` takes one as a name."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _words_in(constant)
        elif isinstance(constant, str):
            yield constant


@functools.cache
def imports_own_modules(source: str) -> bool:
    """The first answer stands, or an import inside a function would count once it has run."""
    return any(name in sys.modules and not is_installed(name) for name in imported_by(source))


def imported_by(source: str) -> Iterator[str]:
    """The modules that this text imports, in its functions too."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module or ""


def is_installed(module_name: str | None) -> bool:
    """Whether a module is Python's own, this package, or one that pip has installed."""
    package = str(module_name).partition(".")[0]
    if package == "cirheston_cli" or package in sys.builtin_module_names:
        return True
    file = getattr(sys.modules.get(package), "__file__", None)
    if package == "__main__" or file is None:
        return False
    in_a_package_folder = {"site-packages", "dist-packages"}.intersection(Path(file).parts)
    return bool(in_a_package_folder) or Path(file).is_relative_to(sysconfig.get_path("stdlib"))
