"""What results are made from: a run or anyone's table of errors, or a part of either."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any, Self

import pandas as pd

from cirheston_cli.display.answer import Answer
from cirheston_cli.display.data_formats import as_csv, with_notes
from cirheston_cli.display.view import STEP_SIZE, STEPS, Only, View
from cirheston_cli.earlier.format_1 import as_it_was_answered
from cirheston_cli.problems import InputError, RunError, shown
from cirheston_cli.questions.common import as_named, flaw_cautions, omission_sentences, only_these
from cirheston_cli.questions.errors.error_file import read_errors, with_remarks
from cirheston_cli.questions.errors.question import of_errors
from cirheston_cli.questions.question import Fit, Question
from cirheston_cli.reading.names import is_among, look_up
from cirheston_cli.reading.tables import Columns
from cirheston_cli.remarks import General, among
from cirheston_cli.runner.reader import read_run
from cirheston_cli.runs import manifest as manifests
from cirheston_cli.runs.files import holds
from cirheston_cli.study import values
from cirheston_cli.study.catalog import exists
from cirheston_cli.study.lookup import find_scheme
from cirheston_cli.study.model_file import picked
from cirheston_cli.study.plan import MAIN, Run
from cirheston_cli.study.study import NO_WINDOW

_MOST_NAMES_OFFERED = 30
# Each of these files stands for the run's folder that it lies in.
_OF_A_RUN = (manifests.NAME, "bias.csv", "advice.csv", "price.csv", "verdict.csv")
# A higher power of N would be a slip of the hand, and might overflow.
_HIGHEST_ORDER = 10
# Every row has a value in these columns, while only strong errors have a quantity, a norm and a p.
_OF_A_PAIR = ("model", "scheme")

# Each name that may be asked for in a column has the values that it means.
Names = dict[str, list[str]]


@dataclass(frozen=True)
class OfARun:
    question: Question
    run: Run
    only: Only = field(default_factory=dict)

    @property
    def home(self) -> Path | None:
        return self.run.folder

    def answer(self, fit: Fit) -> Answer:
        """The question's own, with what holds for any run."""
        question, run = self.question, self.run
        if fit and run.study.grids:
            raise InputError(f"--fit {NO_WINDOW}")
        found = question.answer(run, fit)
        if self.only and found.narrowed:
            found = found.narrowed(self.only)
        warnings = [*run.provisos, *question.forewarnings(run.plan, fit), *flaw_cautions(run)]
        basis = f"This rests on {run.paths:,} paths." if MAIN in run.samples else ""
        return replace(
            found,
            subject=found.subject or run.study.name,
            attributes={"study": run.study, **found.attributes},
            cautions=[*warnings, *found.cautions],
            notes=[*(question.notes(run.plan) if question.notes else ()), *found.notes],
            provisos=run.provisos,
            omissions=omission_sentences(run.plan.base_models),
            basis=found.basis or basis,
        )

    @cached_property
    def errors(self) -> pd.DataFrame | None:
        found: pd.DataFrame | None = self.answer(None).get("errors")
        return found

    def names(self, column: str) -> Names:
        pairs = self.run.plan.pairs
        if column == "scheme":
            return {pair.scheme.name: [pair.scheme.name] for pair in pairs}
        if column != "model":
            return _stated_by(self.errors, column)
        names: Names = {}
        for case, *_ in pairs:
            # In a sweep, the name of the base model means all its variants.
            for name in filter(None, (case.base.name, case.family, case.model.name)):
                names.setdefault(name, []).append(case.model.name)
        return names

    def narrowed(self, only: Only) -> Self:
        plan, only = self.run.plan, {**self.only, **only}
        if only.keys() & _OF_A_PAIR:
            models = only.pop("model", {pair.case.model.name for pair in plan.pairs})
            plan = plan.showing(models, only.pop("scheme", self.names("scheme")))
            if not plan.pairs:
                raise InputError("none of these schemes ran on these models")
        return replace(self, run=replace(self.run, plan=plan), only=only)


@dataclass(frozen=True)
class OfATable:
    errors: pd.DataFrame
    file: Path
    run = None

    @property
    def home(self) -> Path:
        return self.file.parent

    def answer(self, fit: Fit) -> Answer:
        omitted = dict.fromkeys(among(chain(*self.errors["remarks"]), General.OMITS))
        omissions = [f"By the table's notes, {remark}." for remark in omitted]
        return replace(of_errors(self.errors, fit), subject=self.file.name, omissions=omissions)

    def names(self, column: str) -> Names:
        if column == "scheme":
            return {name: [name] for name in self.errors["scheme"]}
        if column != "model":
            return _stated_by(self.errors, column)
        return {
            str(name): list(rows["model"])
            for key in ("model", "base_model")
            if key in self.errors
            for name, rows in self.errors.groupby(key, sort=False)
        }

    def narrowed(self, only: Only) -> Self:
        return replace(self, errors=only_these(self.errors, only))


Source = OfARun | OfATable


