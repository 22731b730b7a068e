"""Brings anyone's table of errors into the shape of errors.csv."""

import logging
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from cirheston_cli.core.schemes import SCHEMES
from cirheston_cli.problems import NOTE, InputError
from cirheston_cli.questions.errors.errors import SERIES, OfAnError
from cirheston_cli.questions.errors.power_law import FEWEST_LEVELS
from cirheston_cli.questions.errors.rates import complete
from cirheston_cli.reading import numbers
from cirheston_cli.reading.names import is_among, normalised_name, words
from cirheston_cli.reading.tables import (
    STEP_COUNTS,
    Columns,
    Table,
    columns_named,
    figure,
    filled_down,
    names_a_stderr,
    tables_in,
)
from cirheston_cli.remarks import General, Remarks
from cirheston_cli.study.consistency.faults import Limit

log = logging.getLogger(__name__)

_TEXTS = ("model", "scheme", "quantity", "norm", "note", "base_model", "varied", "reference_scheme")
_FIGURES = ("feller", "proved", "paths")
# In someone else's table, these names may mean something else.
_OUR_FIGURES = ("level", "p", "dt", "value", "reference_N")
# A step size with one digit may be off by this factor.
_ROUNDED_SIZE = 1.2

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
# Fits and checks go by these remarks on an error. To reword one, keep its old words readable too.
_READ_BACK = (General.DIVERGED, *Limit, OfAnError.ROUNDING, OfAnError.HEAVY_TAILS)


def _count(cell: str) -> float:
    """A whole number such as 1,024, or else a mean count."""
    with suppress(InputError):
        return float(numbers.whole(cell))
    return figure(cell)


_PARSERS = dict.fromkeys((*_FIGURES, *_OUR_FIGURES, "error", "stderr", "seconds"), figure)
_PARSERS["N"] = _count


def read_errors(path: Path, named: Columns = Columns()) -> pd.DataFrame:  # noqa: B008
    def is_header(row: list[str]) -> bool:
        return bool(steps_among(row, named) and errors_among(row, named))

    wanted = (
        f"the columns {named.steps or 'N or dt'} and {', '.join(named.errors) or 'error'}; "
        "name them with --steps-column and --error-column"
    )
    tables, found = tables_in(path, is_header, wanted, named.ignored), []
    for table in tables:
        errors = _long_form(table, named)
        if len(tables) > 1:
            errors = _labelled(errors, table.sheet, ("model", "model"))
        found.append(complete(in_one_spelling(standard_names(errors)), f"{table.place}, line"))
    # A table's count of paths only scales its times. A run's would also decide what is checked.
    return pd.concat(found).rename(columns={"paths": "timed_paths"})


def _long_form(table: Table, named: Columns) -> pd.DataFrame:
    """One error to a row, with all that tells its series apart in the scheme and the model."""
    errors = errors_among(table.header, named)
    shared = _shared_columns(table, errors, named)
    stderrs = stderrs_of(errors, table, named)
    names = labels_of([table.header[column] for column in errors])
    pieces, used = [], set(shared.values())
    # Each column of errors becomes rows of its own, labelled with the column's name.
    for error, name in zip(errors, names, strict=True):
        seconds = seconds_of(error, table)
        found = {"error": error, "stderr": stderrs.get(error), "seconds": seconds}
        own = {role: column for role, column in found.items() if column is not None}
        used.update(own.values())
        piece = table.read(shared | own, _PARSERS, labels=("model", "scheme", "quantity", "norm"))
        pieces.append(_labelled(piece, name, ("scheme", "quantity")) if errors[1:] else piece)
    long_form = pd.concat(pieces)

    series = [shared[role] for role in SERIES if role in shared]
    grids = pieces[0]["N" if "N" in shared else "dt"]
    for column in _labels(table, series, used, grids, named):
        cells, name = filled_down(table.cells(column)), table.names([column])
        cells = [f"{name}={cell}" if numbers.is_number(cell) else cell for cell in cells]
        long_form = _labelled(long_form, cells * len(errors), ("scheme", "model"))
        used.add(column)

    left_out = table.others(used)
    more = [column for column in left_out if looks_like_errors(table.header[column])]
    if more and not named.errors:
        text = "%s: left out %s; --error-column takes them as errors."
        log.warning(text, table.place, table.names(more))
        left_out = [column for column in left_out if column not in more]
    table.say_left_out(left_out)
    return long_form


def _shared_columns(table: Table, errors: list[int], named: Columns) -> dict[str, int]:
    """Under the names that errors.csv has, the columns that hold for all errors of a row."""
    steps = steps_among(table.header, named)
    if not (steps and errors):
        raise InputError(f"{table.place}: --ignore-column leaves no steps, or no errors")
    for role, found in (("the steps", steps), ("error", errors)):
        for one in found:
            table.usual(role, [table.header[one]])
    name, *more = (table.header[column] for column in steps)
    if not named.steps:
        more += _sizes_that_disagree(table, steps[0])
    if more:
        text = f"{name} and {more[0]} could both be the steps; give --steps-column"
        raise InputError(f"{table.place}: {text}")
    is_ours = table.names(errors).lower() == "error" and not (named.steps or named.errors)
    if not is_ours:
        text = "%s: took %s as the steps, and %s as errors."
        log.log(NOTE, text, table.place, name, table.names(errors))
    # Under another name, a step size shows by being written like 0.25, 1e-3 or 1/64.
    is_a_size = is_among(name, SIZES) or (
        not is_among(name, COUNTS)
        and any(re.match(r"0?[.,]|.*([eE]-|/)", cell) for cell in table.cells(steps[0]))
    )
    columns = {"dt" if is_a_size else "N": steps[0]}
    for role in (*_TEXTS, *_FIGURES, *(_OUR_FIGURES if is_ours else ())):
        column = table.usual(role, [role, "method"] if role == "scheme" else [role])
        if column is None or column in (*steps, *errors):
            continue
        if role in _TEXTS or table.holds_numbers(column):
            columns[role] = column
    return columns


