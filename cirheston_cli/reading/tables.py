"""Finds a table's header, matches its columns by their names, and reads their cells."""

import itertools
import logging
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from cirheston_cli.problems import NOTE, InputError, Problem, listed, shown
from cirheston_cli.reading import numbers
from cirheston_cli.reading.names import is_among, normalised_name, words
from cirheston_cli.reading.sheets import EMPTY, TOP_LINES, Rows, RowTest, Sheet, cell_at, sheets_in

log = logging.getLogger(__name__)

MAX_COLUMNS = 1000

STEP_COUNTS = ("steps", "nsteps", "nt", "numsteps", "timesteps", "ntimesteps", "numberofsteps", "n")

_MOST_PROBLEMS = 100
_TOTALS = ("total", "totals", "grand total", "sum")
_INFINITE = {"inf", "+inf", "infinity", "∞"}
_STDERR = re.compile(r"\b(se|s e|sem|sterr|(st|std|standard) ?err(ors?)?)\b")
# A column with such a word in its name comments on its row, and does not say what the row is of.
_REMARKS = {"note", "notes", "remark", "remarks", "comment", "comments", "status"}
# Nor do numbers that were worked out from the row, or that say how it was sampled.
_FIGURES = {"price", "pv", "exact", "analytic", "analytical", "closed", "reference", "ref", "true"}
_FIGURES |= {"bias", "error", "err", "rmse", "diff", "z", "iv", "implied", "ci", "low", "high"}
_FIGURES |= {"lower", "upper", "std", "stderr", "se", "rate", "order", "ratio", "eoc", "slope"}
_FIGURES |= {"paths", "samples", "seed", "seconds", "time", "runtime", "elapsed", "ms", "dt"}
# A count of the rows has no name, or one of these. An index may as well be SPX or NDX.
_COUNTERS = {"unnamed", "0", "id", "index", "row"}

Parser = Callable[[Any], Any]


class Columns(NamedTuple):
    """The columns that the user names."""

    steps: str | None = None
    errors: Sequence[str] = ()
    stderrs: Sequence[str] = ()
    by: Sequence[str] = ()
    ignored: Sequence[str] = ()


class Table(NamedTuple):
    """A column is known by its position, since names may repeat."""

    place: str
    sheet: str
    header: list[str]
    rows: Rows
    # These stand above the header.
    titles: Rows

    def named(self, name: str, option: str) -> int:
        """The column that the user names."""
        if not (found := columns_named(self.header, [name])):
            raise InputError(
                f"{self.place}: {option} names no column: {shown(name)}. "
                f"It has: {listed(list(filter(None, self.header)), 20)}."
            )
        return found[0]

    def usual(self, role: str, names: Iterable[str]) -> int | None:
        """The column with the first of these names that any has."""
        found = columns_named(self.header, names)
        if found and len(columns_named(self.header, [self.header[found[0]]])) > 1:
            raise InputError(f"{self.place}: two columns stand for {role}; keep one, and one table")
        return found[0] if found else None

    def without(self, columns: Sequence[int]) -> "Table":
        def kept(row: list[str]) -> list[str]:
            return [cell for column, cell in enumerate(row) if column not in columns]

        rows = {line: kept(row) for line, row in self.rows.items()}
        return self._replace(header=kept(self.header), rows=rows)

    def cells(self, column: int) -> list[str]:
        return [cell_at(row, column) for row in self.rows.values()]

    def holds_numbers(self, column: int) -> bool:
        return all(
            map(numbers.is_number, set(map(str.lower, self.cells(column))) - EMPTY - _INFINITE)
        )

    def others(self, used: Iterable[int]) -> list[int]:
        """The columns that hold anything, but for these."""
        unused = set(range(len(self.header))).difference(used)
        return [column for column in sorted(unused) if any(self.cells(column))]

    def may_tell_rows_apart(self, column: int) -> bool:
        """Whether it differs between rows, for a reason that its name does not give."""
        name, cells = set(words(self.header[column])), self.cells(column)
        is_a_count = name <= _COUNTERS and len(set(cells)) == len(cells)
        is_a_figure = (is_a_count or name & _FIGURES) and self.holds_numbers(column)
        return len(set(cells)) > 1 and not (is_a_figure or name & _REMARKS)

    def names(self, columns: Iterable[int]) -> str:
        return listed([self.header[column] or f"column {column + 1}" for column in columns], 30)

    def say_left_out(self, columns: Sequence[int]) -> None:
        if columns:
            log.log(NOTE, "%s: left out the columns %s.", self.place, self.names(columns))

    def read(
        self, columns: Mapping[str, int], parsers: Mapping[str, Parser], labels: Iterable[str] = ()
    ) -> pd.DataFrame:
        """These columns under their roles, indexed by line. One without a parser stays text."""
        texts = {role: self.cells(column) for role, column in columns.items()}
        texts |= {role: list(filled_down(texts[role])) for role in labels if role in texts}
        parsed = [role for role in texts if role in parsers]
        mark = numbers.decimal_mark(itertools.chain(*(texts[role] for role in parsed)))
        problems = []
        for role in parsed:
            for row, line in enumerate(self.rows):
                try:
                    texts[role][row] = parsers[role](numbers.settled(texts[role][row], mark))
                except InputError as error:
                    problems.append(Problem(f"{self.place}, line {line}: {role}: {error}"))
                if len(problems) > _MOST_PROBLEMS:
                    break
        if problems:
            raise InputError(*problems)
        return pd.DataFrame(texts, index=list(self.rows))


