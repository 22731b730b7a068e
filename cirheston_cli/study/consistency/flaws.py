"""A run's record of what the consistency check found, and what that means for each row."""

from collections.abc import Callable, Sequence
from typing import Any

from cirheston_cli.core.schemes.scheme import Scheme
from cirheston_cli.core.walk.layout import Series, StepFailed
from cirheston_cli.problems import InputError
from cirheston_cli.remarks import Remark, Remarks
from cirheston_cli.study.consistency.faults import Fault, Flaw, Limit
from cirheston_cli.study.plan import ModelAndScheme, Plan, Run
from cirheston_cli.study.study import Study

CACHE_NAME = "flaws"

_THE_CHECK = "the check of its limit, which has grids of its own, a tiny T and other values of v0"


def checked(
    plan: Plan, flaws_of: Callable[[Series, tuple[str, ...]], list[Flaw]]
) -> dict[str, dict[str, Any]]:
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
    return [
        {"quantity": quantity, "fault": fault.as_json(), "limit": limit.name}
        for quantity, fault, limit in flaws
    ]


def from_json(stored: Sequence[dict[str, Any]]) -> list[Flaw]:
    return [
        Flaw(one["quantity"], Remark.from_json(one["fault"], Fault), Limit[one["limit"]])
        for one in stored
    ]


def _stored(run: Run, scheme: Scheme, model: str) -> list[Flaw]:
    return from_json(run.cached.get(CACHE_NAME, {}).get(scheme.name, {}).get(model, []))


def follows_the_tree(run: Run, pair: ModelAndScheme) -> bool:
    """Whether its paths come ever nearer to those of the reference scheme."""
    return pair.scheme.has_strong_errors and not _stored(run, pair.scheme, pair.case.model.name)


def flaws_in(run: Run, scheme: Scheme, model: str) -> list[Flaw]:
    """Those that matter to this study, the gravest first."""
    kept = [flaw for flaw in _stored(run, scheme, model) if _matters(flaw, scheme, run.study)]
    return sorted(kept, key=lambda flaw: flaw.limit.value)


def _matters(flaw: Flaw, scheme: Scheme, study: Study) -> bool:
    match flaw.limit:
        case Limit.IN_LAW:
            return not study.payoffs or flaw.fault.status is Fault.FRESH_NUMBERS
        case Limit.ON_OTHER_NOISE:
            # A scheme's own grids do follow one Brownian path.
            everyone = {study.reference_scheme, *study.schemes}
            is_compared = study.reference_scheme and everyone != {scheme}
            return bool(study.copies or is_compared)
    return True


def flaw_remarks(run: Run, pair: ModelAndScheme, quantity: str) -> Remarks:
    """A row that can be trusted has none. A flaw in v spoils x too."""
    model, reference = pair.case.model.name, run.study.reference_scheme
    flaws = flaws_in(run, pair.scheme, model)
    if reference == pair.scheme:
        flaws = [flaw for flaw in flaws if flaw.limit is not Limit.ON_OTHER_NOISE]
    elif reference:
        flaws += [f for f in flaws_in(run, reference, model) if f.limit is Limit.ON_OTHER_NOISE]
    for flaw in flaws:
        if flaw.quantity in ("v", quantity) and flaw.fault.status is not Fault.FRESH_NUMBERS:
            return (flaw.limit(),)
    return ()


def require_fresh_samples(run: Run, is_on_a_cluster: bool) -> None:
    """A price would seem to rest on all its paths, and rest on a few that repeat."""
    for pair in run.plan.pairs if run.study.payoffs else []:
        for flaw in flaws_in(run, pair.scheme, pair.case.model.name):
            if flaw.limit is Limit.NOT_SAMPLED:
                raise InputError(f"{pair.scheme.name} cannot be sampled: {flaw.fault}.")
            if is_on_a_cluster and flaw.fault.status is Fault.FRESH_NUMBERS:
                raise InputError(
                    f"{pair.scheme.name} ignores its seed, so each task of a cluster might draw "
                    "the same paths. Draw them from the seed that simulate is given."
                )
