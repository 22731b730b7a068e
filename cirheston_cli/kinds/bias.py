"""Option prices, their biases and their weak rates."""

from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from cirheston_cli.analysis.costs import Costs, keep_timings
from cirheston_cli.analysis.options import jobs, probe
from cirheston_cli.analysis.options.bias import bias_table
from cirheston_cli.analysis.options.cautions import (
    estimate_cautions,
    reference_checks,
    tail_cautions,
)
from cirheston_cli.analysis.options.estimates import BiasSeries, bias_series
from cirheston_cli.analysis.options.weak_rates import weak_rate_table
from cirheston_cli.analysis.quadrature import record
from cirheston_cli.analysis.quadrature.check import CHECK_PATHS
from cirheston_cli.analysis.strong.cautions import feller_notes, row_cautions
from cirheston_cli.core.job import Job
from cirheston_cli.core.walk.layout import Series
from cirheston_cli.execution.context import RunContext
from cirheston_cli.kinds.contracts import ContractResults
from cirheston_cli.kinds.results import Answer, Drawing
from cirheston_cli.output.findings.options import bias_findings
from cirheston_cli.output.layouts import options as layouts
from cirheston_cli.output.report.page import Report
from cirheston_cli.output.text_formats import Block
from cirheston_cli.study.plan import MAIN, Plan
from cirheston_cli.study.study import ERROR_KEYS, Study

# With more strikes or varied values than these, the bias is shown across them on one grid only.
_FEW_STRIKES = _FEW_VALUES = 4
# That grid is the nearest to this many steps, a count that pricers use.
_USUAL_STEPS = 64


