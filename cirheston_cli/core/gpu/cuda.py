"""An NVIDIA GPU, through numba-cuda."""

import functools
import importlib.metadata
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numba
import numpy as np

from cirheston_cli.core.gpu.device import GpuFailed, NoGpu, NotCompiled, Thread
from cirheston_cli.core.jit.compiler import compile_once, inlined, rebind
from cirheston_cli.core.tile import LANES, Floats

# Each kernel's copy of `_kernel` has its own values for these names.
cuda: Any = None
thread: Any = None

# A walk takes at most this share of the free memory, and no more bytes than still gain speed.
_MEMORY_SHARE, _MOST_BYTES = 0.5, 2**33
_EXTRA = "pip install '.[cuda]' in a checkout of cirheston"
_OLDER = "A V100 or an older card, or a driver for CUDA 12, needs the extra cuda12 in place of cuda"


def _kernel(columns: int, arguments: tuple[Any, ...]) -> None:
    third, second = cuda.blockIdx.x // columns, cuda.blockIdx.x % columns
    thread(np.int64(cuda.blockIdx.y), second, third, np.int64(cuda.threadIdx.x), *arguments)


def kernel_of(its_thread: Thread) -> Any:
    """A plain function for numba-cuda to compile. A block of its threads is a tile."""
    copy = rebind(_kernel, its_thread.__name__)
    copy.__globals__.update(thread=its_thread, cuda=importlib.import_module("numba.cuda"))
    return copy


@functools.cache
def the_gpu() -> "Cuda":
    """The first one that this process sees."""
    try:
        version = importlib.metadata.version("numba-cuda")
        library = importlib.import_module("numba.cuda")
    except ImportError:
        raise NoGpu(f"--device cuda needs an NVIDIA GPU and the cuda extra: {_EXTRA}") from None
    if not library.is_available():
        raise NoGpu(
            "--device cuda found no GPU that it can use. Install NVIDIA's driver and the cuda "
            f"extra ({_EXTRA}), or use --device cpu"
        )
    try:
        with _failures_reported():
            gpu = Cuda(library, version)
            # A card or a driver that is too old shows only when a kernel is built and started.
            gpu.launch(_nothing, (1, 1, 1), 0)
            gpu.wait()
    except GpuFailed as failure:
        message = f"--device cuda found a GPU that it cannot use ({failure.cause}). {_OLDER}"
        raise NoGpu(message, failure.cause) from failure
    return gpu


@inlined
def _nothing(first: int, second: int, third: int, lane: int, argument: int) -> None:
    pass


class Cuda:
    def __init__(self, library: Any, version: str) -> None:
        self._cuda, self._lock = library, threading.Lock()
        # The check of one tile and the coarsest levels are small launches by design.
        numba.config.CUDA_LOW_OCCUPANCY_WARNINGS = 0
        context = library.current_context()
        name = getattr(context.device, "name", "a simulated GPU")
        self.name: str = name.decode() if isinstance(name, bytes) else name
        # Like each kind of processor, each kind of card has its own compiled kernels.
        capability = getattr(context.device, "compute_capability", ())
        self._target = f"cuda{version}-sm{''.join(map(str, capability))}"
        self.memory = int(min(_MEMORY_SHARE * context.get_memory_info().free, _MOST_BYTES))

    @contextmanager
    def taken(self) -> Iterator[None]:
        with self._lock, _failures_reported():
            yield

    def empty(self, *shape: int) -> Any:
        return self._cuda.device_array(shape)

    def upload(self, array: Any) -> Any:
        return self._cuda.to_device(np.ascontiguousarray(array))

    def download(self, array: Any) -> Floats:
        return np.asarray(array.copy_to_host())

    def launch(
        self, thread: Thread, extents: tuple[int, int, int], *arguments: Any, cache: bool = True
    ) -> None:
        def build(cache: bool) -> Any:
            signature = numba.int64, numba.typeof(arguments)
            try:
                return self._cuda.jit(signature, cache=cache)(kernel_of(thread))
            except Exception as error:
                raise NotCompiled(str(error).partition("\n")[0]) from error

        compiled = compile_once(f"{self._target}-{thread.__name__}", build, cache)
        rows, columns, tiles = extents
        compiled[(columns * tiles, rows), LANES](columns, arguments)

    def wait(self) -> None:
        self._cuda.synchronize()


@contextmanager
def _failures_reported() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        # The driver's errors have several classes, which differ between versions.
        is_the_drivers = type(error).__module__.startswith(("numba.cuda", "cuda."))
        if is_the_drivers or isinstance(error, NotCompiled):
            raise GpuFailed(str(error)) from error
        raise
