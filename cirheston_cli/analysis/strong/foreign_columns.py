"""Which columns of someone else's table hold the steps, the errors and their standard errors."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from cirheston_cli.core.schemes import SCHEMES
from cirheston_cli.inputs.names import normalised_name

STEP_COUNTS = ("steps", "nsteps", "nt", "numsteps", "timesteps", "ntimesteps", "numberofsteps", "n")
_STEPS = {*STEP_COUNTS, "stepsperyear"}
_STEP_SIZES = {"dt", "h", "δt", "stepsize", "deltat", "timestep", "stepsizeh"}
_ERROR_WORDS = {"error", "errors", "err", "rmse", "bias", "mae"}
_STDERR_WORDS = {"se", "sem", "stderr", "stderror", "std", "standard"}
_OTHER_WORDS = {"rate", "order", "ratio", "log", "log2", "log10", "ci", "low", "high", "eoc", "var"}
_TIME_WORDS = {"seconds", "secs", "sec", "s", "time", "runtime", "cpu", "wall", "elapsed", "run"}
_TIME_WORDS |= {"cputime", "walltime"}
# A text column with such a word in its name tells series apart, whatever their grids.
_SERIES_WORDS = {"set", "case", "scenario", "series", "experiment", "product", "payoff", "option"}
_SCHEME_NAMES = {normalised_name(word) for s in SCHEMES.values() for word in (s.name, *s.aliases)}
_SCHEME_NAMES |= {"euler", "eulermaruyama", "em", "milstein"}


class Columns(NamedTuple):
    """The columns that the user names."""

    steps: str | None = None
    errors: tuple[str, ...] = ()
    by: tuple[str, ...] = ()


def steps_among(header: Sequence[str], named: Columns) -> list[str]:
    """The columns of step counts, or if there are none, those of step sizes."""
    if named.steps:
        return named_among(header, [named.steps])
    return named_among(header, _STEPS) or named_among(header, _STEP_SIZES)


def is_step_size(name: str) -> bool | None:
    """None if the name does not say."""
    if normalised_name(name) in _STEP_SIZES:
        return True
    if normalised_name(name) in _STEPS:
        return False
    return None


def errors_among(header: Sequence[str], named: Columns) -> list[str]:
    """A column called error; or those with a word for it; or those named after schemes."""
    if named.errors:
        found = named_among(header, named.errors)
        return found if len(found) >= len(set(map(normalised_name, named.errors))) else []
    worded = [name for name in header if looks_like_errors(name)]
    of_schemes = [name for name in header if _names_a_scheme(name)]
    return named_among(header, ["error", "err"]) or worded or of_schemes


def _names_a_scheme(name: str) -> bool:
    """As Euler does, or Euler strong."""
    return re.sub(r"^(strong|weak)|(strong|weak)$", "", normalised_name(name)) in _SCHEME_NAMES


def told_apart(header: Sequence[str]) -> list[str]:
    """Where several columns are called stderr, each takes the name of the column before it."""
    counts = Counter(header)
    return [
        f"{before} {name}" if counts[name] > 1 and _words(name) & _STDERR_WORDS else name
        for before, name in zip(["", *header], header, strict=False)
    ]


def labels_of(errors: Sequence[str]) -> list[str]:
    """The columns' names without the word for error that they share: euler, of err_euler."""
    labels = list(errors)
    if shared := _ERROR_WORDS.intersection(*map(_words, errors)):
        whole_word = rf"(?<![a-z])(?:{'|'.join(shared)})(?![a-z])"
        labels = [re.sub(rf"(?i)[\W_]*{whole_word}[\W_]*", " ", name) for name in errors]
    labels = [label.strip(" ()") for label in labels]
    are_distinct = all(labels) and len(set(labels)) == len(labels)
    return labels if are_distinct else list(errors)


def stderr_of(error: str, header: Sequence[str], alone: bool) -> str | None:
    """The column with the standard errors of `error`. `alone` says that no other holds errors."""
    own, unspecific = [], []
    for name in header:
        words = _words(name)
        # "std" alone is the standard deviation of the sample, not of its mean.
        if not words & _STDERR_WORDS or words - _subject(name) == {"std"}:
            continue
        if _subject(name) == _subject(error) and (_subject(name) or _words(error) <= words):
            own.append(name)
        if alone and not _subject(name):
            unspecific.append(name)
    found = own or unspecific
    return found[0] if len(found) == 1 else None


def seconds_of(error: str, header: Sequence[str]) -> str | None:
    """The column with the times of `error`: its own, as euler_seconds, or else a shared one."""
    timed = [name for name in header if _words(name) & (_TIME_WORDS - {"s", "run"})]
    for subject in (_subject(error), set()):
        found = [name for name in timed if _words(name) - _TIME_WORDS == subject]
        if len(found) == 1:
            return found[0]
    return None


def looks_like_errors(name: str) -> bool:
    words = _words(name)
    return bool(words & _ERROR_WORDS) and not words & (_STDERR_WORDS | _OTHER_WORDS)


def names_series(name: str) -> bool:
    return bool(_words(name) & _SERIES_WORDS)


def _subject(name: str) -> set[str]:
    """The words that say what an error is of: euler, in euler_std_error."""
    return _words(name) - _ERROR_WORDS - _STDERR_WORDS


def named_among(header: Sequence[str], names: Sequence[str] | set[str]) -> list[str]:
    wanted = set(map(normalised_name, names))
    return [name for name in header if normalised_name(name) in wanted]


def _words(name: str) -> set[str]:
    spaced = re.sub(r"(?<=[a-z\d])(?=[A-Z])", " ", name[:200])
    return set(re.findall(r"[^\W_]+", spaced.lower()))
