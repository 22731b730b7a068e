"""What a question gives the runner, which leads every one of them the same way."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from cirheston_cli.core.job import Job
from cirheston_cli.core.schemes.forms import Simulate
from cirheston_cli.display.answer import Answer
from cirheston_cli.runs.context import RunContext
from cirheston_cli.study.plan import Plan, Run
from cirheston_cli.study.study import Study

# These are the levels to fit rates on. With None, they are the study's.
Fit = tuple[int, int] | None


@dataclass(frozen=True, kw_only=True)
class Question:
    # A manifest stores this name.
    name: str
    # This command goes on in its folder.
    command: str
    # It writes these tables for any study, and those only for some.
    files: tuple[str, ...]
    further_files: Callable[[Study], list[str]] | None = None
    # It ignores these keys of a study, and has its own defaults for those.
    unused_keys: tuple[str, ...]
    defaults: Mapping[str, Any] = field(default_factory=dict)

    # This fills in what else it implies, and refuses a study that it cannot run.
    prepare: Callable[[Study], Study]
    # These need no paths. The first are cautions, and the second are no cause for worry.
    forewarnings: Callable[[Plan, Fit], Iterable[str]]
    notes: Callable[[Plan], Iterable[str]] | None = None
    # This is what runs on the study's own count of paths, if anything does.
    main_job: Callable[[Plan], Job[Any]] | None = None
    # This asks the context for all the sums and cached results that the answer needs.
    compute: Callable[[RunContext], None]
    # This is a function of what was stored, so it serves an opened folder too.
    answer: Callable[[Run, Fit], Answer]

    # It does all that this plainer one does. Its folder keeps it if that one runs there.
    extends: "Question | None" = None
    # A dry run cannot count this work.
    further_work: str = ""
    # A run writes these unasked. Those that a folder already has are kept up to date in any case.
    writes_figures: bool = False
    writes_report: bool = False
    # Without this, it computes in memory each time, and stores only what it has decided.
    keeps_sums: bool = True

    def is_richer_than(self, other: "Question") -> bool:
        return bool(self.extends and (self.extends is other or self.extends.is_richer_than(other)))

    def prepared(self, study: Study) -> Study:
        """The study as this question runs it."""
        study = self.prepare(study.without(*self.unused_keys).with_defaults(**self.defaults))
        is_cir = all(model.kind == "cir" for model in study.models)
        return _with_engines_of_the_variance(study) if is_cir else study


def _with_engines_of_the_variance(study: Study) -> Study:
    schemes = [
        replace(one, form=replace(one.form, gives_v_alone=True))
        if isinstance(one.form, Simulate)
        else one
        for one in study.schemes
    ]
    return study.replace(schemes=schemes)
