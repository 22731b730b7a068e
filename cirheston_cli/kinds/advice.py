"""Advice on the scheme and the step count for a tolerance."""

import logging
import math
from functools import cached_property
from typing import Any, ClassVar

import pandas as pd

from cirheston_cli.analysis.costs import Costs, keep_timings
from cirheston_cli.analysis.options import advice, jobs
from cirheston_cli.analysis.options.bias import OPTION
from cirheston_cli.analysis.options.cautions import tolerance_cautions
from cirheston_cli.analysis.options.decisions import MOST_LOOKS, next_looks
from cirheston_cli.analysis.options.estimates import BiasSeries, bias_series
from cirheston_cli.execution.context import RunContext
from cirheston_cli.kinds.bias import BiasResults
from cirheston_cli.kinds.results import Answer
from cirheston_cli.output.findings.options import overall_verdict, verdicts
from cirheston_cli.output.layouts import advice as layouts
from cirheston_cli.output.layouts.options import methods_key
from cirheston_cli.output.report.page import Report
from cirheston_cli.output.text_formats import Block
from cirheston_cli.problems import InputError
from cirheston_cli.store.format_1 import RELEASED
from cirheston_cli.study.study import ERROR_KEYS, Study

log = logging.getLogger(__name__)

_FEW_CASES = 4  # more are summed up, a line for each model


class AdviceResults(BiasResults):
    kind, command, heading = "advice", "advise", "Advice"
    unused = (*ERROR_KEYS, "rmse")
    own_keys = ("tolerance", "max_paths")
    defaults: ClassVar[dict[str, Any]] = {
        "schemes": ("FTE", "PTE", "AE", "SE", "HM", "QE", "QE-M"),
        "paths": 10_000,
    }
    writes_figures = False
    further_work = f"{BiasResults.further_work}, and the paths that decisions need"
    finest_steps = 4096

    @classmethod
    def suits(cls, study: Study) -> bool:
        return study.tolerance is not None

    @classmethod
    def prepared(cls, study: Study) -> Study:
        if study.tolerance is None:
            raise InputError("advise needs --tolerance, as in 0.05, 5bp or 0.1vol")
        return super().prepared(study)

    @classmethod
    def gather(cls, context: RunContext) -> None:
        super().gather(context)
        keep_timings(context)
        for number in range(1, MOST_LOOKS):
            earlier = jobs.looks_in(context.run.cached)
            if not (
                looks := next_looks(context.plan.study, bias_series(context.run), earlier, number)
            ):
                return
            cells = sum(len(levels) for look in looks for levels in look.levels.values())
            added = f"{sum(look.paths for look in looks):,}"
            log.info("Look %s: %s more paths for %s undecided grids.", number + 1, added, cells)
            cls._check_reference(context, [look.model for look in looks], first_look=False)
            cls._take(context, earlier, looks)

    @cached_property
    def advice(self) -> pd.DataFrame:
        if RELEASED in self.run.cached:
            return self._stored_advice()
        return advice.advice_table(self.study, self.options, self._seconds)

    @cached_property
    def overall(self) -> pd.DataFrame | None:
        """One answer for all cases, if there are several."""
        if self._cases == 1 or RELEASED in self.run.cached:
            return None
        return advice.overall_table(self.advice, self.options, self._seconds)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        overall = {} if self.overall is None else {"overall.csv": self.overall}
        return super().tables | {"advice.csv": self.advice} | overall

    @property
    def cautions(self) -> list[str]:
        return [*super().cautions, *tolerance_cautions(self.study, self.options)]

    @property
    def findings(self) -> list[str]:
        return self._verdicts()[::-1] if self.overall is not None else self._verdicts()

    def answer(self) -> Answer:
        blocks = [*self._terms(), *self._summary(), *self._verdicts()]
        return Answer(self.advice, blocks, [*self._monitoring(), *self._verdicts()])

    def as_report(self) -> Report:
        report = super().as_report()
        report.before = {"Advice": self._summary(), **report.before}
        if self._cases > _FEW_CASES:
            report.folded = {
                "Advice for each case": layouts.case_blocks(self.advice),
                **report.folded,
            }
        return report

    def _summary(self) -> list[Block]:
        blocks: list[Block] = []
        if self._cases <= _FEW_CASES:
            blocks += [*layouts.case_blocks(self.advice), methods_key(self.advice)]
        if self._cases > _FEW_CASES or self._has_several_maturities:
            blocks.append(layouts.book_table(self.advice))
        if self.overall is not None and len(self.overall):
            blocks.append(layouts.overall_block(self.overall, self._has_several_maturities))
        return blocks

    def _verdicts(self) -> list[str]:
        if self.overall is None:
            return list(verdicts(self.advice))
        each = list(verdicts(self.advice)) if self._cases <= _FEW_CASES else []
        return [*each, overall_verdict(self.overall, self.advice)]

    @cached_property
    def _cases(self) -> int:
        return len(self.advice[OPTION].drop_duplicates())

    @property
    def _has_several_maturities(self) -> bool:
        return self.advice["T"].nunique() > 1

    @cached_property
    def _costs(self) -> Costs:
        return Costs(self.run)

    def _seconds(self, option: BiasSeries, steps: float) -> float:
        return self._costs.seconds(option.pair, option.contract, steps)

    def _stored_advice(self) -> pd.DataFrame:
        """Format 1 did not keep what its advice was made from."""
        table = pd.DataFrame(self.run.cached[RELEASED]["advice"], columns=advice.COLUMNS)
        for column in {*advice.COLUMNS} - {"model", "scheme", "payoff", "note", "status"}:
            table[column] = pd.to_numeric(table[column].replace("", math.nan), errors="coerce")
        shown = {tuple(pair.cells.values()) for pair in self.run.plan.pairs}
        rows = [pair in shown for pair in zip(table["model"], table["scheme"], strict=True)]
        maturities = {case.model.name: case.model.T for case in self.study.cases}
        T = table["model"].map(maturities)
        return table.assign(method="extrapolated", T=T, steps_per_year=table["N"] / T)[rows]
