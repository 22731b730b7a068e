"""A contract's price to a stated error, by multilevel Monte Carlo."""

from functools import cached_property

import pandas as pd

from cirheston_cli.output.cautions.options import as_large_as_the_price
from cirheston_cli.output.findings import price_findings
from cirheston_cli.output.layouts.options import level_blocks, price_blocks
from cirheston_cli.output.report import Report
from cirheston_cli.output.text_formats import Block
from cirheston_cli.output.wording import from_to, of_the_price, own_note
from cirheston_cli.problems import RunError
from cirheston_cli.questions.common import with_omissions
from cirheston_cli.questions.price.tables import price_tables
from cirheston_cli.results.base import Answer, Drawing
from cirheston_cli.results.of_a_run import ContractResults


class PriceResults(ContractResults):
    heading = "Price"
    has_costs = False

    @cached_property
    def _tables(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        prices, levels = price_tables(self.run)
        if levels.empty and not (len(prices) and self.run.is_whole):
            remedy = self._unfinished or ["The plan chose another scheme."]
            raise RunError(f"There is no finished price for these schemes. {remedy[0]}")
        return with_omissions(prices, self.study), levels

    @cached_property
    def typed_prices(self) -> pd.DataFrame:
        return self._tables[0]

    @cached_property
    def typed_levels(self) -> pd.DataFrame:
        return self._tables[1]

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {"price.csv": self.prices, "levels.csv": self.levels}

    @property
    def cautions(self) -> list[str]:
        rows = [row for row in self.typed_prices.to_dict("records") if own_note(row)]
        noted = dict.fromkeys(f"{row['model']}, {row['payoff']}: {own_note(row)}." for row in rows)
        cases = self.typed_prices.rename(columns={"target_rmse": "allowed"}).to_dict("records")
        return [*super().cautions, *noted, *as_large_as_the_price("target", self.study, cases)]

    def _findings(self) -> list[str]:
        return list(price_findings(self.typed_prices))

    @property
    def failure(self) -> str | None:
        missing = self.prices["price"].isna().sum()
        return (
            f"{missing} of the {len(self.prices)} prices could not be given." if missing else None
        )

    def answer(self) -> Answer:
        blocks = [*self._terms(), *price_blocks(self.typed_prices, self.levels)]
        blocks += [*self._unfinished, *self._findings()]
        return Answer(self.typed_prices, blocks, self._monitoring())

    def rate_answer(self) -> Answer:
        self._require_a_price()
        return Answer(self.levels, level_blocks(self.levels))

    def drawings(self, best: bool = False) -> list[Drawing]:
        from cirheston_cli.output.plots.levels import level_pages

        self._require_a_price()
        return [Drawing(level_pages, [self.levels])]

    @property
    def has_figures(self) -> bool:
        return not self.levels.empty

    def _require_a_price(self) -> None:
        if self.levels.empty:
            raise RunError(f"There is {own_note(self.typed_prices.iloc[0].to_dict())}.")

    def as_report(self) -> Report:
        report = super().as_report()
        report.before = {
            "Prices": price_blocks(self.typed_prices, self.levels[:0]),
            **report.before,
        }
        report.folded["Levels"] = level_blocks(self.levels)
        return report

    def _terms(self) -> list[Block]:
        targets = self.typed_prices["target_rmse"]
        if not isinstance(self.study.rmse, str):
            return super()._terms()
        sizes = [f"{from_to(targets)} in price", *of_the_price(targets, self.typed_prices["price"])]
        return [
            *super()._terms(),
            f"The target is an error of {self.study.rmse} ({', '.join(sizes)}).",
        ]

    def _method(self) -> str:
        return f"Multilevel Monte Carlo from seed {self.study.seed}."
