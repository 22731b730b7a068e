"""Each of the paper's statements that can be measured, with its verdict."""

from collections.abc import Iterator
from functools import cached_property

import pandas as pd

from cirheston_cli.output.layouts import claims as layouts
from cirheston_cli.output.report import Report
from cirheston_cli.questions.paper.claims import claims_table
from cirheston_cli.results.base import Answer, Drawing
from cirheston_cli.results.errors import ErrorResults
from cirheston_cli.study.plan import Plan


class ClaimResults(ErrorResults):
    heading = "The paper's claims"

    @classmethod
    def notes(cls, plan: Plan) -> Iterator[str]:
        """The table itself says what is proved for each Feller index."""
        yield from ()

    @cached_property
    def typed_claims(self) -> pd.DataFrame:
        return claims_table(self.run)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return super().tables | {"claims.csv": self.claims}

    def _findings(self) -> list[str]:
        return [layouts.overall(self.typed_claims), *layouts.sentences(self.typed_claims)]

    def answer(self) -> Answer:
        verdict = layouts.overall(self.typed_claims)
        return Answer(
            self.typed_claims, [layouts.summary_table(self.typed_claims), verdict], [verdict]
        )

    def drawings(self, best: bool = False) -> list[Drawing]:
        from cirheston_cli.output.plots.claims import claim_pages

        return [Drawing(claim_pages, [self.typed_claims], can_pool=False), *super().drawings(best)]

    def _method(self) -> str:
        further = "The puts, the minimal error and the sweep have sample sets of their own."
        return f"{super()._method()} {further}"

    def as_report(self) -> Report:
        report = super().as_report()
        summary = layouts.summary_table(self.typed_claims)._replace(notes=())
        # The rates of the main study are detail here, which `cirheston rates` prints.
        report.before = {"Claims": [summary, layouts.RULE]}
        report.folded = {"Every case": layouts.case_tables(self.typed_claims)}
        return report
