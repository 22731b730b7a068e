"""What all results can do: be shown, narrowed, drawn and written up."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self, TypeVar

import pandas as pd

from cirheston_cli.output.layouts.orders import error_blocks
from cirheston_cli.output.notes import with_notes
from cirheston_cli.output.report import Report, blocks_html
from cirheston_cli.output.text_formats import Block, render
from cirheston_cli.output.view import PLAIN, STEP_SIZE, STEPS, Request, View
from cirheston_cli.problems import InputError, shown
from cirheston_cli.questions.errors.laws import fit_laws
from cirheston_cli.questions.errors.rates import with_orders
from cirheston_cli.reading.names import is_among, look_up
from cirheston_cli.runs.seals import write_sealed
from cirheston_cli.study import values
from cirheston_cli.study.lookup import find_scheme
from cirheston_cli.study.model_file import picked

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from cirheston_cli.output.plots.page import Page


# It is None if the kind of study has no such table. Any spares callers a check for that.
Table = pd.DataFrame | Any
Some = TypeVar("Some", bound="Results")

_MOST_NAMES_OFFERED = 30
# A higher power of N would be a slip of the hand, and might overflow.
_HIGHEST_ORDER = 10


class Names(NamedTuple):
    """Each name that may be asked for, with the names that it means."""

    models: dict[str, list[str]]
    schemes: dict[str, list[str]]


class Answer(NamedTuple):
    """What a command prints. Programs get the tidy table, with `asides` as messages."""

    tidy: pd.DataFrame
    blocks: Sequence[Block]
    asides: Sequence[str] = ()
    # If the blocks would overflow a screen, plain text shows these instead.
    summary: Sequence[Block] = ()


@dataclass
class Drawing:
    """Tables, and the function that makes pages of them. Several sources can pool their tables."""

    function: Callable[..., list["Page"]]
    tables: list[pd.DataFrame]
    # A figure without a line for each scheme could not keep several sources apart.
    can_pool: bool = True
    # Its function takes a view, since it has N on an axis.
    is_against_steps: bool = False

    def pages(self, view: View = PLAIN) -> list["Page"]:
        pages = self.function(*self.tables, *[view] * self.is_against_steps)
        return [page._replace(view=view) for page in pages]


class _Worded:
    """A table as users get it, from the kind's own `typed_NAME`. It is None if there is none."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, results: object, owner: type) -> Table:
        name = f"typed_{self._name}"
        if results is None or not hasattr(owner, name) or (typed := getattr(results, name)) is None:
            return None
        return vars(results).setdefault(self._name, with_notes(typed))


class Results(ABC):
    """The tables, figures and report of a study. `run` and `open_run` return one.

    The attributes `errors`, `rates`, `negativity`, `minimal`, `efficiency`, `claims`, `bias`,
    `advice`, `overall`, `prices` and `levels` are DataFrames with the columns of the CSV files. One
    that this kind of study does not have is None. `orders` and `laws` are the tables of
    `rates --errors` and `rates --laws`.

    Attributes:
        cautions: What to know before trusting the numbers.
        findings: Sentences that sum the study up.

    Examples:
        >>> from cirheston_cli import Study, run
        >>> results = run(Study(models="model1", schemes="FTE, AE", levels="1..5", paths=200))
        >>> results.select(schemes="AE").rates["quantity"].tolist(), results.bias
        (['v', 'x'], None)
    """

    heading: ClassVar[str]
    name: str
    # Its files go to this folder by default.
    home: Path | None = None
    fit: tuple[int, int] | None = None
    may_lack_seals = False

    errors, rates, negativity, minimal = _Worded(), _Worded(), _Worded(), _Worded()
    efficiency, claims, bias, advice = _Worded(), _Worded(), _Worded(), _Worded()
    overall, prices, levels = _Worded(), _Worded(), _Worded()
    orders, laws = _Worded(), _Worded()

    @cached_property
    def typed_errors(self) -> Table:
        """Several kinds have strong errors, and commands ask any results for them."""
        return None

    @cached_property
    def typed_rates(self) -> Table:
        return None

    @cached_property
    def typed_orders(self) -> Table:
        return None if self.typed_errors is None else with_orders(self.typed_errors)

    @cached_property
    def typed_laws(self) -> Table:
        return None if self.typed_errors is None else fit_laws(self.typed_errors, self.fit)

    def order_answer(self) -> Answer:
        """What `cirheston rates --errors` prints."""
        if self.typed_orders is None:
            raise InputError(f"{self.name}: has no errors or biases by N")
        return Answer(self.typed_orders, error_blocks(self.typed_orders))

    @property
    @abstractmethod
    def cautions(self) -> list[str]: ...

    @property
    def findings(self) -> list[str]:
        return [*self._omissions(), *self._findings()]

    def select(self, models: str | Iterable[str] = (), schemes: str | Iterable[str] = ()) -> Self:
        """The same results, for only these models or schemes."""
        return select_in_each([self], models, schemes)[0]

    def plot(
        self,
        cost: bool = False,
        best: bool = False,
        width: float = 6.5,
        *,
        compensate: float | None = None,
        local: bool = False,
        axis: str = "N",
        labels: Mapping[str, str] | None = None,
        bare: bool = False,
    ) -> "list[Figure]":
        """Draw one matplotlib figure for each model.

        Args:
            cost: Against the measured time of 10⁵ paths, in place of N.
            best: Show the best constant that any scheme can have for x, where it applies.
            width: In inches. Under 5, the panels are stacked.
            compensate: Draw N to this power times the error.
            local: Draw the slopes between levels.
            axis: "N", or "h" for the step size.
            labels: What the legend calls each of these schemes.
            bare: Leave out the titles, and the lines that stand for theory.
        """
        from cirheston_cli.output.plots.page import Figures, draw

        view = view_of([self], compensate, local, axis, labels or {}, bare)
        return Figures(draw(page, width) for page in self.viewed(view, cost, best)[0].pages(view))

    def viewed(self, view: View, cost: bool, best: bool) -> list[Drawing]:
        """Those of its drawings that suit this view."""
        from cirheston_cli.output.plots.slopes import slope_pages

        if cost and view.needs_steps:
            raise InputError("--cost does not go with --compensate, --local or --axis h")
        if view.is_local and self.typed_orders is not None:
            return [Drawing(slope_pages, [self.typed_orders], is_against_steps=True)]
        if not view.needs_steps:
            return [self.cost_drawing()] if cost else self.drawings(best)
        if not (drawings := self._against_steps(best)):
            raise InputError(f"{self.name}: has no errors or biases to draw against N")
        return drawings

    def _against_steps(self, best: bool = False) -> list[Drawing]:
        return [drawing for drawing in self.drawings(best) if drawing.is_against_steps]

    @property
    def request(self) -> Request:
        """What was asked of the source to get these results."""
        return Request(self.fit)

    def report(self, file: str | Path | None = None) -> Path:
        """Write one self-contained HTML page, by default report.html in the run's folder."""
        path = (self.home or Path()) / "report.html" if file is None else Path(file)
        write_sealed(path, self.as_report().html(), self.may_lack_seals, self.request.as_bytes())
        return path

    @abstractmethod
    def answer(self) -> Answer:
        """What the command that ran the study prints."""

    @abstractmethod
    def rate_answer(self) -> Answer:
        """What `cirheston rates` prints."""

    def qualified(self, answer: Answer) -> Answer:
        """The answer, ending in what its models leave out."""
        omissions = self._omissions()
        summary = [*answer.summary, *omissions] if answer.summary else []
        return answer._replace(blocks=[*answer.blocks, *omissions], summary=summary)

    def _omissions(self) -> list[str]:
        return []

    @abstractmethod
    def drawings(self, best: bool = False) -> list[Drawing]:
        """First the one that answers the study's own question, then those with the detail."""

    @property
    def failure(self) -> str | None:
        """Why the command fails, although it has an answer to show."""
        return None

    def cost_drawing(self) -> Drawing:
        raise InputError(f"{self.name}: has no errors or biases of a run to draw against cost")

    @abstractmethod
    def as_report(self) -> Report: ...

    @abstractmethod
    def _findings(self) -> list[str]: ...

    @abstractmethod
    def _names(self) -> Names: ...

    @abstractmethod
    def _narrowed(self, models: set[str], schemes: set[str]) -> Self: ...

    def __repr__(self) -> str:
        warnings = [f"Warning: {caution}" for caution in self.cautions]
        answer = self.qualified(self.answer())
        return render([*(answer.summary or answer.blocks), *warnings], "table").rstrip()

    def _repr_html_(self) -> str:
        return blocks_html(self.qualified(self.answer()).blocks, self.cautions)


