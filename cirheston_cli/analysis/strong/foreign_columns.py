"""Which columns of someone else's table hold the steps, the errors and their standard errors."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from cirheston_cli.core.schemes import SCHEMES
from cirheston_cli.inputs.names import normalised_name

_STEPS = {"n", "steps", "nsteps", "nt", "numsteps", "timesteps", "ntimesteps", "numberofsteps"}
_STEP_SIZES = {"dt", "h", "δt", "stepsize", "deltat", "timestep", "stepsizeh"}
_ERROR_WORDS = {"error", "errors", "err", "rmse", "bias", "mae"}
_STDERR_WORDS = {"se", "sem", "stderr", "stderror", "std", "standard"}
_OTHER_WORDS = {"rate", "order", "ratio", "log", "log2", "log10", "ci", "low", "high", "eoc", "var"}
_SCHEME_NAMES = {normalised_name(word) for s in SCHEMES.values() for word in (s.name, *s.aliases)}
_SCHEME_NAMES |= {"euler", "eulermaruyama", "em", "milstein"}


class Columns(NamedTuple):
    """The columns that the user names."""

    steps: str | None = None
    errors: tuple[str, ...] = ()
    by: tuple[str, ...] = ()


def steps_among(header: Sequence[str], named: Columns) -> list[str]:
    """Step counts before step sizes."""
    if named.steps:
        return named_among(header, [named.steps])
    return named_among(header, _STEPS) or named_among(header, _STEP_SIZES)


def is_step_size(name: str) -> bool | None:
    """None if the name does not say."""
    return (
        True
        if normalised_name(name) in _STEP_SIZES
        else False
        if normalised_name(name) in _STEPS
        else None
    )


def errors_among(header: Sequence[str], named: Columns) -> list[str]:
    if named.errors:
        found = named_among(header, named.errors)
        return found if len(found) >= len(set(map(normalised_name, named.errors))) else []
    worded = [
        name
        for name in header
        if _ERROR_WORDS & (words := set(_words(name)))
        and not words & (_STDERR_WORDS | _OTHER_WORDS)
    ]
    return named_among(header, ["error", "err"]) or worded or named_among(header, _SCHEME_NAMES)


def labels_of(errors: Sequence[str]) -> list[str]:
    """The columns' names without the word for error that they share: euler, of err_euler."""
    shared = _ERROR_WORDS.intersection(*map(_words, errors))
    pattern = rf"(?i)[\W_]*(?<![a-z])(?:{'|'.join(shared) or '$^'})(?![a-z])[\W_]*"
    labels = [re.sub(pattern, " ", name).strip(" ()") for name in errors]
    return labels if all(labels) and len(set(labels)) == len(labels) else list(errors)


def stderr_of(error: str, header: Sequence[str], alone: bool) -> str | None:
    def rest(name: str) -> set[str]:
        return set(_words(name)) - _ERROR_WORDS - _STDERR_WORDS

    # "std" alone is the standard deviation of the sample, not of its mean.
    found = [
        n for n in header if _STDERR_WORDS & set(_words(n)) and set(_words(n)) - rest(n) != {"std"}
    ]
    own = [
        n
        for n in found
        if rest(n) == rest(error) and (rest(n) or set(_words(error)) <= set(_words(n)))
    ]
    found = own or [name for name in found if alone and not rest(name)]
    return found[0] if len(found) == 1 else None


def named_among(header: Sequence[str], names: Sequence[str] | set[str]) -> list[str]:
    wanted = set(map(normalised_name, names))
    return [name for name in header if normalised_name(name) in wanted]


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z\d])(?=[A-Z])", " ", name[:200]).lower())
