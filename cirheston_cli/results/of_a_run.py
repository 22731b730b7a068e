"""What the results of every kind of run share. They are a pure function of what was stored."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import ClassVar, Self

import pandas as pd

from cirheston_cli.output.cautions.options import (
    contract_cautions,
    contract_terms,
    notional_cautions,
)
from cirheston_cli.output.cautions.strong import flaw_cautions, omission_sentences
from cirheston_cli.output.layouts.common import market_terms, model_listing
from cirheston_cli.output.report import Report
from cirheston_cli.output.text_formats import Block
from cirheston_cli.output.view import Request
from cirheston_cli.problems import InputError
from cirheston_cli.results.base import Names, Results
from cirheston_cli.runs import manifest as manifests
from cirheston_cli.runs.next_commands import command_from, how_to_finish
from cirheston_cli.study.model import Model
from cirheston_cli.study.plan import MAIN, Plan, Run

# This cached result lists, for each model, the market terms that the user did not give.
DEFAULT_TERMS = "defaults"


class RunResults(Results):
    # This says whether `cost_drawing` has anything to draw.
    has_costs: ClassVar[bool] = True

    def __init__(self, run: Run, fit: tuple[int, int] | None = None) -> None:
        self.run, self.study, self.fit = run, run.study, fit
        self.name, self.home = run.study.name, run.folder
        self.may_lack_seals = bool(run.manifest and run.manifest["may_lack_seals"])

    @property
    def request(self) -> Request:
        return Request(self.fit, self.run.plan.shown)

    def as_requested(self, request: Request) -> Self:
        if (request.fit, request.shown) == (self.fit, self.run.plan.shown):
            return self
        refitted = type(self)(self.run, request.fit)
        return refitted._narrowed(*map(set, request.shown)) if request.shown else refitted

    @property
    def has_figures(self) -> bool:
        return True

    @classmethod
    def forewarnings(cls, plan: Plan, fit: tuple[int, int] | None = None) -> Iterator[str]:
        """The cautions that need no paths."""
        yield from plan.skipped

    @classmethod
    def notes(cls, plan: Plan) -> Iterator[str]:
        """What is worth knowing, and no cause for worry."""
        yield from ()

    @property
    @abstractmethod
    def tables(self) -> dict[str, pd.DataFrame]:
        """By file name."""

    @property
    def cautions(self) -> list[str]:
        return [
            *self._unfinished,
            *self.run.doubts,
            *self.forewarnings(self.run.plan, self.fit),
            *flaw_cautions(self.run),
        ]

    @property
    def basis(self) -> str:
        """A sentence on what its figures rest on, if it has a main sample."""
        return f"This rests on {self.run.paths:,} paths."

    @property
    def findings(self) -> list[str]:
        return [*self._unfinished, *self.run.doubts, *self._omissions(), *self._findings()]

    def _omissions(self) -> list[str]:
        return omission_sentences(self._base_models)

    def as_report(self) -> Report:
        report = Report(
            kind=self.heading,
            name=self.name,
            findings=self._findings(),
            provisos=[*self._unfinished, *self.run.doubts, *self._omissions()],
            warnings=self.cautions,
            pages=self.drawings()[0].pages() if self.has_figures else [],
            before={},
            after={"Parameters": self._parameters()},
            notes=list(self.notes(self.run.plan)),
        )
        if manifest := self.run.manifest:
            # The list of files is left out, since it changes after the report is made.
            report.manifest = {key: value for key, value in manifest.items() if key != "files"}
            report.repeat = command_from(Path(), manifest, "--out", "again", file=manifests.NAME)
        return report

    @property
    def _unfinished(self) -> list[str]:
        """A sentence that says so, if the run is not whole."""
        run = self.run
        if run.is_whole or run.folder is None or run.manifest is None:
            return []
        if MAIN in run.samples and run.paths < self.study.paths:
            lack = f"this rests on {run.paths:,} of its {self.study.paths:,} paths"
        elif run.manifest["status"] == manifests.COMPLETE:
            lack = "some of what it stored is damaged or missing"
        else:
            lack = "it was cut short, or is still going on"
        return [f"The run is unfinished: {lack}. {how_to_finish(run.folder, run.manifest)}"]

    def _parameters(self) -> list[Block]:
        study = self.study
        schemes = dict.fromkeys(pair.scheme.name for pair in self.run.plan.pairs)
        text = f"{self._method()} Schemes: {', '.join(schemes)}."
        for key, swept in study.vary.by_key.items() if study.vary else ():
            text += f" Varied: {key} = {', '.join(f'{value:g}' for value in swept)}."
        return [text, model_listing("Models", self._base_models)]

    @property
    def _base_models(self) -> list[Model]:
        """The models that are shown, as they were before a sweep varied them."""
        return list(dict.fromkeys(pair.case.base for pair in self.run.plan.pairs))

    def _method(self) -> str:
        study, steps = self.study, self.run.plan.grids.steps
        if study.reference is None:
            against = "2N"
        elif study.reference_scheme:
            against = f"{study.reference_scheme.name} at N = {steps[-1]}"
        else:
            against = f"N = {steps[-1]}"
        return (
            f"{self.run.paths:,} paths from seed {study.seed}, on N = {steps[0]}..{steps[-2]} "
            f"steps, each compared with {against} on the same Brownian path."
        )

    def _names(self) -> Names:
        names = Names(models={}, schemes={})
        for case, scheme, _ in self.run.plan.pairs:
            # In a sweep, the name of the base model means all its variants.
            for name in filter(None, (case.base.name, case.family, case.model.name)):
                names.models.setdefault(name, []).append(case.model.name)
            names.schemes[scheme.name] = [scheme.name]
        return names

    def _narrowed(self, models: set[str], schemes: set[str]) -> Self:
        plan = self.run.plan.showing(models, schemes)
        if not plan.pairs:
            raise InputError("none of these schemes ran on these models")
        return type(self)(replace(self.run, plan=plan), self.fit)


class ContractResults(RunResults):
    """What the kinds that price contracts share."""

    @classmethod
    def forewarnings(cls, plan: Plan, fit: tuple[int, int] | None = None) -> Iterator[str]:
        yield from super().forewarnings(plan, fit)
        yield from contract_cautions(plan.study)

    @property
    def cautions(self) -> list[str]:
        return [*super().cautions, *notional_cautions(self.run)]

    def _terms(self) -> list[Block]:
        """What is being priced, so that a mistake in it shows."""
        defaults = self.run.cached.get(DEFAULT_TERMS, {})
        payoffs = [contract.payoff for contract in self.study.contracts]
        terms = market_terms(self._base_models, defaults, self.study.vary, payoffs)
        return [terms, *self._monitoring()]

    def _monitoring(self) -> list[str]:
        return list(contract_terms(self.study))

    def _parameters(self) -> list[Block]:
        return [*super()._parameters(), *self._terms()]
