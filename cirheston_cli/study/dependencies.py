"""Finds what a user's functions depend on that their text does not show.

`Terms.cap`, `config.DAMPING` and a helper under `lru_cache` can all change while the text stays the
same. Their present values are therefore part of a plugin's identity. Installed packages are taken
as fixed.
"""

import ast
import functools
import inspect
import sys
import sysconfig
import weakref
from collections.abc import Iterator, Sequence
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

from cirheston_cli.core.jit.inlining import is_helper
from cirheston_cli.study.snapshot import binding, bytecode_digest, is_copied, values_read

# An object can be called or indexed without these names appearing in any code.
_IMPLIED_NAMES = {"__call__", "__getitem__"}

# Each cache of a user's helper is noted here, with the values under which it was last filled.
_filled_under: weakref.WeakKeyDictionary[Any, list[str]] = weakref.WeakKeyDictionary()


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