def _sizes_that_disagree(table: Table, steps: int) -> Iterator[str]:
    """N may count the paths. If it counts the steps, N times dt is T, which rows share."""
    for size in set(columns_named(table.header, SIZES)) - {steps}:
        if table.holds_numbers(size) and len(table.rows) > 1:
            both = table.read({"N": steps, "dt": size}, _PARSERS)
            maturities = (both["N"] * both["dt"]).dropna().sort_values()
            if (maturities > _ROUNDED_SIZE * maturities.shift()).sum() >= len(table.rows) - 1:
                yield table.header[size]


def _labels(
    table: Table, known: list[int], used: set[int], grids: "pd.Series[float]", named: Columns
) -> Iterator[int]:
    """The further columns that tell series apart. `known` are those that do so far."""
    by = [table.named(name, "--by") for name in named.by]
    labels = (filled_down(table.cells(column)) for column in known)
    series = list(zip([""] * len(table.rows), *labels, strict=True))
    for column in [*by, *table.others([*used, *by])]:
        cells = map(without_spelling, filled_down(table.cells(column)))
        finer = list(zip(series, cells, strict=True))
        # A `rate` may be a result or an interest rate. Grids that start again show the second.
        is_a_label = column in by or (
            _makes_series(finer)
            and (table.may_tell_rows_apart(column) or _start_again(grids, series))
        )
        if is_a_label and column not in known:
            series = [(*so_far, cell) for so_far, cell in finer]
            way_out = "" if column in by else "; --ignore-column fits them as one"
            text = "%s: the column %s tells series apart%s."
            log.log(NOTE, text, table.place, table.names([column]), way_out)
            yield column


def _start_again(grids: "pd.Series[float]", series: Sequence[Any]) -> bool:
    """Whether the grids of some series neither only rise nor only fall, in the table's order."""
    of_each = grids.reset_index(drop=True).groupby(pd.Series(series))
    return not all(one.is_monotonic_increasing or one.is_monotonic_decreasing for _, one in of_each)


def _makes_series(rows: Sequence[tuple[Any, str]]) -> bool:
    """Whether a column is a label. Each row has its series so far, and its cell in that column."""
    sizes: dict[Any, list[int]] = {}
    for (series, _), size in Counter(rows).most_common():
        sizes.setdefault(series, []).append(size)
    # A word that rows share is a label. Numbers and gaps also recur by chance, so it takes more.
    are_words = all(re.match(r"[^\d.+−-]", cell) for _, cell in rows)
    least = (2, 1) if are_words else (FEWEST_LEVELS, FEWEST_LEVELS)
    return any(len(s) > 1 and s[0] >= least[0] and s[1] >= least[1] for s in sizes.values())


def _labelled(table: pd.DataFrame, labels: Any, columns: tuple[str, str]) -> pd.DataFrame:
    """The labels go into the first of these columns that is free, or else are added to the last."""
    column = next((name for name in columns if name not in table), None)
    if column:
        return table.assign(**{column: labels})
    return table.assign(**{columns[-1]: (table[columns[-1]] + " " + labels).str.strip()})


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
        gap = r"(?:[^\w()\[\]{}]|_)*"
        labels = [re.sub(f"(?i){gap}{whole_word}{gap}", " ", name) for name in errors]
    # Brackets go only in pairs: those that are now empty, and those around the whole label.
    labels = [" ".join(re.sub(r"[(\[{] [)\]}]", "", label).split()) for label in labels]
    labels = [re.sub(r"^[(\[{]([^()\[\]{}]*)[)\]}]$", r"\1", label).strip() for label in labels]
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


def standard_names(table: pd.DataFrame) -> pd.DataFrame:
    """Undo a change of letter case, or a stray full stop, in words that have a fixed spelling."""
    for column in {"quantity", "norm", "note", "varied"}.intersection(table):
        table[column] = table[column].str.normalize("NFKC").str.lower().str.rstrip(".")
    if "scheme" in table:
        known = {normalised_name(name): name for name in SCHEMES}
        table["scheme"] = [known.get(normalised_name(name), name) for name in table["scheme"]]
    return table


def without_spelling(name: str) -> str:
    """A label without its letter case, its spacing and a full stop at its end."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")


def in_one_spelling(table: pd.DataFrame) -> pd.DataFrame:
    """Names that differ only in spelling are one, unless each has an error on the same grid."""
    keys = [name for name in (*SERIES, "N", "dt") if name in table]
    for column in ("scheme", "model"):
        if column in table:
            first: dict[str, str] = {}
            names = [first.setdefault(without_spelling(name), name) for name in table[column]]
            merged = table.assign(**{column: names})
            if merged.duplicated(keys).sum() == table.duplicated(keys).sum():
                table = merged
    return table


def with_remarks(errors: pd.DataFrame) -> pd.DataFrame:
    """The table with what its notes say, as data. This is the one place that reads a note."""
    known = {str(status()).lower(): (status(),) for status in _READ_BACK}
    opening = str(General.OMITS(""))

    def read(text: str) -> Remarks:
        own, omits, omitted = text.partition(opening)
        remarks = known.get(own.removesuffix("; ").lower(), ())
        return (*remarks, General.OMITS(omitted)) if omits else remarks

    texts = errors["note"].fillna("") if "note" in errors else [""] * len(errors)
    return errors.assign(
        remarks=pd.Series([read(str(text)) for text in texts], dtype=object).to_numpy()
    )
