"""A contract's price to a stated error, by multilevel Monte Carlo."""

from functools import cached_property
from typing import Any, ClassVar

import pandas as pd

from cirheston_cli.analysis.options.cautions import as_large_as_the_price
from cirheston_cli.analysis.pricing import pricer
from cirheston_cli.analysis.pricing.tables import price_tables
from cirheston_cli.execution.context import RunContext
from cirheston_cli.kinds.contracts import ContractResults
from cirheston_cli.kinds.results import Answer, Drawing
from cirheston_cli.output.findings.options import price_findings
from cirheston_cli.output.layouts.options import level_blocks, price_blocks
from cirheston_cli.output.report.page import Report
from cirheston_cli.problems import InputError, RunError
from cirheston_cli.study.plan import Plan
from cirheston_cli.study.study import ERROR_KEYS, Study


class PriceResults(ContractResults):
    kind = command = "price"
    heading = "Price"
    unused = (*ERROR_KEYS, "tolerance", "paths", "fit")
    defaults: ClassVar[dict[str, Any]] = {
        "schemes": ("QE-M", "QE", "FTE", "truncated-milstein+ijk")
    }
    writes_figures = True
    further_work = "the paths, which a pilot run decides; a long run states its time"
    finest_steps = 2**20

    @classmethod
    def suits(cls, study: Study) -> bool:
        return study.rmse is not None

    @classmethod
    def prepared(cls, study: Study) -> Study:
        if study.rmse is None:
            raise InputError("price needs --rmse, as in 0.01 or 1bp")
        return super().prepared(study)

    @classmethod
    def main_job(cls, plan: Plan) -> None:
        return None

    @classmethod
    def gather(cls, context: RunContext) -> None:
        cls.keep_defaults(context)
        pricer.price_all(context)

    @cached_property
    def _tables(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        prices, levels = price_tables(self.run)
        if prices.empty:
            raise RunError("There is no finished price for these schemes. Let the run go on first.")
        return prices, levels

    @cached_property
    def prices(self) -> pd.DataFrame:
        return self._tables[0]

    @cached_property
    def levels(self) -> pd.DataFrame:
        return self._tables[1]

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {"price.csv": self.prices, "levels.csv": self.levels}

    @property
    def cautions(self) -> list[str]:
        noted = self.prices[self.prices["note"] != ""][
            ["model", "payoff", "note"]
        ].drop_duplicates()
        cases = self.prices.rename(columns={"target_rmse": "allowed"})
        return [
            *super().cautions,
            *(f"{m}, {payoff}: {note}." for m, payoff, note in noted.to_numpy()),
            *as_large_as_the_price("target", self.study.rmse, cases.to_dict("records")),
        ]

    @property
    def findings(self) -> list[str]:
        return list(price_findings(self.prices))

    def answer(self) -> Answer:
        blocks = [*self._terms(), *price_blocks(self.prices, self.levels), *self.findings]
        return Answer(self.prices, blocks, self._monitoring())

    def rate_answer(self) -> Answer:
        return Answer(self.levels, level_blocks(self.levels))

    def drawings(self, best: bool = False) -> list[Drawing]:
        from cirheston_cli.output.plots.levels import level_pages

        return [Drawing(level_pages, [self.levels])]

    def as_report(self) -> Report:
        report = super().as_report()
        report.before = {"Prices": price_blocks(self.prices, self.levels[:0]), **report.before}
        report.folded["Levels"] = level_blocks(self.levels)
        return report

    def _method(self) -> str:
        return f"Multilevel Monte Carlo from seed {self.study.seed}."
