"""A user's scheme or payoff, from a Python file or from functions."""

import difflib
import hashlib
import inspect
import logging
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from cirheston_cli.contracts.payoffs import ALIASES, PAYOFFS
from cirheston_cli.contracts.user_payoff import UserPayoff
from cirheston_cli.core.jit.inlining import names_used
from cirheston_cli.core.schemes import SCHEMES
from cirheston_cli.core.schemes.scheme import Scheme
from cirheston_cli.core.walk.stepper import compile_stepper
from cirheston_cli.inputs.names import normalised_name
from cirheston_cli.inputs.text import read_text
from cirheston_cli.problems import InputError, RunError
from cirheston_cli.study import values
from cirheston_cli.study.catalog import built_in, exists
from cirheston_cli.study.plugin_errors import compiler_failure, python_failure
from cirheston_cli.study.snapshot import snapshot

log = logging.getLogger(__name__)

Plugin = Scheme | UserPayoff

# What a scheme may define, with the arguments that each is called with.
_SCHEME = {
    "step": "u, w, h, m",
    "variance": "u, m",
    "log_price": "x, v, v_next, w, b, h, m",
    "undefined": "m",
    "order": "nu, quantity, norm, p",
}
_PAYOFF = {"payoff": "s, strike, m"}


def load_plugin(file: str | Path) -> Any:
    """Run a Python file, and return the scheme or the payoff that it defines.

    Give only files that you trust.

    Args:
        file: A file that defines `step(u, w, h, m)` or `payoff(s, strike, m)`, or the name of a
            shipped example.

    Returns:
        An object to list among a study's `schemes` or `payoffs`.

    >>> load_plugin("ninomiya-victoir").name
    'ninomiya-victoir'
    """
    path = Path(file)
    if not exists(path):
        shipped = built_in("plugins") | built_in("payoffs")
        path = {normalised_name(name): found for name, found in shipped.items()}.get(
            normalised_name(file), path
        )
    source = read_text(path, megabytes=1)
    defined = _executed(path, source)
    name = _name(path, defined.get("NAME", path.stem))
    description = (defined.get("__doc__") or "A plugin").strip().partition("\n")[0]
    if "step" in defined:
        _warn_of_unused(path, defined)
        return _scheme(path, source, name, description, _functions(path, defined, _SCHEME))
    if "payoff" in defined:
        return _payoff(path, source, name, description, _functions(path, defined, _PAYOFF))
    raise InputError(
        f"{path}: defines no function step({_SCHEME['step']}) or payoff({_PAYOFF['payoff']})"
    )


def make_scheme(
    step: Callable[..., float],
    name: str = "mine",
    *,
    variance: Callable[..., float] | None = None,
    log_price: Callable[..., float] | None = None,
    undefined: Callable[..., str | None] | None = None,
    order: Callable[..., float | None] | None = None,
) -> Scheme:
    """Compile plain functions into a scheme, as a plugin file would be. It works in a notebook.

    Args:
        step: `(u, w, h, m)`, the next state. `w` is the increment of W, and `m` the `Parameters`.
        name: What tables and figures call it.
        variance: `(u, m)`, the variance that a state stands for. Default: max(u, 0).
        log_price: `(x, v, v_next, w, b, h, m)`, the next log-price. Default: the Euler step.
        undefined: `(m)`, why the scheme does not apply to a model, or None if it does.
        order: `(nu, quantity, norm, p)`, the proved strong order, or None.

    Returns:
        A scheme to list among a study's `schemes`. It keeps the values that the functions' global
        names have now.

    >>> def step(u, w, h, m):
    ...     v = max(u, 0.0)
    ...     return u + m.kappa * (m.theta - v) * h + m.sigma * v**0.5 * w
    >>> make_scheme(step, name="my-euler")
    <Scheme my-euler>
    """
    given = dict(zip(_SCHEME, (step, variance, log_price, undefined, order), strict=True))
    functions = _functions("make_scheme", {k: f for k, f in given.items() if f}, _SCHEME)
    place = Path(functions["step"].__code__.co_filename)
    functions, source = snapshot(functions)
    return _scheme(place, source, _name("make_scheme", name), "A scheme of your own", functions)


