"""A run's record of the schemes that failed the consistency check."""

from collections.abc import Iterator

from cirheston_cli.analysis.consistency.check import OWN_NOISE, flaws_of
from cirheston_cli.core.walk.layout import StepFailed
from cirheston_cli.study.plan import ModelAndScheme, Plan, Run

CACHE_NAME = "flaws"
# These are the notes on the rows of a scheme that fails. The second holds the first.
INCONSISTENT = "inconsistent scheme"
NOT_COUPLED = f"{INCONSISTENT} (not coupled)"
_THE_CHECK = "the check of its limit, which has grids of its own, a tiny T and other values of v0"


def checked(plan: Plan) -> dict[str, dict[str, list[list[str]]]]:
    """The flaws that the study's schemes and its reference scheme have, by scheme and model."""
    pairs = list(plan.pairs)
    if reference := plan.study.reference_scheme:
        pairs += [of_model[0]._replace(scheme=reference) for of_model in plan.by_model()]
    found: dict[str, dict[str, list[list[str]]]] = {}
    for pair in pairs:
        try:
            flaws = flaws_of(pair.series, pair.case.model.quantities)
        except StepFailed as error:
            if not pair.scheme.solve:
                raise
            # The grid in the message is none of the study's, which would puzzle the reader.
            raise StepFailed(f"{error}. That was in {_THE_CHECK}") from None
        if flaws:
            by_model = found.setdefault(pair.scheme.name, {})
            by_model[pair.case.model.name] = [list(flaw) for flaw in flaws]
    return found


def flaw_note(run: Run, pair: ModelAndScheme, quantity: str) -> str:
    """It is empty for a sound scheme. A flaw in v spoils x too."""
    by_model = run.cached.get(CACHE_NAME, {}).get(pair.scheme.name, {})
    for spoilt, text in by_model.get(pair.case.model.name, []):
        if spoilt in ("v", quantity):
            return NOT_COUPLED if OWN_NOISE in text else INCONSISTENT
    return ""


def warnings(run: Run) -> Iterator[str]:
    """One for each scheme, with the figures of the first model on which it fails."""
    schemes = {pair.scheme.name for pair in run.plan.pairs}
    if run.study.reference_scheme:
        schemes.add(run.study.reference_scheme.name)
    models = dict.fromkeys(pair.case.model.name for pair in run.plan.pairs)
    for scheme, by_model in sorted(run.cached.get(CACHE_NAME, {}).items()):
        failed = [model for model in models if model in by_model]
        if scheme not in schemes or not failed:
            continue
        account = "; ".join(text for _, text in by_model[failed[0]])
        verdict = "cannot be measured" if OWN_NOISE in account else "does not converge to the model"
        warning = f"{scheme} {verdict}. On {failed[0]}, {account}."
        if len(failed) > 1:
            warning += f" It fails on {len(failed) - 1} more of the models."
        yield f"{warning} Its rows are marked."
