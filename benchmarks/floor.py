"""The square-root floor: the time of one in-cache root, at the processor's full vector width."""

from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from benchmarks.timing import Trial, per
from cirheston_cli.core.tile import Floats, aligned_zeros

_VALUES, _PASSES, _WIDTH = 1024, 400_000, 8


@intrinsic
def _eight_roots(_: Any, source: Any, target: Any, at: Any) -> Any:
    """One 512-bit root. Left to itself, LLVM would use half that width on some processors."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = ir.VectorType(ir.DoubleType(), _WIDTH)
        arrays = (context.make_array(source)(context, builder, value) for value in values[:2])
        read, write = (
            builder.bitcast(builder.gep(array.data, [values[2]]), vector.as_pointer())
            for array in arrays
        )
        kind = ir.FunctionType(vector, [vector])
        root = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{_WIDTH}f64")
        builder.store(builder.call(root, [builder.load(read)]), write)
        return context.get_dummy_value()

    return numba.void(source, target, at), emit


@numba.njit
def _roots(source: Floats, target: Floats, passes: int) -> None:
    for _ in range(passes):
        for at in range(0, len(source), _WIDTH):
            _eight_roots(source, target, at)


def floor_trial(cores: int) -> Trial:
    """Seconds a step, if each step cost one root and the cores shared them perfectly."""
    # One allocation: two can collide in the cache, and a slow floor would flatter every ratio.
    source, target = aligned_zeros(2, _VALUES)
    source[:] = [0.01 + index / 7919 for index in range(_VALUES)]
    _roots(source, target, 1)
    return per(_VALUES * _PASSES * cores, lambda: _roots(source, target, _PASSES))
