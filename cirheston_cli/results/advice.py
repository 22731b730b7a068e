"""Advice on the scheme and the step count for a tolerance."""

from functools import cached_property

import pandas as pd

from cirheston_cli.core.schemes import IN_LAW
from cirheston_cli.output.cautions.options import tolerance_cautions
from cirheston_cli.output.findings import overall_verdict, verdicts
from cirheston_cli.output.layouts import options as layouts
from cirheston_cli.output.layouts.options import methods_key
from cirheston_cli.output.report import Report
from cirheston_cli.output.text_formats import Block
from cirheston_cli.questions.advice import tables as advice
from cirheston_cli.questions.bias.series import CASE_COLUMNS, BiasSeries
from cirheston_cli.questions.common import with_omissions
from cirheston_cli.results.base import Answer
from cirheston_cli.results.bias import BiasResults
from cirheston_cli.runs.timing import Timings

DEFAULT_SCHEMES: tuple[str, ...] = ("FTE", "PTE", "AE", "SE", "HM", "QE", "QE-M")
# More cases than this are summed up, with a line for each model.
_FEW_CASES = 4


class AdviceResults(BiasResults):
    heading = "Advice"

    @cached_property
    def typed_advice(self) -> pd.DataFrame:
        # What is missing could change any N, even one that the rest seems to settle.
        if not self.run.is_whole:
            return advice.unfinished_table(self.study, self.bias_series)
        table = advice.advice_table(self.study, self.bias_series, self._seconds)
        return with_omissions(table, self.study)

    @cached_property
    def typed_overall(self) -> pd.DataFrame | None:
        """One answer for all cases, if there are several."""
        if self._cases == 1:
            return None
        return advice.overall_table(self.typed_advice, self.bias_series, self._seconds)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        tables = super().tables | {"advice.csv": self.advice}
        if self.overall is not None:
            tables["overall.csv"] = self.overall
        return tables

    @property
    def cautions(self) -> list[str]:
        return [*super().cautions, *tolerance_cautions(self.study, self.bias_series)]

    def _findings(self) -> list[str]:
        # The verdict on all cases comes last on a terminal, and first in a report.
        return self._verdicts()[::-1] if self.overall is not None else self._verdicts()

    def answer(self) -> Answer:
        closing = [*self._more_to_try(), *self._verdicts()]
        blocks = [*self._terms(), *self._summary(), *closing]
        return Answer(self.typed_advice, blocks, [*self._monitoring(), *closing])

    def _more_to_try(self) -> list[str]:
        if {scheme.name for scheme in self.study.schemes} != set(DEFAULT_SCHEMES):
            return []
        return [f"There are more schemes to try: --scheme {','.join(IN_LAW)}, or all."]

    def as_report(self) -> Report:
        report = super().as_report()
        # What holds for all cases comes last on a terminal, and first here.
        summary = self._summary()
        if self.overall is not None and len(self.overall):
            summary.insert(0, summary.pop())
        report.before, report.folded = {"Advice": summary}, report.before | report.folded
        if self._cases > _FEW_CASES:
            each_case = layouts.case_blocks(self.typed_advice)
            report.folded = {"Advice for each case": each_case, **report.folded}
        return report

    def _drawn(self, bias: pd.DataFrame) -> pd.DataFrame:
        columns = [*CASE_COLUMNS, "tolerance", "tolerance_given"]
        return bias.merge(self.typed_advice[columns].drop_duplicates(CASE_COLUMNS), how="left")

    def _summary(self) -> list[Block]:
        blocks: list[Block] = []
        if self._cases <= _FEW_CASES:
            blocks += [*layouts.case_blocks(self.typed_advice), methods_key(self.typed_advice)]
        if self._cases > _FEW_CASES or self._has_several_maturities:
            blocks.append(layouts.book_table(self.typed_advice))
        if self.overall is not None and len(self.overall):
            blocks.append(layouts.overall_block(self.overall, self._has_several_maturities))
        return blocks

    def _verdicts(self) -> list[str]:
        if not self.run.is_whole:
            return ["There is no advice until the run is finished."]
        if self.overall is None:
            return list(verdicts(self.typed_advice))
        each = list(verdicts(self.typed_advice)) if self._cases <= _FEW_CASES else []
        return [*each, overall_verdict(self.overall, self.typed_advice)]

    @cached_property
    def _cases(self) -> int:
        return len(self.typed_advice[CASE_COLUMNS].drop_duplicates())

    @property
    def _has_several_maturities(self) -> bool:
        return self.typed_advice["T"].nunique() > 1

    @cached_property
    def _timings(self) -> Timings:
        return Timings(self.run)

    def _seconds(self, series: BiasSeries, steps: float) -> float:
        return self._timings.seconds(series.pair, series.contract, steps)