def tables_in(
    source: Path | Sheet, is_header: RowTest, wanted: str, ignored: Sequence[str] = ()
) -> list[Table]:
    """The table of each sheet that has one. `wanted` says what a header has, for a refusal."""
    sheets = [source] if isinstance(source, Sheet) else sheets_in(source, is_header)
    tables, left_out = [], []
    for sheet in sheets:
        if (line := header_line(sheet.rows, is_header)) is not None:
            tables.append(_table_under(sheet, line, ignored))
        elif sheet.rows or sheet.is_hidden:
            left_out.append(f"the {'hidden ' * sheet.is_hidden}sheet {sheet.name}")
    place = source.place if isinstance(source, Sheet) else source
    if not tables:
        rows = (row for sheet in sheets for row in itertools.islice(sheet.rows.values(), TOP_LINES))
        widest = max(([cell for cell in row if cell] for row in rows), key=len, default=[])
        has = listed(widest, 20) or "nothing"
        raise InputError(f"{place}: found no header row with {wanted}. It has: {has}.")
    if left_out:
        log.log(NOTE, "%s: left out %s.", place, listed(left_out, 12))
    return tables


def header_line(rows: Rows, is_header: RowTest) -> int | None:
    top = itertools.islice(rows.items(), TOP_LINES)
    return next((line for line, row in top if is_header(row)), None)


def columns_named(header: Sequence[str], names: Iterable[str]) -> list[int]:
    """In the order of the names, and in any letter case."""
    positions: dict[str, list[int]] = {}
    for column, name in enumerate(header):
        positions.setdefault(normalised_name(name.lstrip("#")), []).append(column)
    return [column for name in names for column in positions.pop(normalised_name(name), [])]


def names_a_stderr(name: str) -> bool:
    """`std` alone is the standard deviation of a sample, and not of its mean."""
    return bool(_STDERR.search(" ".join(words(name))))


def filled_down(labels: Sequence[str]) -> Sequence[str]:
    """Where each label is written once, it holds for the cells below it, as a merged cell does."""
    is_repeated = any(above and above == label for above, label in itertools.pairwise(labels))
    if is_repeated or 2 * labels.count("") < len(labels):
        return labels
    above = ""
    return [above := label or above for label in labels]


def figure(cell: str) -> float:
    """Any number of a table. An empty one is NaN."""
    if cell.lower() in EMPTY:
        return math.nan
    return math.inf if cell.lower() in _INFINITE else numbers.real(cell)


def body(place: str, header: list[str], rows: Rows) -> Rows:
    """The rows without comments and a last row of totals. None may be longer than the header."""
    rows = {n: row for n, row in rows.items() if not row[0].startswith("#") or _is_a_record(row)}
    totals = [line for line, row in rows.items() if is_among(row[0], _TOTALS)]
    if len(rows) > 1 and totals == [max(rows)]:
        log.warning("%s, line %s: a row of totals is left out.", place, totals[0])
        del rows[totals[0]]
    if long := [line for line, row in rows.items() if any(row[len(header) :])]:
        raise InputError(f"{place}, line {long[0]}: has more cells than the header")
    return rows


def _is_a_record(row: list[str]) -> bool:
    """A name may begin with #, as a comment does."""
    return any(map(numbers.is_number, row[1:]))


def _table_under(sheet: Sheet, header_line: int, ignored: Sequence[str]) -> Table:
    place, header = sheet.place, sheet.rows[header_line]
    if len(header) > MAX_COLUMNS:
        raise InputError(f"{place}: has more columns than the limit of {MAX_COLUMNS:,}")
    rows = {line: row for line, row in sheet.rows.items() if line > header_line}
    for line in [line for line, row in rows.items() if row == header]:
        # Files that were joined repeat their header at once. A gap may hide a heading.
        if line - 1 not in sheet.rows:
            text = "a second table begins; make one of both, with a column that tells them apart"
            raise InputError(f"{place}, line {line}: {text}")
        del rows[line]
    rows = body(place, header, rows)
    between = range(min(rows, default=0), max(rows, default=0))
    if headings := [
        n for n in sheet.rows if n in between and n not in rows and sheet.rows[n] != header
    ]:
        text = "a comment may set the rows below it apart; remove it, or make it a column"
        raise InputError(f"{place}, line {headings[0]}: {text}")
    titles = {line: row for line, row in sheet.rows.items() if line < header_line}
    if lines := [line for line, row in titles.items() if _is_a_record(row)]:
        log.log(NOTE, "%s: left out the numbers above the header, from line %s.", place, lines[0])
    if len(rows) > 1 and not re.search(r"(?<!\w)\d", " ".join(rows[first := min(rows)])):
        log.warning("%s, line %s: a row without numbers is left out.", place, first)
        del rows[first]
    if not rows:
        raise InputError(f"{place}: has a header but no rows")
    table = Table(place, sheet.name, [header[0].lstrip("# "), *header[1:]], rows, titles)
    for name in [name for name in ignored if not columns_named(header, [name])]:
        log.warning("%s: has no column %s to ignore.", place, name)
    return table.without(columns_named(header, ignored)) if ignored else table
