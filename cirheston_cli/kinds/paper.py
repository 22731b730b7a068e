"""The paper's study beside its tables, and with the probable cause of what differs."""

from functools import cached_property, partial

import pandas as pd

from cirheston_cli.analysis.strong.errors import error_table, errors_job
from cirheston_cli.execution.context import RunContext
from cirheston_cli.kinds.errors import ErrorResults
from cirheston_cli.kinds.results import Answer
from cirheston_cli.output.layouts import paper as layouts
from cirheston_cli.output.report.page import Report
from cirheston_cli.output.text_formats import Block
from cirheston_cli.paper import explanation
from cirheston_cli.paper.comparison import agreement, caveats, comparison_table, published_rates
from cirheston_cli.problems import InputError
from cirheston_cli.study.plan import MAIN, Plan, Run
from cirheston_cli.study.study import Study

_LIMITS = "lookahead_limits"


class PaperResults(ErrorResults):
    kind = "paper"
    writes_figures = writes_report = True

    @classmethod
    def suits(cls, study: Study) -> bool:
        return False

    @classmethod
    def prepared(cls, study: Study) -> Study:
        if published_rates(study).empty:
            raise InputError(
                "These options leave nothing that the paper tabulates; use `simulate`."
            )
        return super().prepared(study)

    @cached_property
    def comparison(self) -> pd.DataFrame:
        return comparison_table(self.study, self.errors)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return super().tables | {"comparison.csv": self.comparison}

    @property
    def findings(self) -> list[str]:
        return super().findings + agreement(self.comparison)

    def answer(self) -> Answer:
        return Answer(self.comparison, self._compared(), caveats(self.comparison))

    def as_report(self) -> Report:
        report = super().as_report()
        if len(self.comparison):
            report.after["Comparison with the paper"] = self._compared()
        return report

    def _compared(self) -> list[Block]:
        table = self.comparison
        return [*layouts.comparison_blocks(table), *agreement(table), *caveats(table)]


class ExplainedResults(PaperResults):
    kind = "paper-explained"
    further_work = "the lookahead step, which takes about twice as long again"

    @classmethod
    def gather(cls, context: RunContext) -> None:
        super().gather(context)
        study = explanation.lookahead_study(context.plan.study)
        limits = {model.name: partial(explanation.wrong_limit, model) for model in study.models}
        context.remember_each(_LIMITS, limits, "models")
        context.sample(explanation.STEP, errors_job(Plan(study)), study.paths)

    @cached_property
    def explanation(self) -> pd.DataFrame | None:
        """None until the lookahead step has run."""
        if (sample := self.run.samples.get(explanation.STEP)) is None or self.comparison.empty:
            return None
        ahead = error_table(Run(Plan(explanation.lookahead_study(self.study)), {MAIN: sample}))
        return explanation.explanation_table(self.study, self.errors, ahead)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        added = {} if self.explanation is None else {"explanation.csv": self.explanation}
        return super().tables | added

    def answer(self) -> Answer:
        if self.explanation is None:
            return super().answer()
        account = list(explanation.account(self.explanation))
        return Answer(
            self.explanation, [*self._compared(), *self._explained(self.explanation)], account
        )

    def as_report(self) -> Report:
        report = super().as_report()
        if self.explanation is not None:
            report.after["The probable cause"] = self._explained(self.explanation)
        return report

    def _explained(self, table: pd.DataFrame) -> list[Block]:
        known = self.run.cached.get(_LIMITS, {})
        limits = {model: known[model] for model in dict.fromkeys(table["model"]) if model in known}
        return [
            layouts.explanation_block(table),
            layouts.limit_block(limits),
            *explanation.account(table),
        ]
