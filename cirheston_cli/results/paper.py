"""The paper's study beside its tables, and with the probable cause of what differs."""

from functools import cached_property

import pandas as pd

from cirheston_cli.output.layouts import strong as layouts
from cirheston_cli.output.paper_findings import account, agreement, caveats, verdict
from cirheston_cli.output.report import Report, Sections
from cirheston_cli.output.text_formats import Block
from cirheston_cli.questions.errors.errors import error_table
from cirheston_cli.questions.errors.power_law import PAPER_WINDOW
from cirheston_cli.questions.paper import comparison as explanation
from cirheston_cli.questions.paper.comparison import comparison_table, fitted_on
from cirheston_cli.results.base import Answer
from cirheston_cli.results.errors import ErrorResults
from cirheston_cli.study.plan import MAIN, Plan, Run


class PaperResults(ErrorResults):
    @cached_property
    def comparison(self) -> pd.DataFrame:
        return comparison_table(self.study, self.typed_errors)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return super().tables | {"comparison.csv": self.comparison}

    def _findings(self) -> list[str]:
        answer = [verdict(self.comparison)] if len(self.comparison) else []
        return [*answer, *super()._findings(), *agreement(self.comparison)]

    def answer(self) -> Answer:
        return Answer(self.comparison, self._compared(), caveats(self.comparison), self._summary())

    def as_report(self) -> Report:
        report = super().as_report()
        if len(self.comparison):
            beside: Sections = {"Beside the paper": self._summary()[:-1]}
            report.before, report.after = beside, report.before | report.after
            report.folded = {"Every comparison": self._compared(), **report.folded}
        return report

    def _summary(self) -> list[Block]:
        rows = fitted_on(self.comparison, self.study.fit or PAPER_WINDOW)
        return [*layouts.published_tables(rows), verdict(self.comparison)]

    def _compared(self) -> list[Block]:
        table = self.comparison
        return [*layouts.comparison_blocks(table), *agreement(table), *caveats(table)]


class ExplainedResults(PaperResults):
    @cached_property
    def explanation(self) -> pd.DataFrame | None:
        """None until the lookahead step has run."""
        sample = self.run.samples.get(explanation.STEP)
        if sample is None or self.comparison.empty:
            return None
        lookahead_run = Run(Plan(explanation.lookahead_study(self.study)), {MAIN: sample})
        return explanation.explanation_table(
            self.study, self.typed_errors, error_table(lookahead_run)
        )

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        if self.explanation is None:
            return super().tables
        return super().tables | {"explanation.csv": self.explanation}

    def answer(self) -> Answer:
        if self.explanation is None:
            return super().answer()
        asides = list(account(self.explanation))
        explained = self._explained(self.explanation)
        blocks, summary = [*self._compared(), *explained], [*self._summary(), *explained]
        return Answer(self.explanation, blocks, asides, summary)

    def as_report(self) -> Report:
        report = super().as_report()
        if self.explanation is not None:
            report.findings[:0] = list(account(self.explanation))[:1]
            report.before = {
                "The probable cause": self._explained(self.explanation),
                **report.before,
            }
        return report

    def _explained(self, table: pd.DataFrame) -> list[Block]:
        known = self.run.cached.get(explanation.CACHE_NAME, {})
        limits = {model: known[model] for model in dict.fromkeys(table["model"]) if model in known}
        return [
            layouts.explanation_block(table),
            layouts.limit_block(limits),
            *account(table),
        ]
