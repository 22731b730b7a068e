"""Turns plain functions into machine code, each when it is first needed, and keeps it on disk.

numba's cache notices an edit only in the file that defines a kernel, not in its helpers. So the
cache folder is named after a hash of the whole core. numba also runs whatever machine code it
finds there, so each kernel has a folder of its own with a checksum of its files. And when two kinds
of processor write to one index at once, it can pair the name of one with the code of the other. So
each kind has its own folders. Processes that need the same new kernel take turns, by a lock.
"""

import functools
import hashlib
import logging
import os
import shutil
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock
from llvmlite import binding as llvm
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from cirheston_cli.problems import RunError

Function = TypeVar("Function", bound=Callable[..., Any])

log = logging.getLogger(__name__)

# Only fused multiply-adds are allowed. Full fastmath would drop the NaNs that mark a diverged path.
_OPTIONS: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy"}
# A step or a logarithm is a long chain of operations, each of which waits for the last. With this
# many vectors side by side, the processor has other work meanwhile. LLVM would choose one.
VECTORS_AT_ONCE = 4
_CHECKSUM_FILE = "checksum"
# A kernel takes seconds. A process that holds its lock for longer may have been suspended.
_PATIENCE_SECONDS = 60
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
        return _c_function(function, signature, cache, VECTORS_AT_ONCE)

    return int(compile_once(function.__qualname__, build, cache=True).address)


def specialise(
    template: Callable[..., Any],
    signature: Any,
    name: str,
    parts: Callable[[], dict[str, Any]],
    cache: bool,
    vectors: int = VECTORS_AT_ONCE,
) -> Any:
    """Compile `template` as a C function, with `parts()` in place of the globals that it names.

    A closure would be plainer, but numba's cache never recognises one.
    """

    def build(cache: bool) -> Any:
        copy = rebind(template, f"{template.__name__}_{name}")
        copy.__globals__.update(parts())
        return _c_function(copy, signature, cache, vectors)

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


def _c_function(function: Callable[..., Any], signature: Any, cache: bool, vectors: int) -> Any:
    """All of these loop over the lanes of a tile, so their loops are interleaved."""
    # numba cannot mark a single loop, so LLVM's option is set for as long as this compiles.
    with global_compiler_lock:
        llvm.set_option("", f"-force-vector-interleave={vectors}")
        try:
            return numba.cfunc(signature, cache=cache, **_OPTIONS)(function)
        finally:
            llvm.set_option("", "-force-vector-interleave=0")


def compile_once(name: str, build: Callable[[bool], Any], cache: bool) -> Any:
    """`build` is told whether numba may use its cache."""
    # This is asked before the lock, so that no thread waits while another compiles something else.
    if name in compiled:
        return compiled[name]
    if getattr(numba.config, "DISABLE_JIT", False):
        raise RunError("cirheston needs numba's compiler; unset NUMBA_DISABLE_JIT.")
    with _lock:
        if name not in compiled:
            compiled[name] = _load_or_build(name, build) if cache else build(False)
        return compiled[name]


class _Announcer(event.Listener):  # type: ignore[misc]
    """Explains the pause, once, when numba starts to compile rather than load."""

    announced = False

    def on_start(self, _: Any = None) -> None:
        self.say("later runs reuse them")

    def say(self, outlook: str) -> None:
        if not self.announced:
            self.announced = True
            log.info("Compiling kernels for this machine; %s.", outlook)

    def on_end(self, _: Any) -> None:
        pass


_ANNOUNCER = _Announcer()


def _load_or_build(name: str, build: Callable[[bool], Any]) -> Any:
    """Only one thread may be in here."""
    folder = _folder_of(name)
    # numba would turn from a folder that it cannot write to, and use one beside the source.
    if folder and _is_sealed(folder) and os.access(folder, os.W_OK):
        return _with_the_cache(folder, build)
    with ExitStack() as stack:
        if not (folder and _made_ready(folder, stack)):
            why = "their cache is locked or cannot be written to"
            _ANNOUNCER.say(f"{why}, so to keep them, set CIRHESTON_CACHE to another folder")
            return build(False)
        # numba-cuda tells no listener, so a kernel that was not on disk is announced here.
        _ANNOUNCER.on_start()
        return _with_the_cache(folder, build)


def _made_ready(folder: Path, stack: ExitStack) -> bool:
    """Wait for any process that is compiling into the folder, and empty it unless it is sound."""
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        stack.enter_context(FileLock(f"{folder}.lock", timeout=_PATIENCE_SECONDS))
        if not _is_sealed(folder):
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
    except (OSError, NotImplementedError):
        return False
    return os.access(folder, os.W_OK)


def _with_the_cache(folder: Path, build: Callable[[bool], Any]) -> Any:
    config: Any = numba.config
    users_folder, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        with event.install_listener("numba:run_pass", _ANNOUNCER):
            built = build(True)
    except Exception:
        # A full disk costs a compilation, not the run.
        shutil.rmtree(folder, ignore_errors=True)
        return build(False)
    finally:
        config.CACHE_DIR = users_folder
    with suppress(OSError):
        if not _is_sealed(folder):
            (folder / _CHECKSUM_FILE).write_bytes(_checksum(folder))
    return built


def _folder_of(name: str) -> Path | None:
    """None if the user has no home."""
    try:
        return _root() / "cirheston" / f"{source_hash('core')}-{_target()}" / name
    except RuntimeError:
        return None


def is_missing(function: Callable[..., Any]) -> bool:
    """Whether this kernel has yet to be compiled into the cache."""
    folder = _folder_of(function.__qualname__)
    return function.__qualname__ not in compiled and bool(folder and not _is_sealed(folder))


def _target() -> str:
    """Names the compiler, and the processor and instructions that it compiles for."""
    processor = repr(cpu_target.target_context.codegen().magic_tuple())
    return f"numba{numba.__version__}-{hashlib.sha256(processor.encode()).hexdigest()[:12]}"


def _is_sealed(folder: Path) -> bool:
    try:
        return (folder / _CHECKSUM_FILE).read_bytes() == _checksum(folder)
    except OSError:
        return False


def _checksum(folder: Path) -> bytes:
    digest = hashlib.sha256()
    for path in _numba_files(folder):
        digest.update(path.read_bytes())
    return digest.hexdigest().encode()


def _numba_files(folder: Path) -> list[Path]:
    """numba writes an index, and a file of code for each signature."""
    return sorted(folder.glob("*/*.nb[ic]"))


def _root() -> Path:
    for variable in ("CIRHESTON_CACHE", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        if os.environ.get(variable):
            return Path(os.environ[variable])
    return Path.home() / ".cache"
