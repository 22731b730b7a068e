"""Everything that commands print, plot and report, from a run or from a bare table of errors."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from cirheston_cli.analysis.bias import bias_table, weak_rate_table
from cirheston_cli.analysis.cautions import row_cautions, study_cautions
from cirheston_cli.analysis.errors import error_table, negativity_table
from cirheston_cli.analysis.rates import fit_rates
from cirheston_cli.study.run import Run


@dataclass
class StrongResults:
    errors: pd.DataFrame
    run: Run | None = None
    fit: tuple[int, int] | None = None

    @cached_property
    def rates(self) -> pd.DataFrame:
        return fit_rates(self.errors, self.fit)

    @cached_property
    def negativity(self) -> pd.DataFrame | None:
        return negativity_table(self.run) if self.run and self.run.study.negativity else None

    @property
    def is_sweep(self) -> bool:
        return {"base_model", "varied", "value"} <= set(self.errors)

    @property
    def files(self) -> dict[str, pd.DataFrame]:
        tables = {"errors.csv": self.errors, "rates.csv": self.rates}
        return tables if self.negativity is None else tables | {"negativity.csv": self.negativity}

    @property
    def cautions(self) -> list[str]:
        return _cautions(self.run, self.fit, self.errors)


@dataclass
class BiasResults:
    run: Run
    fit: tuple[int, int] | None = None

    @cached_property
    def bias(self) -> pd.DataFrame:
        return bias_table(self.run)

    @cached_property
    def rates(self) -> pd.DataFrame:
        return weak_rate_table(self.run, self.fit)

    @property
    def files(self) -> dict[str, pd.DataFrame]:
        return {"bias.csv": self.bias, "weak_rates.csv": self.rates}

    @property
    def cautions(self) -> list[str]:
        return _cautions(self.run, self.fit, self.bias)


Results = StrongResults | BiasResults


def results_of(run: Run, fit: tuple[int, int] | None = None) -> Results:
    if run.study.payoffs:
        return BiasResults(run, fit)
    return StrongResults(error_table(run), run, fit)


def _cautions(run: Run | None, fit: tuple[int, int] | None, table: pd.DataFrame) -> list[str]:
    cautions = []
    if run and run.paths < run.study.paths:
        cautions.append(
            f"The run is unfinished: this rests on {run.paths:,} of its {run.study.paths:,} paths."
        )
    return [*cautions, *(study_cautions(run.plan, fit) if run else ()), *row_cautions(table)]
