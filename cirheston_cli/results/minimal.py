"""The least error that any method could have, and how far each scheme is from it."""

from collections.abc import Iterator
from functools import cached_property
from typing import ClassVar

import pandas as pd

from cirheston_cli.output.cautions import strong as cautions
from cirheston_cli.output.layouts import minimal as layouts
from cirheston_cli.output.layouts.strong import rate_blocks
from cirheston_cli.output.report import Report
from cirheston_cli.questions.errors.power_law import FEWEST_PATHS
from cirheston_cli.questions.minimal import bracket
from cirheston_cli.questions.minimal.bracket import MINIMAL, Distance
from cirheston_cli.results.base import Answer, Drawing
from cirheston_cli.results.of_a_run import RunResults
from cirheston_cli.study.plan import Plan


class MinimalResults(RunResults):
    heading = "Minimal error"
    has_costs: ClassVar[bool] = False

    @classmethod
    def forewarnings(cls, plan: Plan, fit: tuple[int, int] | None = None) -> Iterator[str]:
        yield from super().forewarnings(plan, fit)
        yield from cautions.window_cautions(plan, fit)
        if plan.study.paths < FEWEST_PATHS:
            yield f"With fewer than {FEWEST_PATHS} paths, neither figures nor intervals are sure."

    @cached_property
    def typed_minimal(self) -> pd.DataFrame:
        return bracket.bracket_table(self.run, self._distances)

    @cached_property
    def typed_errors(self) -> pd.DataFrame:
        return bracket.true_error_table(self.run, self._distances)

    @cached_property
    def typed_efficiency(self) -> pd.DataFrame:
        return bracket.efficiency_table(self.run, self.typed_errors, self._ratios)

    @cached_property
    def typed_rates(self) -> pd.DataFrame:
        return bracket.rate_table(self.run, self.typed_errors, self._ratios, self.fit)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {
            "minimal.csv": self.minimal,
            "efficiency.csv": self.efficiency,
            "rates.csv": self.rates,
        }

    @property
    def cautions(self) -> list[str]:
        too_coarse = [
            f"The solver is too coarse for {model}: {reason}."
            for model, reason in self._coarse_solvers.items()
        ]
        return [
            *super().cautions,
            *too_coarse,
            *cautions.row_cautions(self.typed_errors),
            *cautions.zero_cautions(self.run, self.typed_errors),
        ]

    def _findings(self) -> list[str]:
        return [*layouts.across_models(self._finest), *self._of_each_model()]

    def _of_each_model(self) -> list[str]:
        return list(layouts.distance_sentences(self._finest, self._coarse_solvers))

    def answer(self) -> Answer:
        sentences = self._of_each_model()
        return Answer(
            self.typed_efficiency, [*layouts.distance_tables(self._finest), *sentences], sentences
        )

    def rate_answer(self) -> Answer:
        note = (
            f"The proved order of the {MINIMAL} is the highest that any method can have from the "
            "increments alone."
        )
        return Answer(self.typed_rates, [*rate_blocks(self.typed_rates, is_sweep=False), note])

    def drawings(self, best: bool = False) -> list[Drawing]:
        from cirheston_cli.output.plots.minimal import minimal_pages

        bands = self.minimal.assign(scheme=MINIMAL)
        return [
            Drawing(
                minimal_pages, [self.typed_errors, self.typed_rates, bands], is_against_steps=True
            )
        ]

    def as_report(self) -> Report:
        report = super().as_report()
        report.before["Distance from the minimal error"] = layouts.distance_tables(self._finest)
        report.folded["Rates"] = self.rate_answer().blocks
        return report

    def _method(self) -> str:
        study, steps = self.study, self.run.plan.grids.steps
        return (
            f"{self.run.paths:,} paths from seed {study.seed}, on N = {steps[0]}..{steps[-2]} "
            f"steps. On each grid a path has {study.copies} copies with bridges of their own, "
            f"which QE solves with {study.substeps} steps for each of the grid's."
        )

    @cached_property
    def _distances(self) -> list[Distance]:
        return list(bracket.distances(self.run))

    @cached_property
    def _ratios(self) -> pd.DataFrame:
        return bracket.ratio_table(self.run, self._distances)

    @cached_property
    def _finest(self) -> pd.DataFrame:
        return layouts.on_the_finest_grid(self.minimal, self.typed_efficiency, self.typed_rates)

    @cached_property
    def _coarse_solvers(self) -> dict[str, str]:
        assert self.study.substeps
        return bracket.coarse_solvers(self.minimal, self.study.substeps)
