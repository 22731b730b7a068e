"""What the kinds that price contracts share."""

from collections.abc import Iterator

from cirheston_cli.analysis.options.cautions import contract_cautions, contract_terms
from cirheston_cli.execution.context import RunContext
from cirheston_cli.kinds.study_results import StudyResults
from cirheston_cli.output.layouts.parts import MARKET_TERMS, market_terms
from cirheston_cli.output.text_formats import Block
from cirheston_cli.problems import InputError
from cirheston_cli.study.plan import Plan
from cirheston_cli.study.study import Study

_DEFAULTS = "defaults"


class ContractResults(StudyResults):
    finest_steps: int  # by default, the grids go up to about this

    @classmethod
    def prepared(cls, study: Study) -> Study:
        if not study.payoffs:
            raise InputError("Name an option, as in --payoff asian-put --strike 100")
        # A rate needs a few grids to go by, however long the base grid is.
        finest = max((cls.finest_steps // study.base_steps).bit_length() - 1, 3)
        return super().prepared(study).with_defaults(levels=(0, finest))

    @classmethod
    def forewarnings(cls, plan: Plan, fit: tuple[int, int] | None = None) -> Iterator[str]:
        yield from super().forewarnings(plan, fit)
        yield from contract_cautions(plan.study)

    @classmethod
    def keep_defaults(cls, context: RunContext) -> None:
        """A manifest spells every value out, so the first run notes which were not given."""
        if _DEFAULTS not in context.run.cached:
            models = context.plan.study.models
            unset = {
                m.name: [k for k in MARKET_TERMS if k not in m.model_fields_set] for m in models
            }
            context.remember(_DEFAULTS, unset)

    def _terms(self) -> list[Block]:
        """What is being priced, so that a mistake in it shows."""
        models = list(dict.fromkeys(pair.case.base for pair in self.run.plan.pairs))
        defaults = self.run.cached.get(_DEFAULTS, {})
        return [market_terms(models, defaults, self.study.vary), *self._monitoring()]

    def _monitoring(self) -> list[str]:
        return list(contract_terms(self.study))

    def _parameters(self) -> list[Block]:
        return [*super()._parameters(), *self._terms()]
