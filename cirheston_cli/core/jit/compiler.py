"""Turns plain functions into machine code, and caches it where it cannot go stale.

numba's cache notices an edit only in the file that defines a kernel, not in its helpers.
So the cache folder is named after a hash of the whole core.
"""

import functools
import hashlib
import logging
import os
import shutil
import threading
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from cirheston_cli.problems import RunError

Function = TypeVar("Function", bound=Callable[..., Any])

log = logging.getLogger(__name__)

# Only fused multiply-adds are allowed. Full fastmath would drop the NaNs that mark a diverged path.
_OPTIONS: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy"}
_lock = threading.RLock()
# This process keeps each kernel that it has compiled or loaded here, by name.
compiled: dict[str, Any] = {}


def inlined(function: Function) -> Function:
    """Mark a helper that kernels call. It is compiled into them, and not callable from Python."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.extending.register_jitable(**options, **_OPTIONS)(function))


def kernel(function: Function) -> Function:
    """Compile a function for Python to call, at its first call and for the types of that call.

    The compiled function releases the interpreter's lock, so threads can run it side by side.
    """

    def call(*arguments: Any) -> Any:
        def build(cache: bool) -> Any:
            signature = tuple(numba.typeof(argument) for argument in arguments)
            options = {"cache": cache, "nogil": True, "no_cfunc_wrapper": True, **_OPTIONS}
            return numba.njit([signature], **options)(function)

        return _compile_once(function.__qualname__, build, cache=True)(*arguments)

    return cast(Function, call)


def specialise(
    template: Callable[..., Any],
    signature: Any,
    name: str,
    parts: Callable[[], dict[str, Any]],
    cache: bool,
) -> Any:
    """Compile `template` as a C function, with `parts()` in place of the globals that it names.

    A closure would be plainer, but numba's cache never recognises one.
    """

    def build(cache: bool) -> Any:
        copy = rebind(template, f"{template.__name__}_{name}")
        copy.__globals__.update(parts())
        return numba.cfunc(signature, cache=cache, **_OPTIONS)(copy)

    return _compile_once(name, build, cache)


@functools.cache
def source_hash() -> str:
    """Identify the source of the core and of the payoffs, and so the sums that they give."""
    return hash_of_files("core/**/*.py", "contracts/*payoff*.py")


def hash_of_files(*patterns: str) -> str:
    """A short hash of those files of the package that match, whatever their line ends."""
    digest = hashlib.sha256()
    package = Path(__file__).parents[2]
    for path in sorted(path for pattern in patterns for path in package.glob(pattern)):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


def rebind(function: Callable[..., Any], name: str, closure: Any = None) -> FunctionType:
    """A copy of the function, with globals of its own."""
    cells = closure or function.__closure__
    copy = FunctionType(
        function.__code__, dict(function.__globals__), name, function.__defaults__, cells
    )
    copy.__qualname__, copy.__module__ = name, function.__module__
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy


def _compile_once(name: str, build: Callable[[bool], Any], cache: bool) -> Any:
    # This is asked before the lock, so that no thread waits while another compiles something else.
    if name in compiled:
        return compiled[name]
    if getattr(numba.config, "DISABLE_JIT", False):
        raise RunError("cirheston needs numba's compiler; unset NUMBA_DISABLE_JIT.")
    with _lock:
        if name not in compiled:
            compiled[name] = _build_with_cache(build) if cache else build(False)
        return compiled[name]


def _build_with_cache(build: Callable[[bool], Any]) -> Any:
    folder = _cache_folder()
    with event.install_listener("numba:run_pass", _ANNOUNCER):
        if folder is None:
            return build(False)
        config: Any = numba.config
        users_folder, config.CACHE_DIR = config.CACHE_DIR, str(folder)
        try:
            return build(True)
        except Exception:
            # A damaged cache or a full disk costs a compilation, not the run.
            shutil.rmtree(folder, ignore_errors=True)
            return build(False)
        finally:
            config.CACHE_DIR = users_folder


def _cache_folder() -> Path | None:
    """The folder for this version of the core, or None if it cannot be written to."""
    try:
        folder = _cache_root() / "cirheston" / f"{source_hash()}-numba{numba.__version__}"
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None


def _cache_root() -> Path:
    for variable in ("CIRHESTON_CACHE", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        if os.environ.get(variable):
            return Path(os.environ[variable])
    return Path.home() / ".cache"


class _Announcer(event.Listener):  # type: ignore[misc]
    """Explains the pause, once, when numba starts to compile rather than load."""

    announced = False

    def on_start(self, _: Any) -> None:
        if not self.announced:
            self.announced = True
            log.info("Compiling kernels for this machine; later runs reuse them.")

    def on_end(self, _: Any) -> None:
        pass


_ANNOUNCER = _Announcer()
