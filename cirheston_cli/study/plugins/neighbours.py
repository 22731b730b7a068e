"""The modules that lie beside a plugin's file. It imports them as it would under `python FILE`."""

import hashlib
import importlib.util
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from importlib.machinery import PathFinder
from pathlib import Path

from cirheston_cli.study.plugins.snapshot import imported_by, is_installed

# The names of some modules, each with the hash of its file.
Neighbours = dict[str, str | None]

# These are the neighbours of each plugin's file, as they were when it last ran.
_of_a_file: dict[str, Neighbours] = {}
# A plugin's function may import a neighbour at any time, so these folders stay on `sys.path`.
_folders: list[str] = []
# These are the neighbours of the plugins that have come from another process.
_expected: Neighbours = {}


@contextmanager
def importable(plugin: Path, source: str) -> Iterator[None]:
    """A plugin's file runs within this block, and finds its neighbours as they are now."""
    folder = str(plugin.resolve().parent)
    # One may have been edited, or this plugin may have its own of the same name.
    _forget({name for neighbours in _of_a_file.values() for name in neighbours})
    sys.path[:] = [one for one in sys.path if one not in _folders]
    # An adapter may be named after the package that it imports.
    hides_a_module = PathFinder.find_spec(plugin.stem) is not None
    sys.path.insert(len(sys.path) if hides_a_module else 0, folder)
    known, wrote_no_bytecode = set(sys.modules), sys.dont_write_bytecode
    # Python would not notice an edit that comes within a second of a neighbour's bytecode.
    sys.dont_write_bytecode = True
    try:
        yield
        names = (sys.modules.keys() - known) | (set(imported_by(source)) - known)
        _of_a_file[str(plugin)] = {name: _hash(name) for name in names if _lies_in(folder, name)}
    finally:
        sys.dont_write_bytecode = wrote_no_bytecode or bool(of(str(plugin)))
        # From here on the folder comes late, so that none of its files hides a module of ours.
        with suppress(ValueError):
            sys.path.remove(folder)
        if folder not in sys.path:
            _folders[:] = dict.fromkeys([folder, *_folders])
        sys.path += _folders


def of(file: str | None) -> Neighbours:
    return _of_a_file.get(file or "", {})


def first_unlike(neighbours: Neighbours) -> str | None:
    """The name of one that an import here and now would not find, or would find otherwise."""
    importlib.invalidate_caches()
    return next((name for name in sorted(neighbours) if _hash(name) != neighbours[name]), None)


def expect(neighbours: Neighbours) -> None:
    """A worker outlives its runs, and may have imported these before they were edited."""
    if any(_expected.get(name, now) != now for name, now in neighbours.items()):
        _forget(neighbours)
    _expected.update(neighbours)


def _forget(names: Iterable[str]) -> None:
    for name in names:
        # An extension module cannot be loaded twice.
        if str(getattr(sys.modules.get(name), "__file__", "")).endswith(".py"):
            sys.modules.pop(name, None)
    importlib.invalidate_caches()


def _file_of(name: str) -> Path | None:
    with suppress(ImportError, ValueError):
        if (spec := importlib.util.find_spec(name)) and spec.has_location and spec.origin:
            return Path(spec.origin)
    return None


def _lies_in(folder: str, name: str) -> bool:
    package = name.partition(".")[0]
    if not package or is_installed(package) or not PathFinder.find_spec(package, [folder]):
        return False
    return bool((file := _file_of(name)) and file.is_relative_to(folder))


def _hash(name: str) -> str | None:
    with suppress(OSError):
        if file := _file_of(name):
            return hashlib.sha256(file.read_bytes().replace(b"\r\n", b"\n")).hexdigest()
    return None
