"""A contract's price to a stated error, by multilevel Monte Carlo."""

from functools import cached_property

import pandas as pd

from cirheston_cli.analysis.omissions import own_note, with_omissions
from cirheston_cli.analysis.options.cautions import as_large_as_the_price
from cirheston_cli.analysis.pricing.tables import price_tables
from cirheston_cli.output.findings import price_findings
from cirheston_cli.output.layouts.options import level_blocks, price_blocks
from cirheston_cli.output.report import Report
from cirheston_cli.output.text_formats import Block
from cirheston_cli.output.wording import from_to, of_the_price
from cirheston_cli.problems import RunError
from cirheston_cli.results.base import Answer, Drawing
from cirheston_cli.results.of_a_run import ContractResults


class PriceResults(ContractResults):
    heading = "Price"
    has_costs = False

    @cached_property
    def _tables(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        prices, levels = price_tables(self.run)
        if levels.empty:
            if len(prices) and self.run.is_whole:
                raise RunError(f"There is {own_note(prices['note'][0])}.")
            remedy = self._unfinished or ["The plan chose another scheme."]
            raise RunError(f"There is no finished price for these schemes. {remedy[0]}")
        return with_omissions(prices, self.study), levels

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
        noted = self.prices[["model", "payoff"]].assign(note=self.prices["note"].map(own_note))
        cautions = super().cautions
        for model, payoff, note in noted[noted["note"] != ""].drop_duplicates().to_numpy():
            cautions.append(f"{model}, {payoff}: {note}.")
        cases = self.prices.rename(columns={"target_rmse": "allowed"}).to_dict("records")
        return [*cautions, *as_large_as_the_price("target", self.study, cases)]

    def _findings(self) -> list[str]:
        return list(price_findings(self.prices))

    def answer(self) -> Answer:
        blocks = [*self._terms(), *price_blocks(self.prices, self.levels)]
        blocks += [*self._unfinished, *self._findings()]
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

    def _terms(self) -> list[Block]:
        targets = self.prices["target_rmse"]
        if not isinstance(self.study.rmse, str):
            return super()._terms()
        sizes = [f"{from_to(targets)} in price", *of_the_price(targets, self.prices["price"])]
        return [
            *super()._terms(),
            f"The target is an error of {self.study.rmse} ({', '.join(sizes)}).",
        ]

    def _method(self) -> str:
        return f"Multilevel Monte Carlo from seed {self.study.seed}."