def view_of(
    sources: Sequence[Results],
    compensate: object,
    local: bool,
    axis: str,
    labels: Mapping[str, str],
    bare: bool,
) -> View:
    """A label's scheme need only be in one of the sources."""
    if local and compensate is not None:
        raise InputError("--compensate and --local are different figures; ask for one at a time")
    known = {name: meant for source in sources for name, meant in source._names().schemes.items()}
    named = {
        name: values.label(text)
        for given, text in labels.items()
        for name in _chosen([given], known, "scheme")
    }
    power = (
        0.0 if compensate is None else values.real_from(-_HIGHEST_ORDER, _HIGHEST_ORDER)(compensate)
    )
    return View(power, local, values.one_of("axis", (STEPS, STEP_SIZE))(axis), named, bare)


def select_in_each(
    sources: Sequence[Some],
    models: str | Iterable[str],
    schemes: str | Iterable[str],
    pick: Sequence[str] = (),
) -> list[Some]:
    """A name need only be in one of the sources. One that has none of them is kept whole."""
    wanted_models = [models] if isinstance(models, str) else list(models)
    wanted_schemes = [schemes] if isinstance(schemes, str) else list(schemes)
    if not (wanted_models or wanted_schemes or pick):
        return list(sources)
    names = [source._names() for source in sources]
    known = Names(models={}, schemes={})
    for own in names:
        known.models.update(own.models)
        known.schemes.update(own.schemes)
    if pick:
        wanted_models += picked(list(known.models), pick)
    chosen_models = _chosen(wanted_models, known.models, "model")
    chosen_schemes = _chosen(wanted_schemes, known.schemes, "scheme")
    narrowed = []
    for source, own in zip(sources, names, strict=True):
        kept_models = _kept(own.models, chosen_models)
        kept_schemes = _kept(own.schemes, chosen_schemes)
        narrowed.append(source._narrowed(kept_models, kept_schemes))
    return narrowed


def _kept(own: dict[str, list[str]], chosen: set[str]) -> set[str]:
    present = {name for meant in own.values() for name in meant}
    return (present & chosen) or present


def _chosen(wanted: list[str], known: dict[str, list[str]], kind: str) -> set[str]:
    names = []
    for text in wanted:
        names += [text] if text in known else text.split(",")
    chosen: set[str] = set()
    for name in names:
        if kind == "scheme" and not is_among(name, known):
            # It may be an alias.
            with suppress(InputError):
                name = find_scheme(name).name
        if not is_among(name, known):
            offered = ", ".join(list(known)[:_MOST_NAMES_OFFERED])
            raise InputError(f"there is no {kind} {shown(name)} here; choose from {offered}")
        chosen.update(known.get(name) or look_up(name, known, kind))
    return chosen
