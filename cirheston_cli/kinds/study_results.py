"""A kind of study: what it computes, and the files that it makes of that."""

import shlex
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar, Self

import pandas as pd

from cirheston_cli.analysis import flaws
from cirheston_cli.core.job import Job
from cirheston_cli.execution.context import RunContext
from cirheston_cli.kinds.results import Results
from cirheston_cli.output.data_formats import as_csv
from cirheston_cli.output.layouts.parts import listing, model_table
from cirheston_cli.output.report.page import Report
from cirheston_cli.output.text_formats import Block
from cirheston_cli.problems import InputError
from cirheston_cli.store.files import file_name, write_if_changed
from cirheston_cli.study.plan import MAIN, Plan, Run
from cirheston_cli.study.study import Study

FIGURE_FORMATS = ("png", "pdf", "svg")


class StudyResults(Results):
    """The class methods run the study. An instance is a pure function of what was stored."""

    kind: ClassVar[str]  # its name in a manifest
    command: ClassVar[str]  # which repeats the run from its manifest
    unused: ClassVar[tuple[str, ...]]  # the study's keys that it ignores
    defaults: ClassVar[dict[str, Any]] = {}
    # The study's keys that make this kind, which its folder keeps when a plainer kind runs there.
    own_keys: ClassVar[tuple[str, ...]] = ()
    further_work: ClassVar[str] = ""  # what a dry run cannot count
    # Whether a run writes these by itself. Those that a folder has are kept up to date anyway.
    writes_figures: ClassVar[bool] = False
    writes_report: ClassVar[bool] = False

    def __init__(self, run: Run, fit: tuple[int, int] | None = None) -> None:
        self.run, self.study, self.fit = run, run.study, fit
        self.name, self.home = run.study.name, run.folder

    @classmethod
    def suits(cls, study: Study) -> bool:
        """Whether a study that names no kind is of this one."""
        return False

    @classmethod
    def prepared(cls, study: Study) -> Study:
        """The study as this kind runs it. One that it cannot run is refused."""
        return study.without(*cls.unused).with_defaults(**cls.defaults)

    @classmethod
    @abstractmethod
    def main_job(cls, plan: Plan) -> Job[Any] | None:
        """What runs on the study's own count of paths."""

    @classmethod
    def forewarnings(cls, plan: Plan, fit: tuple[int, int] | None = None) -> Iterator[str]:
        """The cautions that need no paths."""
        yield from plan.skipped

    @classmethod
    def notes(cls, plan: Plan) -> Iterator[str]:
        """What is worth knowing, and no cause for worry."""
        yield from ()

    @classmethod
    @abstractmethod
    def gather(cls, context: RunContext) -> None:
        """Compute whatever the workbench still lacks."""

    @property
    @abstractmethod
    def tables(self) -> dict[str, pd.DataFrame]:
        """By file name."""

    @property
    def cautions(self) -> list[str]:
        found = [*self.forewarnings(self.run.plan, self.fit), *flaws.warnings(self.run)]
        if MAIN in self.run.samples and self.run.paths < self.study.paths:
            done = f"{self.run.paths:,} of its {self.study.paths:,}"
            return [f"The run is unfinished: this rests on {done} paths.", *found]
        return found

    def as_report(self) -> Report:
        manifest = self.run.manifest
        files = [plugin["file"] for plugin in (manifest or {}).get("plugins", {}).values()]
        plugins = [word for file in files for word in ("--plugin", file)]
        return Report(
            kind=self.heading,
            name=self.name,
            findings=self.findings,
            warnings=self.cautions,
            pages=self.drawings()[0].pages(),
            before={"Parameters": self._parameters()},
            notes=list(self.notes(self.run.plan)),
            manifest=manifest,
            repeat=shlex.join(
                ["cirheston", self.command, "manifest.json", *plugins, "--out", "again"]
            ),
        )

    def save(self, folder: Path, figure_formats: Sequence[str] = ()) -> None:
        """Write every file that derives from the sums, so that none contradicts another."""
        files: dict[Path, bytes | str] = {folder / n: as_csv(t) for n, t in self.tables.items()}
        files |= self._figures(folder / "plots", figure_formats)
        if self.writes_report or (folder / "report.html").exists():
            files[folder / "report.html"] = self.as_report().html()
        for path, content in files.items():  # only now, so that Ctrl-C leaves no mixture
            write_if_changed(path, content)

    def _figures(self, folder: Path, formats: Sequence[str]) -> dict[Path, bytes]:
        present = {path.name for path in folder.glob("*")}
        if not (present or formats):
            return {}
        from cirheston_cli.output.plots import cost
        from cirheston_cli.output.plots.page import render

        drawings = self.drawings()
        if any(name.startswith(cost.PREFIX) for name in present):
            drawings.append(self.cost_drawing())
        return {
            folder / name: render(page, form)
            for drawing in drawings
            for page in drawing.pages()
            for form in FIGURE_FORMATS
            if (name := f"{file_name(page.name)}.{form}") in present
            or (form in formats and drawing is drawings[0])
        }

    def _parameters(self) -> list[Block]:
        study, pairs = self.study, self.run.plan.pairs
        schemes = ", ".join(dict.fromkeys(pair.scheme.name for pair in pairs))
        text = f"{self._method()} Schemes: {schemes}."
        if study.vary:
            text += f" Varied: {study.vary.key} = {', '.join(f'{v:g}' for v in study.vary.values)}."
        models = list(dict.fromkeys(pair.case.base for pair in pairs))
        return [text, listing("Models", model_table(models))]

    def _method(self) -> str:
        study, steps = self.study, self.run.plan.grids.steps
        best = f"{study.reference_scheme.name} at " if study.reference_scheme else ""
        against = "2N" if study.reference is None else f"{best}N = {steps[-1]}"
        return (
            f"{self.run.paths:,} paths from seed {study.seed}, on N = {steps[0]}..{steps[-2]} "
            f"steps, each compared with {against} on the same Brownian path."
        )

    def _names(self) -> tuple[dict[str, list[str]], dict[str, list[str]]]:
        models: dict[str, list[str]] = {}
        for case, *_ in self.run.plan.pairs:
            for name in (case.base.name, case.model.name):
                models.setdefault(name, []).append(case.model.name)
        return models, {pair.scheme.name: [pair.scheme.name] for pair in self.run.plan.pairs}

    def _narrowed(self, models: set[str], schemes: set[str]) -> Self:
        if not (plan := self.run.plan.showing(models, schemes)).pairs:
            raise InputError("none of these schemes ran on these models")
        return type(self)(replace(self.run, plan=plan), self.fit)
