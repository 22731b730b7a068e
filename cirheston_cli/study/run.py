"""A study together with the sums of its paths: all that any table is made from."""

from dataclasses import dataclass

from cirheston_cli.core.job import Sums
from cirheston_cli.core.tile import Floats
from cirheston_cli.study.plan import Plan
from cirheston_cli.study.study import Study


@dataclass(frozen=True)
class Run:
    plan: Plan
    totals: Floats
    paths: int  # fewer than the study's, if the run is unfinished

    @property
    def study(self) -> Study:
        return self.plan.study

    @property
    def sums(self) -> Sums:
        return self.plan.job.unpack(self.totals)
