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

Function = TypeVar("Function", bound=Callable[..., Any])

log = logging.getLogger(__name__)

# Fused multiply-adds only: full fastmath would drop the NaNs that mark a diverged path.
_OPTIONS: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy"}
_lock = threading.RLock()
compiled: dict[str, Any] = {}  # the kernels of this process, by name


def inlined(function: Function) -> Function:
    """Mark a helper that kernels call. It is compiled into them, and not callable from Python."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.extending.register_jitable(**options, **_OPTIONS)(function))


def inlined_with_helpers(function: Function, seen: dict[Any, Any] | None = None) -> Function:
    """Like `inlined`, for an undecorated function and the functions of its file that it calls."""
    seen = {} if seen is None else seen
    if function not in seen:
        seen[function] = copy = _rebind(function, function.__qualname__)
        for name in function.__code__.co_names:
            helper = function.__globals__.get(name)
            if isinstance(helper, FunctionType) and helper.__module__ == function.__module__:
                copy.__globals__[name] = inlined_with_helpers(helper, seen)
        inlined(copy)
    return cast(Function, seen[function])


def kernel(function: Function) -> Function:
    """For Python to call, always with the same types. It releases the interpreter's lock."""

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
    parts: dict[str, Any],
    cache: bool,
) -> Any:
    """Compile `template` as a C function, with `parts` in place of the globals that it names.

    A closure would be plainer, but numba's cache never recognises one.
    """

    def build(cache: bool) -> Any:
        copy = _rebind(template, f"{template.__name__}_{name}")
        copy.__globals__.update({key: inlined_with_helpers(part) for key, part in parts.items()})
        return numba.cfunc(signature, cache=cache, **_OPTIONS)(copy)

    return _compile_once(name, build, cache)


@functools.cache
def source_hash() -> str:
    """Identifies the core's source, and so the numbers that it computes."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


def _rebind(function: Callable[..., Any], name: str) -> FunctionType:
    copy = FunctionType(
        function.__code__,
        dict(function.__globals__),
        name,
        function.__defaults__,
        function.__closure__,
    )
    copy.__qualname__ = name
    return copy


def _compile_once(name: str, build: Callable[[bool], Any], cache: bool) -> Any:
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
    try:
        root = os.environ.get("CIRHESTON_CACHE") or os.environ.get("NUMBA_CACHE_DIR")
        root_path = Path(root or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"))
        folder = root_path / "cirheston" / f"{source_hash()}-numba{numba.__version__}"
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None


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
