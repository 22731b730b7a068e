"""A run's record of the schemes that failed the consistency check."""

from collections.abc import Sequence
from typing import Any

from cirheston_cli.analysis.consistency.check import Fault, Flaw, flaws_of
from cirheston_cli.core.walk.layout import StepFailed
from cirheston_cli.remarks import General, Remark, Remarks
from cirheston_cli.study.plan import ModelAndScheme, Plan, Run

CACHE_NAME = "flaws"
_THE_CHECK = "the check of its limit, which has grids of its own, a tiny T and other values of v0"


def checked(plan: Plan) -> dict[str, dict[str, Any]]:
    """The flaws that the study's schemes and its reference scheme have, by scheme and model."""
    pairs = list(plan.pairs)
    if reference := plan.study.reference_scheme:
        pairs += [of_model[0]._replace(scheme=reference) for of_model in plan.by_model()]
    found: dict[str, dict[str, Any]] = {}
    for pair in pairs:
        try:
            flaws = flaws_of(pair.series, pair.case.model.quantities)
        except StepFailed as error:
            if pair.scheme.is_compiled:
                raise
            # The grid in the message is none of the study's, which would puzzle the reader.
            raise StepFailed(f"{error}. That was in {_THE_CHECK}") from None
        if flaws:
            by_model = found.setdefault(pair.scheme.name, {})
            by_model[pair.case.model.name] = as_json(flaws)
    return found


def as_json(flaws: Sequence[Flaw]) -> list[dict[str, Any]]:
    return [flaw._asdict() | {"fault": flaw.fault.as_json()} for flaw in flaws]


def from_json(stored: Sequence[dict[str, Any]]) -> list[Flaw]:
    return [
        Flaw(one["quantity"], Remark.from_json(one["fault"], Fault), one["is_coupled"])
        for one in stored
    ]


def flaws_in(run: Run, scheme: str, model: str) -> list[Flaw]:
    return from_json(run.cached.get(CACHE_NAME, {}).get(scheme, {}).get(model, []))


def flaw_remarks(run: Run, pair: ModelAndScheme, quantity: str) -> Remarks:
    """A sound scheme has none. A flaw in v spoils x too."""
    for flaw in flaws_in(run, pair.scheme.name, pair.case.model.name):
        if flaw.quantity in ("v", quantity):
            return (General.WRONG_LIMIT() if flaw.is_coupled else General.NOT_COUPLED(),)
    return ()
