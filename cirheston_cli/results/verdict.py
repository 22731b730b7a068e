"""The verdict on an engine, the schemes that it behaves like, and its bias."""

from collections.abc import Iterator
from functools import cached_property
from typing import NoReturn

import pandas as pd

from cirheston_cli.notation import figure
from cirheston_cli.output.cautions.options import contract_cautions, contract_terms
from cirheston_cli.output.layouts import verdict as layouts
from cirheston_cli.output.layouts.common import model_listing
from cirheston_cli.output.report import Report
from cirheston_cli.output.text_formats import Block
from cirheston_cli.output.wording import Row
from cirheston_cli.problems import InputError
from cirheston_cli.questions.advice.tables import WITHIN
from cirheston_cli.questions.verify import engine_bias
from cirheston_cli.questions.verify import finding as findings
from cirheston_cli.questions.verify.engine_bias import OfAnEnginesBias
from cirheston_cli.questions.verify.finding import Finding, OfAnEngine, Tested, Verdict
from cirheston_cli.remarks import Remark, among, note
from cirheston_cli.results.base import Answer, Table
from cirheston_cli.results.of_a_run import RunResults
from cirheston_cli.runs.files import content_of
from cirheston_cli.runs.manifest import plugin_file
from cirheston_cli.study.engine_output import EngineOutput
from cirheston_cli.study.plan import Plan


class VerdictResults(RunResults):
    heading = "Verification"
    has_costs = has_figures = False

    @classmethod
    def forewarnings(cls, plan: Plan, fit: tuple[int, int] | None = None) -> Iterator[str]:
        """The user has asked for no scheme, so none counts as skipped."""
        yield from contract_cautions(plan.study) if plan.study.strikes else ()

    @cached_property
    def _finding(self) -> Finding:
        return Finding.from_json(self.run.cached[findings.CACHE_NAME])

    @property
    def verdict(self) -> str:
        return self._finding.verdict.value

    @property
    def schemes(self) -> list[str]:
        return list(self._finding.schemes)

    @property
    def cause(self) -> str:
        return layouts.cause(self._finding.cause)

    @property
    def note(self) -> str:
        said = note(self._finding.remarks)
        opening = [layouts.sentence(said)] if said else []
        return " ".join([*self._omissions(), *opening, *layouts.on_the_unseen(self._finding)])

    @property
    def tested(self) -> pd.DataFrame:
        return pd.DataFrame(list(self._finding.tested), columns=list(Tested._fields))

    @cached_property
    def _biases(self) -> list[Row]:
        return [
            {column: row[column] for column in engine_bias.COLUMNS}
            | {"remarks": tuple(Remark.from_json(one, OfAnEnginesBias) for one in row["remarks"])}
            for row in self.run.cached.get(engine_bias.CACHE_NAME, [])
        ]

    @cached_property
    def typed_bias(self) -> Table:
        return pd.DataFrame(self._biases) if self._biases else None

    @property
    def failure(self) -> str | None:
        if self._finding.verdict is Verdict.WRONG:
            return "The engine is wrong."
        if self._finding.verdict is Verdict.UNDECIDED:
            return "The engine is not shown to be consistent."
        if self.study.tolerance and any(row["status"] != WITHIN for row in self._biases):
            return "The engine's bias is not shown to be within the tolerance."
        return None

    def __bool__(self) -> bool:
        return self.failure is None

    @property
    def _source(self) -> str:
        study = self.study
        return layouts.PRICES if study.prices else layouts.DUMP if study.dump else layouts.FUNCTION

    @property
    def _written(self) -> EngineOutput | None:
        """What the engine wrote, unless it is a function."""
        return self.study.dump or self.study.prices

    @property
    def _engine(self) -> str:
        """Its name, and how much was seen of it."""
        size, written = self.run.cached[findings.CACHE_NAME]["size"], self._written
        if written is None:
            return f"The function {self.study.schemes[0].name}"
        if self.study.prices:
            return f"The table {written.name}".strip() + f" of {size['prices']:,} prices"
        counts = f" of {size['paths']:,} paths and {size['steps']:,} steps"
        return f"The dump {written.name}".strip() + counts

    @property
    def _verdict_table(self) -> pd.DataFrame:
        name = self._written.name if self._written else self.study.schemes[0].name
        row = {"source": self._source, "verdict": self.verdict, "schemes": " ".join(self.schemes)}
        row |= {"cause": self.cause, "note": self.note, "model": self.study.models[0].name}
        return pd.DataFrame([row | {"engine": name}])

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        # An empty table replaces that of an earlier run, which would no longer be true.
        bias = self.bias
        if bias is None:
            bias = pd.DataFrame(columns=engine_bias.COLUMNS).rename(columns={"remarks": "note"})
        return {
            "verdict.csv": self._verdict_table,
            "tested.csv": self.tested,
            "engine_bias.csv": bias,
        }

    def _findings(self) -> list[str]:
        answers = [layouts.on_the_limit(self._finding), layouts.on_the_scheme(self._finding)]
        if self._biases or not self.study.payoffs or self.study.prices:
            needs_steps, kind = self._source == layouts.FUNCTION, self.study.models[0].kind
            answers.append(layouts.on_the_bias(self._biases, needs_steps, kind != "cir"))
        return answers

    def _subject(self) -> str:
        model = self.study.models[0]
        terms = f"Feller index {figure(model.feller)}, T = {model.T:g}"
        if model.kind != "cir":
            terms += f", s0 = {model.s0:g}, mu = {model.mu:g}, dividend = {model.dividend:g}"
        return f"{self._engine}, under {model.name} ({terms})"

    def _bias_blocks(self) -> list[Block]:
        return (
            [layouts.bias_table(self._biases), *contract_terms(self.study)] if self._biases else []
        )

    def answer(self) -> Answer:
        unseen = layouts.on_the_unseen(self._finding)
        blocks = [self._subject(), *self._findings(), *self._bias_blocks(), *unseen]
        return Answer(self._verdict_table, blocks, self._findings()[2:] if self._biases else [])

    def _parameters(self) -> list[Block]:
        blocks: list[Block] = [f"{self._subject()}. The seed was {self.study.seed}."]
        if self._written:
            blocks.append(f"Its SHA-256 hash is {self._written.sha256}.")
        return [*blocks, model_listing("The model", self.study.models)]

    def as_report(self) -> Report:
        report = super().as_report()
        report.name = f"{self._engine[0].lower()}{self._engine[1:]}"
        is_like_a_dump = among(self._finding.remarks, OfAnEngine.ONLY_ITS_OWN_MODEL)
        report.before = {
            "Bias": self._bias_blocks(),
            "Limits of this verdict": layouts.on_the_unseen(self._finding),
            "What was tested": self._parameters(),
            "How": [
                *layouts.METHODS[layouts.DUMP if is_like_a_dump else self._source],
                *[layouts.OF_THE_BIAS] * bool(self._biases and not self.run.doubts),
            ],
            "Evidence": layouts.tested_blocks(self.tested, bool(self.study.prices)),
        }
        report.after = {"The known schemes": layouts.glossary(self.schemes)}
        for plugin in self.study.plugins:
            # An opened folder has the text only in its copy.
            copy = self.home and content_of(self.home / plugin_file(plugin))
            text = plugin.source or (copy or b"").decode(errors="replace")
            report.listings[f"The source of {plugin.name}"] = text
        return report

    def rate_answer(self) -> NoReturn:
        raise InputError(f"{self.home or self.name}: holds a verdict, which has no rates")

    def drawings(self, best: bool = False) -> NoReturn:
        raise InputError(f"{self.home or self.name}: holds a verdict, which has no figures")