class BiasResults(ContractResults):
    kind = command = "bias"
    heading = "Option bias"
    unused: ClassVar[tuple[str, ...]] = (*ERROR_KEYS, "tolerance", "rmse", "max_paths")
    writes_figures = True
    further_work = "the quadrature, about 0.05 s for each model, scheme and grid"
    finest_steps = 1024

    @classmethod
    def suits(cls, study: Study) -> bool:
        return bool(study.payoffs)

    @classmethod
    def main_job(cls, plan: Plan) -> Job[Any]:
        return jobs.main_job(plan)

    @classmethod
    def notes(cls, plan: Plan) -> Iterator[str]:
        return feller_notes(plan) if len(plan.study.models) <= 5 else iter(())

    @classmethod
    def gather(cls, context: RunContext) -> None:
        plan, study = context.plan, context.plan.study
        cls.keep_defaults(context)
        grids = [
            (m.case.model.name, m.series, n) for m in plan.pairs for n in plan.grids.steps[:-1]
        ]
        cls._integrate(context, grids)
        for case in study.cases:
            probes = probe.tasks(case.model, plan.contracts_of(case))
            context.remember_each(probe.CACHE_NAME, probes, "payoffs")
        job = jobs.main_job(plan, context.stored_size())
        has_shifted_maxima = context.stored_format == 2 and jobs.draws_maxima(study)
        had_first_looks = any(look.number == 0 for look in jobs.looks_in(context.run.cached))
        looks = []
        if has_shifted_maxima or had_first_looks or not job.measure.compared:
            looks = jobs.first_looks(plan)
        # They are noted first, since sampling marks the folder as being of today's format.
        context.remember(jobs.LOOKS, [list(look) for look in looks])
        context.sample(MAIN, job, study.paths)
        if not all(contract.payoff.has_exact_price for contract in study.contracts):
            names = [case.model.name for case in study.cases]
            cls._check_reference(context, names, first_look=True)
        cls._take(context, [], looks)
        if study.plugins and context.run.folder:  # opening it will not run them
            keep_timings(context)

    @classmethod
    def _take(
        cls, context: RunContext, earlier: list[jobs.SamplingRound], looks: list[jobs.SamplingRound]
    ) -> None:
        context.remember(jobs.LOOKS, [list(look) for look in earlier + looks])
        for look in looks:
            context.sample(look.part, look.job(context.plan), look.paths)

    @classmethod
    def _check_reference(
        cls, context: RunContext, names: Collection[str], first_look: bool
    ) -> None:
        """Measure the reference on European puts, by quadrature and by a small sample."""
        study, level = context.plan.study, jobs.reference_level(context.plan, first_look)
        models = [case.model for case in study.cases if case.model.name in names]
        grids = [jobs.reference_grid(study, model, level) for model in models]
        cls._integrate(context, grids)
        for grid in grids:
            context.sample(grid.part, grid.check.job(study.seed), min(study.paths, CHECK_PATHS))

    @classmethod
    def _integrate(cls, context: RunContext, grids: Sequence[tuple[str, Series, int]]) -> None:
        contracts = context.plan.sorted_contracts
        tasks = {record.key(*grid): record.task(*grid[1:], contracts) for grid in grids}
        context.remember_each(record.CACHE_NAME, tasks, "grids by quadrature")

    @cached_property
    def options(self) -> list[BiasSeries]:
        return list(bias_series(self.run))

    @cached_property
    def bias(self) -> pd.DataFrame:
        return bias_table(self.run, self.options)

    @cached_property
    def rates(self) -> pd.DataFrame:
        return weak_rate_table(self.study, self.options, self.fit)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {"bias.csv": self.bias, "weak_rates.csv": self.rates}

    @property
    def cautions(self) -> list[str]:
        return [
            *super().cautions,
            *tail_cautions(self.options),
            *row_cautions(self.bias),
            *estimate_cautions(self.run, self.options),
        ]

    @property
    def findings(self) -> list[str]:
        return list(bias_findings(self._central(self.bias), self._central(self.rates)))

    def answer(self) -> Answer:
        detail = self._sweep_blocks() if self.study.vary else self._bias_blocks()
        blocks = [*self._terms(), *detail, *layouts.weak_rate_blocks(self._central(self.rates))]
        return Answer(self.bias, blocks, self._monitoring())

    def rate_answer(self) -> Answer:
        return Answer(self.rates, layouts.weak_rate_blocks(self.rates))

    def drawings(self, best: bool = False) -> list[Drawing]:
        from cirheston_cli.output.plots.bias import bias_pages
        from cirheston_cli.output.plots.bias_across import smile_pages
        from cirheston_cli.output.plots.sweep import weak_sweep_pages

        sweep = []
        if self.study.vary:
            tables = [self._central(self.rates), _on_one_grid(self._central(self.bias))]
            sweep = [Drawing(weak_sweep_pages, tables)]
        if self._smile is not None:
            return [*sweep, Drawing(smile_pages, [self._smile])]
        return [*sweep, Drawing(bias_pages, [self.bias, self.rates])]

    def cost_drawing(self) -> Drawing:
        from cirheston_cli.output.plots.cost import bias_cost_pages

        costs, steps = Costs(self.run), self.run.plan.grids.steps[:-1]
        seconds = [costs.seconds(o.pair, o.contract, n) for o in self.options for n in steps]
        return Drawing(bias_cost_pages, [self._central(self.bias.assign(seconds=seconds))])

    def as_report(self) -> Report:
        report = super().as_report()
        if self.study.vary:
            report.before["Biases"] = self._sweep_blocks()
        report.before["Rates"] = layouts.weak_rate_blocks(self._central(self.rates))
        report.folded["Prices and biases"] = self._bias_blocks()
        report.notes += [
            f"{model}: the reference is {scheme} at N = {steps}. On European puts, whose prices "
            f"are known, its bias is at most {miss * 1e4:.2g}bp of s0."
            for model, scheme, steps, miss in reference_checks(self.run)
            if miss is not None
        ]
        return report

    def _bias_blocks(self) -> list[Block]:
        smile = [] if self._smile is None else layouts.smile_blocks(self._smile)
        return [*smile, *layouts.bias_blocks(self._central(self.bias))]

    def _sweep_blocks(self) -> list[Block]:
        bias = self._central(self.bias)
        every_grid = bias["value"].nunique() <= _FEW_VALUES
        return layouts.sweep_blocks(bias if every_grid else _on_one_grid(bias), every_grid)

    @cached_property
    def _smile(self) -> pd.DataFrame | None:
        rows: pd.DataFrame = self.bias.dropna(subset="strike")
        if len(self.study.strikes) <= _FEW_STRIKES or rows.empty:
            return None
        return _on_one_grid(rows)

    def _central(self, table: pd.DataFrame) -> pd.DataFrame:
        """With many strikes, only the rows of the one nearest to s0."""
        if len(self.study.strikes) <= _FEW_STRIKES:
            return table
        spots = {case.model.name: case.model.s0 for case in self.study.cases}
        away = np.log(table["strike"] / table["model"].map(spots))
        distance = pd.Series(np.nan_to_num(np.abs(away)), table.index)
        return table[
            distance == distance.groupby([table["model"], table["payoff"]]).transform("min")
        ]


def _on_one_grid(bias: pd.DataFrame) -> pd.DataFrame:
    steps: int = min(bias["N"], key=lambda n: abs(np.log(n / _USUAL_STEPS)))
    return bias[bias["N"] == steps]
