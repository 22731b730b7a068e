"""A user's scheme or payoff, from a Python file or from functions."""

import copyreg
import difflib
import hashlib
import inspect
import logging
import pickle
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

from cirheston_cli.contracts.payoffs import ALIASES, PAYOFFS
from cirheston_cli.contracts.user_payoff import UserPayoff
from cirheston_cli.core.jit.inlining import names_used
from cirheston_cli.core.schemes import SCHEMES
from cirheston_cli.core.schemes.log_price import paired
from cirheston_cli.core.schemes.scheme import Scheme
from cirheston_cli.core.walk.stepper import compile_stepper
from cirheston_cli.inputs.names import is_among, normalised_name
from cirheston_cli.inputs.text import read_text
from cirheston_cli.problems import InputError, RunError, library_warnings_ignored
from cirheston_cli.study import values
from cirheston_cli.study.catalog import built_in, exists
from cirheston_cli.study.dependencies import dependencies
from cirheston_cli.study.plugin_errors import compiler_failure, python_failure
from cirheston_cli.study.snapshot import snapshot

log = logging.getLogger(__name__)

Plugin = Scheme | UserPayoff

# A plugin may define these functions, each with these arguments.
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
        by_name = {normalised_name(name): found for name, found in shipped.items()}
        path = by_name.get(normalised_name(file), path)
    source = read_text(path, megabytes=1)
    defined = _executed(path, source)
    name = _name(path, defined.get("NAME", path.stem))
    description = (defined.get("__doc__") or "A plugin").strip().partition("\n")[0]
    if "step" in defined:
        _warn_of_unused(path, defined)
        return _scheme(name, description, _functions(path, defined, _SCHEME), source, str(path))
    if "payoff" in defined:
        return _payoff(name, description, _functions(path, defined, _PAYOFF), source, str(path))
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
        names have now. An attribute, such as `config.DAMPING`, is read again for each run.

    >>> def step(u, w, h, m):
    ...     v = max(u, 0.0)
    ...     return u + m.kappa * (m.theta - v) * h + m.sigma * v**0.5 * w
    >>> make_scheme(step, name="my-euler")
    <Scheme my-euler>
    """
    given = dict(zip(_SCHEME, (step, variance, log_price, undefined, order), strict=True))
    defined = {key: function for key, function in given.items() if function}
    functions, source = snapshot(_functions("make_scheme", defined, _SCHEME))
    return _scheme(_name("make_scheme", name), "A scheme of your own", functions, source)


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
    return _payoff(_name("make_payoff", name), "Your own payoff", functions, source)


def scheme_as_of_now(scheme: Scheme) -> Scheme:
    """A user's scheme under the present values of all that it reads. Others stay as they are."""
    if not scheme.source:
        return scheme
    if scheme.paired_from:
        return paired(scheme_as_of_now(scheme.paired_from), scheme.name.rpartition("+")[2])
    kernel = _kernel([scheme.step, scheme.variance, scheme.log_price], scheme.source, scheme.file)
    if kernel != scheme.kernel:
        scheme = replace(scheme, kernel=kernel)
        _compile(scheme)
    return scheme


def payoff_as_of_now(payoff: UserPayoff) -> UserPayoff:
    """A user's payoff under the present values of all that it reads."""
    if not payoff.source:
        return payoff
    return replace(payoff, kernel=_kernel([payoff.function], payoff.source, payoff.file))


def _kernel(functions: Sequence[Any], source: str, file: str | None) -> str:
    """The name under which a plugin's compiled code and its stored sums are kept."""
    return _hashed(source + "\n".join(dependencies(functions, source, from_file=file is not None)))


def _hashed(text: str) -> str:
    return "plugin_" + hashlib.sha256(text.encode()).hexdigest()[:16]


def _executed(path: Path, source: str) -> dict[str, Any]:
    module = ModuleType(_hashed(source))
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
    name: str, description: str, functions: dict[str, Any], source: str, file: str | None = None
) -> Scheme:
    path = Path(file or functions["step"].__code__.co_filename)
    taken = ["all"]
    for scheme in SCHEMES.values():
        taken += [scheme.name, *scheme.aliases]
    if is_among(name, taken):
        raise InputError(f"{path}: {name} is a built-in scheme; give it another NAME")
    for declared in functions.keys() & {"undefined", "order"}:
        functions[declared] = _guarded(path, declared, functions[declared])
    unnamed = Scheme(
        name=name,
        description=description,
        kernel="",
        orders_in_words="as the plugin declares" if "order" in functions else "none listed",
        source=source,
        file=file,
        **functions,
    )
    return scheme_as_of_now(unnamed)


def _compile(scheme: Scheme) -> None:
    """Compile it now, so that a mistake in it is reported before anything runs."""
    try:
        with library_warnings_ignored():
            compile_stepper(scheme)
    except RunError:
        raise
    except Exception as error:
        path = Path(scheme.file or scheme.step.__code__.co_filename)
        raise compiler_failure(path, error, scheme.step) from None


def _payoff(
    name: str, description: str, functions: dict[str, Any], source: str, file: str | None = None
) -> UserPayoff:
    if is_among(name, [*PAYOFFS, *ALIASES]):
        place = file or "make_payoff"
        raise InputError(f"{place}: {name} is a built-in payoff; give it another NAME")
    function = functions["payoff"]
    unnamed = UserPayoff(
        name, function=function, description=description, kernel="", source=source, file=file
    )
    return payoff_as_of_now(unnamed)


def _name(place: object, name: object) -> str:
    try:
        return values.label(name)
    except InputError as error:
        raise InputError(f"{place}: NAME {error}") from None


def _functions(place: object, defined: dict[str, Any], wanted: dict[str, str]) -> dict[str, Any]:
    """Those of the wanted functions that are defined, if each takes the right arguments."""
    functions = {}
    for name, arguments in wanted.items():
        if name not in defined:
            continue
        function = getattr(defined[name], "py_func", defined[name])  # It may be jitted already.
        if not inspect.isfunction(function):
            raise InputError(f"{place}: {name} must be a function of ({arguments})")
        try:
            inspect.signature(function, follow_wrapped=False).bind(*arguments.split(","))
        except TypeError:
            where = f"{place}, line {function.__code__.co_firstlineno}"
            raise InputError(f"{where}: {name} must take the arguments ({arguments})") from None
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


def _pickled(plugin: Plugin) -> tuple[Any, ...]:
    """Python pickles a function by its name, and another process cannot import a plugin's."""
    import cloudpickle

    return _unpickled, (type(plugin), cloudpickle.dumps(vars(plugin)))


def _unpickled(kind: type[Plugin], fields: bytes) -> Plugin:
    return kind(**pickle.loads(fields))


copyreg.pickle(Scheme, _pickled)
copyreg.pickle(UserPayoff, _pickled)
