"""Turns plain functions into machine code, each when it is first needed."""

import functools
import hashlib
import logging
import threading
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding as llvm
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

from cirheston_cli.core.jit.cache import load_or_build
from cirheston_cli.problems import RunError

Function = TypeVar("Function", bound=Callable[..., Any])

log = logging.getLogger(__name__)

# Only fused multiply-adds are allowed. Full fastmath would drop the NaNs that mark a diverged path.
_OPTIONS: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy"}
# A step or a logarithm is a long chain of operations, each of which waits for the last. With this
# many vectors side by side, the processor has other work meanwhile. LLVM would choose one.
_VECTORS_AT_ONCE = 4
_lock = threading.RLock()
# This process keeps each kernel that it has compiled or loaded here, by name.
compiled: dict[str, Any] = {}


def inlined(function: Function) -> Function:
    """Mark a helper that kernels call. It is compiled into them, and not callable from Python."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.extending.register_jitable(**options, **_OPTIONS)(function))


def kernel(function: Function) -> Function:
    """Compile a function for Python to call, at its first call and for the types of that call.

    The compiled function releases the interpreter's lock, so threads can run it side by side. It
    cannot make arrays, which spares it the counting of references to every view that it takes.
    """

    def call(*arguments: Any) -> Any:
        def build(cache: bool) -> Any:
            signature = tuple(numba.typeof(argument) for argument in arguments)
            options = {"cache": cache, "nogil": True, "no_cfunc_wrapper": True, **_OPTIONS}
            return numba.njit([signature], _nrt=False, **options)(function)

        return compile_once(function.__qualname__, build, cache=True)(*arguments)

    return cast(Function, call)


def address_of(function: Callable[..., None], *examples: Any) -> int:
    """Compile a function for a kernel to call with `run_address`, for arguments like these.

    Unlike an inlined helper, it then costs nothing to a run that does not need it.
    """

    def build(cache: bool) -> Any:
        signature = numba.void(*map(numba.typeof, examples))
        return _c_function(function, signature, cache)

    return int(compile_once(function.__qualname__, build, cache=True).address)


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
        return _c_function(copy, signature, cache)

    return compile_once(name, build, cache)


@functools.cache
def source_hash(folder: str = "") -> str:
    """Identify all source in this folder of the package, whatever its line ends."""
    paths = sorted((Path(__file__).parents[2] / folder).rglob("*.py"))
    assert paths, folder
    digest = hashlib.sha256()
    for path in paths:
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


def _c_function(function: Callable[..., Any], signature: Any, cache: bool) -> Any:
    """All of these loop over the lanes of a tile, so their loops are interleaved."""
    # numba cannot mark a single loop, so LLVM's option is set for as long as this compiles.
    with global_compiler_lock:
        llvm.set_option("", f"-force-vector-interleave={_VECTORS_AT_ONCE}")
        try:
            return numba.cfunc(signature, cache=cache, **_OPTIONS)(function)
        finally:
            llvm.set_option("", "-force-vector-interleave=0")


def compile_once(name: str, build: Callable[[bool], Any], cache: bool) -> Any:
    # This is asked before the lock, so that no thread waits while another compiles something else.
    if name in compiled:
        return compiled[name]
    if getattr(numba.config, "DISABLE_JIT", False):
        raise RunError("cirheston needs numba's compiler; unset NUMBA_DISABLE_JIT.")
    with _lock:
        if name not in compiled:
            compiled[name] = _build_with_cache(name, build) if cache else build(False)
        return compiled[name]


def _build_with_cache(name: str, build: Callable[[bool], Any]) -> Any:
    with event.install_listener("numba:run_pass", _ANNOUNCER):
        # numba-cuda sends no such event, so a kernel that is not on disk is announced as well.
        return load_or_build(source_hash("core"), name, build, _ANNOUNCER.on_start)


class _Announcer(event.Listener):  # type: ignore[misc]
    """Explains the pause, once, when numba starts to compile rather than load."""

    announced = False

    def on_start(self, _: Any = None) -> None:
        if not self.announced:
            self.announced = True
            log.info("Compiling kernels for this machine; later runs reuse them.")

    def on_end(self, _: Any) -> None:
        pass


_ANNOUNCER = _Announcer()
