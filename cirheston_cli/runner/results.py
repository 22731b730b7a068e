"""`Results`, which is how Python and the commands get at the answer to any question."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from cirheston_cli.display.answer import Answer, Drawing, Printout, Shown
from cirheston_cli.display.data_formats import with_notes
from cirheston_cli.display.report import blocks_html, report_html
from cirheston_cli.display.text_formats import render
from cirheston_cli.display.view import PLAIN, Request, View
from cirheston_cli.problems import InputError, RunError
from cirheston_cli.questions.question import Fit
from cirheston_cli.runner.reader import command_from
from cirheston_cli.runner.seals import OF_ANOTHER_SOURCE, write_sealed
from cirheston_cli.runner.sources import OfARun, Source, checked_view, selected
from cirheston_cli.runs import manifest as manifests

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Any results have these attributes, if only as None. A question may give further ones.
_TABLES = (
    *("errors", "rates", "negativity", "minimal", "efficiency", "claims", "bias", "advice"),
    *("overall", "prices", "levels", "orders", "laws"),
)
# These two are fitted only when they are asked for.
_PRINTOUT_OF = {"orders": "errors", "laws": "laws"}


class Results:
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

    def __init__(self, source: Source, fit: Fit = None) -> None:
        self.source, self.fit = source, fit

    @cached_property
    def answer(self) -> Answer:
        return self.source.answer(self.fit)

    def __getattr__(self, name: str) -> Any:
        """A table as users get it, with notes in place of its remarks."""
        if name.startswith("_") or name in vars(Results):
            return object.__getattribute__(self, name)
        found = self.answer.get(name)
        if printout := self.answer.printouts.get(_PRINTOUT_OF.get(name, "")):
            found = printout().tidy
        if found is None and name not in _TABLES:
            raise AttributeError(f"these results have no {name}")
        vars(self)[name] = with_notes(found) if isinstance(found, pd.DataFrame) else found
        return vars(self)[name]

    @property
    def cautions(self) -> list[str]:
        return list(self.answer.cautions)

    @property
    def findings(self) -> list[str]:
        return [*self.answer.provisos, *self.answer.omissions, *self.answer.findings]

    def select(
        self,
        models: str | Iterable[str] = (),
        schemes: str | Iterable[str] = (),
        *,
        quantities: str | Iterable[str] = (),
        norms: str | Iterable[str] = (),
        p: float | Iterable[float] = (),
    ) -> Self:
        """The same results, for only these models, schemes, quantities, norms or powers."""
        wanted = {"model": models, "scheme": schemes, "quantity": quantities, "norm": norms, "p": p}
        return type(self)(selected([self.source], wanted)[0], self.fit)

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
            labels: What the legend calls each of these schemes. `$...$` is mathematics.
            bare: Leave out the titles, the legend's rates, and the lines that stand for theory.
        """
        from cirheston_cli.display.figures.page import Figures, draw

        view = View(compensate or 0.0, local, axis, labels or {}, bare, cost, best, width)
        view = checked_view(view, [self.source])
        return Figures(map(draw, self.drawings(view)[0].pages(view)))

    def report(self, file: str | Path | None = None) -> Path:
        """Write one self-contained HTML page, by default report.html in the run's folder."""
        path = (self.source.home or Path()) / "report.html" if file is None else Path(file)
        write_sealed(path, self.html(), self.request(path))
        return path

    def printout(self, name: str) -> Printout:
        """What `cirheston rates` prints with the option of this name."""
        if name not in self.answer.printouts:
            raise self._lacking("rates" if name == "rates" else f"table for --{name}")
        found = self.answer.printouts[name]()
        return found._replace(blocks=[*found.blocks, *self.answer.omissions])

    def drawings(self, view: View) -> list[Drawing]:
        """Those that suit this view."""
        found = self.answer.drawings(view)
        if not (found := [one for one in found if one.is_against_steps or not view.needs_steps]):
            against = " against cost" if view.cost else " against N" if view.needs_steps else ""
            raise self._lacking(f"figures{against}")
        return found

    def html(self) -> str:
        run = self.source.run
        if not (run and run.manifest):
            return report_html(self.answer, None, "")
        # The list of files is left out, since it changes after the report is made.
        manifest = {key: value for key, value in run.manifest.items() if key != "files"}
        repeat = command_from(Path(), manifest, "--out", "again", file=manifests.NAME)
        return report_html(self.answer, manifest, repeat)

    def request(self, file: Path, view: View = PLAIN) -> bytes:
        """What the seal of a figure or a report says, so that a later run can make it again."""
        source, place = self.source, file.parent.resolve()
        home = source.home and source.home.resolve()
        if isinstance(source, OfARun) and home and place in (home, home / "plots"):
            return Request(self.fit, source.run.plan.shown, view, source.only).as_bytes()
        return OF_ANOTHER_SOURCE

    def _lacking(self, what: str) -> Exception:
        if self.answer.refusal:
            return RunError(self.answer.refusal)
        folder = self.source.run and self.source.run.folder
        return InputError(f"{folder or self.answer.subject}: has no {what}")

    def __bool__(self) -> bool:
        """Whether its command would succeed, so that `assert verify(...)` is a test."""
        return self.answer.failure is None

    def __reduce__(self) -> tuple[Any, ...]:
        """The answer holds functions that cannot be pickled, and is made again."""
        return type(self), (self.source, self.fit)

    def __repr__(self) -> str:
        warnings = [f"Warning: {caution}" for caution in self.cautions]
        return render([*self.answer.printout(Shown.ALWAYS).blocks, *warnings], "table").rstrip()

    def _repr_html_(self) -> str:
        return blocks_html(self.answer.printout(Shown.IN_A_DOCUMENT).blocks, self.cautions)