def make_payoff(payoff: Callable[..., Any], name: str = "mine") -> UserPayoff:
    """Turn a NumPy function into a payoff, as a plugin file would be.

    Args:
        payoff: `(s, strike, m)`, one undiscounted amount for each path. `s` holds the prices on
            the fixing dates as [paths, fixings + 1], with s0 first.
        name: What tables and figures call it.

    Returns:
        A payoff to list among a study's `payoffs`.

    >>> def straddle(s, strike, m):
    ...     return abs(s[:, -1] - strike)
    >>> make_payoff(straddle, name="straddle").name
    'straddle'
    """
    functions, source = snapshot(_functions("make_payoff", {"payoff": payoff}, _PAYOFF))
    return _payoff("make_payoff", source, _name("make_payoff", name), "Your own payoff", functions)


def _kernel(source: str) -> str:
    return "plugin_" + hashlib.sha256(source.encode()).hexdigest()[:16]


def _executed(path: Path, source: str) -> dict[str, Any]:
    module = ModuleType(_kernel(source))
    module.__file__ = str(path)
    # dataclasses looks the module up. Left registered, it would be sent to workers by name alone.
    sys.modules[module.__name__] = module
    try:
        exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        raise python_failure(path, error) from None
    finally:
        sys.modules.pop(module.__name__, None)
    return vars(module)


def _scheme(
    path: Path, source: str, name: str, description: str, functions: dict[str, Any]
) -> Scheme:
    taken = ["all", *(word for s in SCHEMES.values() for word in (s.name, *s.aliases))]
    if normalised_name(name) in map(normalised_name, taken):
        raise InputError(f"{path}: {name} is a built-in scheme; give it another NAME")
    for declared in functions.keys() & {"undefined", "order"}:
        functions[declared] = _guarded(path, declared, functions[declared])
    scheme = Scheme(
        name=name,
        description=description,
        kernel=_kernel(source),
        orders_in_words="as the plugin declares" if "order" in functions else "none listed",
        source=source,
        **functions,
    )
    try:
        with warnings.catch_warnings(action="ignore"):
            compile_stepper(scheme)
    except RunError:
        raise
    except Exception as error:
        raise compiler_failure(path, error, scheme.step) from None
    return scheme


def _payoff(
    place: object, source: str, name: str, description: str, functions: dict[str, Any]
) -> UserPayoff:
    if normalised_name(name) in map(normalised_name, [*PAYOFFS, *ALIASES]):
        raise InputError(f"{place}: {name} is a built-in payoff; give it another NAME")
    function, kernel = functions["payoff"], _kernel(source)
    return UserPayoff(
        name, function=function, description=description, kernel=kernel, source=source
    )


def _name(place: object, name: object) -> str:
    try:
        return values.label(name)
    except InputError as error:
        raise InputError(f"{place}: NAME {error}") from None


def _functions(place: object, defined: dict[str, Any], wanted: dict[str, str]) -> dict[str, Any]:
    functions = {}
    for name in (name for name in wanted if name in defined):
        function = getattr(defined[name], "py_func", defined[name])  # it may be jitted already
        arguments = wanted[name]
        if not inspect.isfunction(function):
            raise InputError(f"{place}: {name} must be a function of ({arguments})")
        if function.__code__.co_argcount != arguments.count(",") + 1:
            line = function.__code__.co_firstlineno
            raise InputError(f"{place}, line {line}: {name} must take the arguments ({arguments})")
        functions[name] = function
    return functions


def _warn_of_unused(path: Path, defined: dict[str, Any]) -> None:
    """A misspelt function would silently give way to the default."""
    own = {
        name: value.__code__
        for name, value in defined.items()
        if inspect.isfunction(value) and value.__module__ == defined["__name__"]
    }
    called = {name for code in own.values() for name in names_used(code)}
    missing = {normalised_name(name): name for name in _SCHEME if name not in defined}
    for name in sorted(own.keys() - called - _SCHEME.keys()):
        if name in _PAYOFF:
            log.warning("%s: payoff is not used beside step; give it a file of its own.", path)
        elif near := difflib.get_close_matches(normalised_name(name), missing, n=1):
            log.warning("%s: %s is not used; did you mean %s?", path, name, missing[near[0]])


def _guarded(path: Path, name: str, declaration: Callable[..., Any]) -> Callable[..., Any]:
    """A declaration whose failure is the user's mistake, with its line."""

    def call(*arguments: Any) -> Any:
        try:
            answer = declaration(*arguments)
            if name == "order":
                return None if answer is None else float(answer)
            return str(answer) if answer else None
        except Exception as error:
            raise python_failure(path, error) from None

    return call
