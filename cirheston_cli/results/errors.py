"""Strong errors and their rates: of a run, of a sweep, or from anyone's table."""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import pandas as pd

from cirheston_cli.output.cautions import strong as cautions
from cirheston_cli.output.findings import strong_findings
from cirheston_cli.output.layouts import strong as layouts
from cirheston_cli.output.report import Report
from cirheston_cli.problems import InputError
from cirheston_cli.questions.errors.errors import (
    SERIES,
    SWEEP_COLUMNS,
    best_constant,
    error_table,
    negativity_table,
)
from cirheston_cli.questions.errors.rates import fit_rates, local_slopes
from cirheston_cli.remarks import General, among
from cirheston_cli.results.base import Answer, Drawing, Names, Results
from cirheston_cli.results.of_a_run import RunResults
from cirheston_cli.runs.timing import TIMED_PATHS, Timings
from cirheston_cli.study.plan import Plan


class _FromErrors(Results):
    """All that follows from a table of errors."""

    heading = "Strong convergence"

    @cached_property
    def typed_rates(self) -> pd.DataFrame:
        return fit_rates(self.typed_errors, self.fit)

    def _findings(self) -> list[str]:
        return strong_findings(self.typed_rates, self._is_sweep)

    def rate_answer(self) -> Answer:
        return Answer(self.typed_rates, layouts.rate_blocks(self.typed_rates, self._is_sweep))

    def drawings(self, best: bool = False) -> list[Drawing]:
        from cirheston_cli.output.plots.errors import error_pages
        from cirheston_cli.output.plots.sweep import sweep_pages

        errors = self._with_best() if best else self.typed_errors
        against_steps = Drawing(error_pages, [errors, self.typed_rates], is_against_steps=True)
        if self._is_sweep:
            return [Drawing(sweep_pages, [self.typed_rates]), against_steps]
        return [against_steps]

    def _cost_drawing(self, seconds: Any, is_scaled: bool) -> Drawing:
        from cirheston_cli.output.plots.cost import cost_pages

        timed = self.typed_errors.assign(seconds=seconds, is_scaled=is_scaled)
        return Drawing(cost_pages, [timed.merge(self.typed_rates[[*SERIES, "against"]])])

    def _with_best(self) -> pd.DataFrame:
        raise InputError(f"{self.name}: --best needs a run's folder, which knows the models")

    def _with_tables(self, report: Report) -> Report:
        report.before["Rates"] = self.rate_answer().blocks
        report.folded["Slopes between levels"] = layouts.slope_blocks(
            local_slopes(self.typed_errors)
        )
        return report

    @property
    def _is_sweep(self) -> bool:
        return set(SWEEP_COLUMNS) <= set(self.typed_errors)


class TableResults(_FromErrors):
    """A table of errors without a run."""

    def __init__(self, errors: pd.DataFrame, file: Path, fit: tuple[int, int] | None) -> None:
        self.typed_errors, self.fit, self._file = errors, fit, file
        self.name, self.home = file.name, file.parent

    @property
    def cautions(self) -> list[str]:
        return list(cautions.row_cautions(self.typed_errors))

    def answer(self) -> Answer:
        return self.rate_answer()

    def cost_drawing(self) -> Drawing:
        errors = self.typed_errors
        if "seconds" not in errors or not (errors["seconds"] > 0).any():
            raise InputError(f"{self.name}: --cost needs a run's folder, or a column of seconds")
        if "timed_paths" in errors and (errors["timed_paths"] > 0).all():
            scaled = errors["seconds"] * TIMED_PATHS / errors["timed_paths"]
            return self._cost_drawing(scaled, is_scaled=True)
        return self._cost_drawing(errors["seconds"], is_scaled=False)

    def _omissions(self) -> list[str]:
        all_remarks = (one for remarks in self.typed_errors["remarks"] for one in remarks)
        remarks = dict.fromkeys(map(str, among(all_remarks, General.OMITS)))
        return [f"By the table's notes, {remark}." for remark in remarks]

    def as_report(self) -> Report:
        pages = self.drawings()[0].pages()
        report = Report(self.heading, self.name, self._findings(), self.cautions, pages, {})
        report.provisos = self._omissions()
        return self._with_tables(report)

    def _names(self) -> Names:
        models: dict[str, list[str]] = {}
        for column in ("model", "base_model"):
            if column in self.typed_errors:
                for name, rows in self.typed_errors.groupby(column, sort=False):
                    models[str(name)] = list(rows["model"])
        return Names(models, {name: [name] for name in self.typed_errors["scheme"]})

    def _narrowed(self, models: set[str], schemes: set[str]) -> Self:
        rows = self.typed_errors[
            self.typed_errors["model"].isin(models) & self.typed_errors["scheme"].isin(schemes)
        ]
        if rows.empty:
            raise InputError("no row has one of these schemes and one of these models")
        return type(self)(rows, self._file, self.fit)


class ErrorResults(_FromErrors, RunResults):
    """The strong errors of a run."""

    @classmethod
    def forewarnings(cls, plan: Plan, fit: tuple[int, int] | None = None) -> Iterator[str]:
        yield from super().forewarnings(plan, fit)
        yield from cautions.window_cautions(plan, fit)

    @classmethod
    def notes(cls, plan: Plan) -> Iterator[str]:
        return cautions.feller_notes(plan)

    @cached_property
    def typed_errors(self) -> pd.DataFrame:
        return error_table(self.run)

    @cached_property
    def typed_negativity(self) -> pd.DataFrame | None:
        return negativity_table(self.run) if self.study.negativity else None

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {"errors.csv": self.errors, "rates.csv": self.rates}
        if self.negativity is not None:
            tables["negativity.csv"] = self.negativity
        return tables

    @property
    def cautions(self) -> list[str]:
        return [
            *super().cautions,
            *cautions.row_cautions(self.typed_errors),
            *cautions.zero_cautions(self.run, self.typed_errors),
        ]

    def answer(self) -> Answer:
        negativity = [] if self.negativity is None else layouts.negativity_blocks(self.negativity)
        return Answer(self.typed_rates, [*negativity, *self.rate_answer().blocks])

    def cost_drawing(self) -> Drawing:
        timings = Timings(self.run)
        pairs = {pair.names: pair for pair in self.run.plan.pairs}
        seconds = []
        for model, scheme, steps in self.typed_errors[["model", "scheme", "N"]].itertuples(
            index=False
        ):
            seconds.append(timings.seconds(pairs[model, scheme], None, steps))
        return self._cost_drawing(seconds, is_scaled=True)

    def as_report(self) -> Report:
        report = self._with_tables(super().as_report())
        if self.negativity is not None:
            report.folded["Negativity"] = layouts.negativity_blocks(self.negativity)
        return report

    def _with_best(self) -> pd.DataFrame:
        models = {case.model.name: case.model for case in self.study.cases}
        best = [
            best_constant(models[row["model"]], row) for row in self.typed_errors.to_dict("records")
        ]
        table: pd.DataFrame = self.typed_errors.assign(best=best)
        return table
