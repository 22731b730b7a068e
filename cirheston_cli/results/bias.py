"""Option prices, their biases and their weak rates."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd

from cirheston_cli.notation import figure
from cirheston_cli.output.cautions.options import (
    ReferenceCheck,
    reference_cautions,
    reference_checks,
    sampled_bias_cautions,
    tail_cautions,
    unpaid_cautions,
)
from cirheston_cli.output.cautions.strong import feller_notes, row_cautions
from cirheston_cli.output.findings import bias_findings
from cirheston_cli.output.layouts import options as layouts
from cirheston_cli.output.layouts import orders
from cirheston_cli.output.report import Report
from cirheston_cli.output.text_formats import Block
from cirheston_cli.questions.bias.evidence import QUADRATURE
from cirheston_cli.questions.bias.series import BiasSeries, bias_series, bias_table
from cirheston_cli.questions.bias.weak_rates import weak_rate, weak_rate_table, with_orders
from cirheston_cli.questions.common import with_omissions
from cirheston_cli.results.base import Answer, Drawing
from cirheston_cli.results.of_a_run import ContractResults
from cirheston_cli.runs.timing import Timings
from cirheston_cli.study.plan import Plan

# With more strikes or varied values than these, the bias is shown across them on one grid only.
_FEW_STRIKES = _FEW_VALUES = 4
# That grid is the nearest to this many steps, a count that pricers use.
_USUAL_STEPS = 64
# For a book of more models than this, a note on each one's Feller index would bury the answer.
_MOST_NOTED_MODELS = 5


class BiasResults(ContractResults):
    heading = "Option bias"

    @classmethod
    def notes(cls, plan: Plan) -> Iterator[str]:
        if len(plan.study.models) <= _MOST_NOTED_MODELS:
            yield from feller_notes(plan)

    @cached_property
    def bias_series(self) -> list[BiasSeries]:
        return list(bias_series(self.run))

    @cached_property
    def typed_bias(self) -> pd.DataFrame:
        return with_omissions(bias_table(self.run, self.bias_series), self.study)

    @cached_property
    def typed_rates(self) -> pd.DataFrame:
        fit = self.fit or self.study.fit
        rates = [weak_rate(self.study, series, fit) for series in self.bias_series]
        return with_omissions(weak_rate_table(self.study, self.bias_series, rates), self.study)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {"bias.csv": self.bias, "weak_rates.csv": self.rates}

    @property
    def cautions(self) -> list[str]:
        return [
            *super().cautions,
            *tail_cautions(self.bias_series),
            *row_cautions(self.typed_bias),
            *sampled_bias_cautions(self.run, self.bias_series),
            *unpaid_cautions(self.bias_series),
            *reference_cautions(self._reference_checks),
        ]

    @property
    def basis(self) -> str:
        paths = f"{self.run.paths:,} paths"
        biases = [bias for series in self.bias_series for bias in series.biases]
        if not (most := max(bias.paths for bias in biases)):
            return f"No bias here is sampled. Any sampled price rests on {paths}."
        if most > self.run.paths:
            paths += f", and further rounds give some biases up to {most:,}, as the tables show"
        if any(bias.method == QUADRATURE for bias in biases):
            return f"A bias by quadrature needs no paths. All else rests on {paths}."
        return f"This rests on {paths}."

    def _method(self) -> str:
        steps = self.run.plan.grids.steps
        sample = f"{self.run.paths:,} paths from seed {self.study.seed}"
        return f"N = {steps[0]}..{steps[-2]} steps, with {sample}. {self.basis}"

    def _findings(self) -> list[str]:
        return list(bias_findings(self._central(self.typed_bias), self._central(self.typed_rates)))

    def answer(self) -> Answer:
        detail = self._sweep_blocks() if self.study.vary else self._bias_blocks()
        blocks = [
            *self._terms(),
            *detail,
            *layouts.weak_rate_blocks(self._central(self.typed_rates)),
        ]
        return Answer(self.typed_bias, blocks, self._monitoring())

    def rate_answer(self) -> Answer:
        return Answer(self.typed_rates, layouts.weak_rate_blocks(self.typed_rates))

    @cached_property
    def typed_orders(self) -> pd.DataFrame:
        return with_orders(self.typed_bias)

    def order_answer(self) -> Answer:
        return Answer(self.typed_orders, orders.bias_blocks(self.typed_orders))

    def drawings(self, best: bool = False) -> list[Drawing]:
        from cirheston_cli.output.plots.bias import smile_pages
        from cirheston_cli.output.plots.sweep import weak_sweep_pages

        sweep = []
        if self.study.vary:
            tables = [
                self._central(self.typed_rates),
                _on_one_grid(self._central(self._drawn(self.typed_bias))),
            ]
            sweep = [Drawing(weak_sweep_pages, tables)]
        if self._smile is not None:
            return [*sweep, Drawing(smile_pages, [self._drawn(self._smile)])]
        return [*sweep, *self._against_steps()]

    def _against_steps(self, best: bool = False) -> list[Drawing]:
        """With many strikes, the usual figure has none, and this one has the central strike."""
        from cirheston_cli.output.plots.bias import bias_pages

        tables = [self._central(self._drawn(self.typed_bias)), self.typed_rates]
        return [Drawing(bias_pages, tables, is_against_steps=True)]

    def _drawn(self, bias: pd.DataFrame) -> pd.DataFrame:
        """The biases, with whatever else their figures show."""
        return bias

    def cost_drawing(self) -> Drawing:
        from cirheston_cli.output.plots.cost import biases_as_errors, cost_pages

        timings, grids = Timings(self.run), self.run.plan.grids.steps[:-1]
        seconds = []
        for series in self.bias_series:
            seconds += [timings.seconds(series.pair, series.contract, steps) for steps in grids]
        timed = self._central(self.typed_bias.assign(seconds=seconds, is_scaled=True))
        return Drawing(cost_pages, [biases_as_errors(timed)])

    def as_report(self) -> Report:
        report = super().as_report()
        if self.study.vary:
            report.before["Biases"] = self._sweep_blocks()
        report.before["Rates"] = layouts.weak_rate_blocks(self._central(self.typed_rates))
        report.folded["Prices and biases"] = self._bias_blocks()
        for check in self._reference_checks:
            if check.miss is not None:
                report.notes.append(
                    f"{check.model}: the reference is {check.scheme} at N = {check.steps}. On "
                    "European puts, whose prices are known, its bias is at most "
                    f"{figure(check.miss * 1e4, 2)}bp of s0."
                )
        return report

    @property
    def _reference_checks(self) -> list[ReferenceCheck]:
        return list(reference_checks(self.run))

    def _bias_blocks(self) -> list[Block]:
        smile = [] if self._smile is None else layouts.smile_blocks(self._smile)
        return [*smile, *layouts.bias_blocks(self._central(self.typed_bias))]

    def _sweep_blocks(self) -> list[Block]:
        bias = self._central(self.typed_bias)
        every_grid = bias["value"].nunique() <= _FEW_VALUES
        return layouts.sweep_blocks(bias if every_grid else _on_one_grid(bias), every_grid)

    @cached_property
    def _smile(self) -> pd.DataFrame | None:
        """The biases across strikes on one grid, if there are many strikes."""
        rows: pd.DataFrame = self.typed_bias.dropna(subset="strike")
        if len(self.study.strikes) <= _FEW_STRIKES or rows.empty:
            return None
        return _on_one_grid(rows)

    def _central(self, table: pd.DataFrame) -> pd.DataFrame:
        """With many strikes, only the rows of the one nearest to s0."""
        if len(self.study.strikes) <= _FEW_STRIKES:
            return table
        spots = {case.model.name: case.model.s0 for case in self.study.cases}
        log_moneyness = np.log(table["strike"] / table["model"].map(spots))
        # A payoff without a strike counts as being at s0.
        distance = pd.Series(np.nan_to_num(np.abs(log_moneyness)), table.index)
        least = distance.groupby([table["model"], table["payoff"]]).transform("min")
        return table[distance == least]


def _on_one_grid(bias: pd.DataFrame) -> pd.DataFrame:
    steps: int = min(bias["N"], key=lambda n: abs(np.log(n / _USUAL_STEPS)))
    return bias[bias["N"] == steps]