def open_source(path: Path, columns: Columns = Columns()) -> Source:  # noqa: B008
    """A run's folder, finished or not, or a table of errors."""
    if path.name in _OF_A_RUN and exists(path) and exists(path.parent / manifests.NAME):
        path = path.parent
    if not exists(path / manifests.NAME) and exists(path / "errors.csv"):
        path /= "errors.csv"
    if exists(path) and path.is_dir():
        return _open_folder(path)
    errors = read_errors(path, columns)
    errors.attrs = {"fit": None}
    with suppress(InputError, RunError):
        run = _open_folder(path.parent) if "reference_N" in errors else None
        if run and (own := run.errors) is not None:
            # A run's own table stands for the run. An edited one gets its covariances and window.
            if columns == Columns() and holds(path, as_csv(with_notes(own))):
                return run
            errors.attrs = own.attrs
    return OfATable(with_remarks(errors), path)


def _open_folder(path: Path) -> OfARun:
    question, run = read_run(path)
    return OfARun(as_it_was_answered(question, run), run)


def selected(
    sources: Sequence[Source], wanted: Mapping[str, Any], pick: Sequence[str] = ()
) -> list[Source]:
    """Only the rows that have one of the wanted names in each column."""
    # The pairs come first, so that no errors are computed for the others.
    of_pairs = {column: wanted[column] for column in _OF_A_PAIR}
    others = {column: wanted[column] for column in ("quantity", "norm", "p")}
    return _narrowed(_narrowed(sources, of_pairs, pick), others)


def _narrowed(
    sources: Sequence[Source], wanted: Mapping[str, Any], pick: Sequence[str] = ()
) -> list[Source]:
    """A name need only be in one of the sources.

    One that has none of the models or schemes keeps its own, and so does a table that does not say
    what its errors are of.
    """
    kept: list[dict[str, list[str]]] = [{} for _ in sources]
    for column, given in wanted.items():
        names, patterns = _as_list(given), pick if column == "model" else ()
        if not (names or patterns):
            continue
        stated = [source.names(column) for source in sources]
        if not (known := {name: meant for own in stated for name, meant in own.items()}):
            raise InputError(f"there is no {column} to choose here, since no error states one")
        names += picked(list(known), patterns) if patterns else []
        chosen = _chosen(names, known, column)
        for only, own in zip(kept, stated, strict=True):
            if own and (column not in _OF_A_PAIR or chosen.intersection(chain(*own.values()))):
                only[column] = sorted(chosen)
    return [source.narrowed(only) for source, only in zip(sources, kept, strict=True)]


def _stated_by(errors: pd.DataFrame | None, column: str) -> Names:
    if errors is None:
        raise InputError("only strong errors have a quantity, a norm and a p; this run has none")
    names = [as_named(value) for value in errors[column].unique() if value]
    # A table that says nothing of it has been given p = 1.
    if (column, names) == ("p", ["1"]) and not any(errors["norm"]):
        return {}
    return {name: [name] for name in names}


def _as_list(given: float | str | Iterable[float | str]) -> list[str]:
    several = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return [as_named(one) for one in several]


def _chosen(wanted: list[str], known: Names, kind: str) -> set[str]:
    names = []
    for text in wanted:
        names += [text] if text in known else text.split(",")
    chosen: set[str] = set()
    for name in names:
        if kind == "p":
            with suppress(InputError):
                name = as_named(values.any_real(name))
        if kind == "scheme" and not is_among(name, known):
            # It may be an alias.
            with suppress(InputError):
                name = find_scheme(name).name
        if not is_among(name, known):
            offered = ", ".join(list(known)[:_MOST_NAMES_OFFERED])
            raise InputError(f"there is no {kind} {shown(name)} here; choose from {offered}")
        chosen.update(known.get(name) or look_up(name, known, kind))
    return chosen


def checked_view(view: View, sources: Sequence[Source]) -> View:
    """With each label under its scheme's own name, which need only be in one of the sources."""
    from cirheston_cli.display.figures.page import require_typesettable

    if view.best and (view.is_local or view.cost):
        raise InputError("--best does not go with --local or --cost")
    runs = [source for source in sources if isinstance(source, OfARun)]
    if view.best and not all("errors.csv" in one.question.files for one in runs):
        raise InputError("--best goes only with the strong errors of simulate, sweep or reproduce")
    if view.is_local and view.compensate:
        raise InputError("--compensate and --local are different figures; ask for one at a time")
    known = {name: [name] for source in sources for name in source.names("scheme")}
    labels = {
        name: values.label(text)
        for given, text in view.labels.items()
        for name in _chosen([given], known, "scheme")
    }
    for text in labels.values():
        require_typesettable(text)
    power = values.real_from(-_HIGHEST_ORDER, _HIGHEST_ORDER)(view.compensate)
    axis = values.one_of("axis", (STEPS, STEP_SIZE))(view.axis)
    view = replace(view, compensate=power, axis=axis, labels=labels)
    if view.cost and view.needs_steps:
        raise InputError("--cost does not go with --compensate, --local or --axis h")
    return view
