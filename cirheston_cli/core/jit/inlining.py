"""Makes a plain Python function, and the helpers that it calls, ready to be compiled."""

import math
from collections.abc import Callable, Iterator
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.extending import is_jitted

from cirheston_cli.core.jit import vector_math
from cirheston_cli.core.jit.compiler import inlined, rebind

# A step may call the functions of the built-in schemes as if they were its own.
_BUILT_IN_SCHEMES = "cirheston_cli.core.schemes"
# A number near the subnormal range is scaled up by 2 to this power before its logarithm is taken.
_SCALE_BITS = 100


def names_used(code: CodeType) -> Iterator[str]:
    """The global and attribute names in a function, and in those nested in it."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from names_used(constant)


def is_helper(value: object, of: Callable[..., Any]) -> bool:
    """Whether the value is a function that is compiled along with `of`."""
    if not isinstance(value, FunctionType):
        return False
    module = str(value.__module__)
    return module == str(of.__module__) or module.startswith(_BUILT_IN_SCHEMES)


def with_names_mapped(function: Any, new_value: Callable[[Any], Any], seen: dict[Any, Any]) -> Any:
    """A copy of the function, in which each global and closed-over value is replaced.

    The copy is entered in `seen` before it is filled in, so that a function may call itself.
    """
    old_cells = function.__closure__ or ()
    new_cells = tuple(CellType() for _ in old_cells)
    copy = rebind(function, function.__qualname__, new_cells or None)
    seen[function] = copy
    for name in set(names_used(function.__code__)) & function.__globals__.keys():
        copy.__globals__[name] = new_value(function.__globals__[name])
    for new, old in zip(new_cells, old_cells, strict=True):
        new.cell_contents = new_value(old.cell_contents)
    return copy


def inlined_with_helpers(
    function: Any, swaps: dict[int, Any], seen: dict[Any, Any], jitted_too: bool = False
) -> Any:
    """`swaps` has replacements for modules and functions, by the identity of each.

    They are made in a function that the user has jitted only if `jitted_too` is set.
    """

    def prepared(value: Any) -> Any:
        if is_helper(value, function):
            return inlined_with_helpers(value, swaps, seen, jitted_too)
        if jitted_too and is_jitted(value):
            return inlined_with_helpers(value.py_func, swaps, seen, jitted_too)
        return swaps.get(id(value), value)

    if function not in seen:
        copy = inlined(with_names_mapped(function, prepared, seen))
        for name, built_in in (("max", max), ("min", min)):
            copy.__globals__.setdefault(name, prepared(built_in))
    return seen[function]


@inlined
def _exp(x: float) -> float:
    return vector_math.exp(float(x))


@inlined
def _log(x: float) -> float:
    """Like the C library's, also for zero, subnormal, negative and infinite numbers."""
    is_tiny = x < 1e-300
    scaled = x * 2.0**_SCALE_BITS if is_tiny else float(x)
    log_of_scale = _SCALE_BITS * math.log(2) if is_tiny else 0.0
    value = vector_math.log(scaled) - log_of_scale
    if_not_positive = -math.inf if x == 0 else math.nan
    value = value if x > 0 else if_not_positive
    return math.inf if x == math.inf else value


def swapping(replacements: dict[ModuleType, dict[str, Any]]) -> dict[int, Any]:
    """A step reaches a function either through its module or by its own name, so both change."""
    swaps = {}
    for module, functions in replacements.items():
        swaps[id(module)] = copy = ModuleType(module.__name__)
        vars(copy).update(vars(module) | functions)
        swaps |= {id(getattr(module, name)): new for name, new in functions.items()}
    return swaps


# The C library's exp and log give way to ones that can be vectorised.
VECTORISED = swapping({module: {"exp": _exp, "log": _log} for module in (math, np)})
