"""Which columns of someone's table hold the steps, the errors, their noise and their times."""

import re
from collections.abc import Sequence

from cirheston_cli.core.schemes import SCHEMES
from cirheston_cli.inputs.names import normalised_name, words
from cirheston_cli.inputs.tables import STEP_COUNTS, Columns, Table, columns_named, names_a_stderr
from cirheston_cli.problems import InputError

COUNTS = (*STEP_COUNTS, "stepsperyear")
SIZES = ("dt", "h", "Δt", "stepsize", "deltat", "timestep", "stepsizeh")
_PLAIN_WORDS = {"error", "errors", "err"}
_ERROR_WORDS = _PLAIN_WORDS | {"rmse", "bias", "mae"}
_STDERR_WORDS = {"se", "s", "e", "sem", "sterr", "stderr", "stderror", "st", "std", "standard"}
_OTHER_WORDS = {"rate", "order", "ratio", "log", "log2", "log10", "ci", "low", "high", "eoc", "var"}
_TIME_WORDS = {"seconds", "secs", "sec", "time", "runtime", "cpu", "wall", "elapsed", "cputime"}
_TIME_WORDS |= {"walltime"}
_SCHEME_NAMES = {normalised_name(word) for s in SCHEMES.values() for word in (s.name, *s.aliases)}
_SCHEME_NAMES |= {"euler", "eulermaruyama", "em", "milstein"}


def steps_among(header: Sequence[str], named: Columns) -> list[int]:
    """The columns of step counts, or if there are none, those of step sizes."""
    if named.steps:
        return columns_named(header, [named.steps])
    return sorted(columns_named(header, COUNTS) or columns_named(header, SIZES))


def errors_among(header: Sequence[str], named: Columns) -> list[int]:
    """A column called error; or those with a word for it; or those named after schemes."""
    if named.errors:
        are_all_there = all(columns_named(header, [name]) for name in named.errors)
        return columns_named(header, named.errors) if are_all_there else []
    taken = columns_named(header, named.stderrs)
    header = ["" if column in taken else name for column, name in enumerate(header)]
    worded = [column for column, name in enumerate(header) if looks_like_errors(name)]
    of_schemes = [column for column, name in enumerate(header) if _names_a_scheme(name)]
    # SE is a scheme too, but not where it is repeated, or is written small after another.
    of_schemes = [
        column
        for column in of_schemes
        if not names_a_stderr(header[column])
        or not (
            header.count(header[column]) > 1
            or (header[column] == "se" and column - 1 in of_schemes)
        )
    ]
    return columns_named(header, ["error", "err"]) or worded or of_schemes


def looks_like_errors(name: str) -> bool:
    found = set(words(name))
    return bool(found & _ERROR_WORDS) and not (
        found & (_OTHER_WORDS | {"std"}) or names_a_stderr(name)
    )


def labels_of(errors: Sequence[str]) -> list[str]:
    """The columns' names without the word for error that they share: euler, of err_euler."""
    labels = list(errors)
    if shared := _ERROR_WORDS.intersection(*map(words, errors)):
        whole_word = rf"(?<![a-z])(?:{'|'.join(shared)})(?![a-z])"
        labels = [re.sub(rf"(?i)[\W_]*{whole_word}[\W_]*", " ", name) for name in errors]
    labels = [label.strip(" ()") for label in labels]
    are_distinct = all(labels) and len(set(labels)) == len(labels)
    return labels if are_distinct else list(errors)


def stderrs_of(errors: Sequence[int], table: Table, named: Columns) -> dict[int, int]:
    """For each column of errors, that of its standard errors, if it has one."""
    if named.stderrs:
        found = [table.named(name, "--stderr-column") for name in named.stderrs]
        if len(found) not in (1, len(errors)):
            text = f"give --stderr-column once, or once for each of {table.names(errors)}"
            raise InputError(f"{table.place}: {text}")
        return dict(zip(errors, found * len(errors), strict=False))
    header, strays = table.header, []
    own: dict[int, int] = {}
    for column in table.others(errors):
        if not names_a_stderr(header[column]):
            continue
        owner = _owner(column, header)
        if owner is not None and owner in errors and owner not in own:
            own[owner] = column
        elif owner is None or not (
            looks_like_errors(header[owner]) or _names_a_scheme(header[owner])
        ):
            strays.append((column, owner))
    if len(errors) == 1 and not own and [owner for _, owner in strays] == [None]:
        return {errors[0]: strays[0][0]}
    # Without their noise, errors that are nothing else would get a rate.
    if strays and (lacking := [column for column in errors if column not in own]):
        raise InputError(
            f"{table.place}: {table.names(column for column, _ in strays)} may hold the standard "
            f"errors of {table.names(lacking)}; give --stderr-column, or else --ignore-column"
        )
    return own


def seconds_of(error: int, table: Table) -> int | None:
    """The column with the times of `error`: its own, as euler_seconds, or else a shared one."""
    timed = {
        column: set(words(name)) - _TIME_WORDS - {"s", "run"}
        for column, name in enumerate(table.header)
        if _TIME_WORDS.intersection(words(name))
    }
    for subject in (set(words(table.header[error])) - _ERROR_WORDS, set()):
        found = [column for column in timed if timed[column] == subject]
        if len(found) == 1:
            return found[0] if table.holds_numbers(found[0]) else None
    return None


def _owner(stderr: int, header: Sequence[str]) -> int | None:
    """The column that it is named after. Of several with one name, each follows its own."""
    if header.count(header[stderr]) > 1:
        return stderr - 1
    subject = set(words(header[stderr])) - _STDERR_WORDS
    others = [(c, set(words(name))) for c, name in enumerate(header) if name and c != stderr]
    for unsaid in (_PLAIN_WORDS, _ERROR_WORDS):
        owners = [column for column, said in others if said - unsaid == subject - unsaid]
        if len(owners) == 1:
            return owners[0]
    return None


def _names_a_scheme(name: str) -> bool:
    """As Euler does, or Euler strong."""
    return re.sub(r"^(strong|weak)|(strong|weak)$", "", normalised_name(name)) in _SCHEME_NAMES
