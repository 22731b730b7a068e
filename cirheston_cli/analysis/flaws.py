"""A run's record of the schemes that failed the consistency check."""

from collections.abc import Iterator

from cirheston_cli.analysis.consistency import flaws_of
from cirheston_cli.study.plan import ModelAndScheme, Plan, Run

CACHE_NAME = "flaws"
INCONSISTENT = "inconsistent scheme"


def checked(plan: Plan) -> dict[str, dict[str, list[list[str]]]]:
    """By scheme and model, the flaws of each member that has any, and of the reference scheme."""
    pairs, best = list(plan.pairs), plan.study.reference_scheme
    pairs += [group[0]._replace(scheme=best) for group in plan.by_model() if best]
    found: dict[str, dict[str, list[list[str]]]] = {}
    for pair in pairs:
        if flaws := flaws_of(pair.series, pair.case.model.quantities):
            by_model = found.setdefault(pair.scheme.name, {})
            by_model[pair.case.model.name] = [list(flaw) for flaw in flaws]
    return found


def is_flawed(run: Run, pair: ModelAndScheme, quantity: str) -> bool:
    flaws = run.cached.get(CACHE_NAME, {}).get(pair.scheme.name, {}).get(pair.case.model.name, [])
    return any(spoilt in ("v", quantity) for spoilt, _ in flaws)


def warnings(run: Run) -> Iterator[str]:
    """One for each scheme, with the figures of the first model on which it fails."""
    shown = {pair.scheme.name for pair in run.plan.pairs}
    shown |= {best.name for best in [run.study.reference_scheme] if best}
    models = list(dict.fromkeys(pair.case.model.name for pair in run.plan.pairs))
    for scheme, by_model in sorted(run.cached.get(CACHE_NAME, {}).items()):
        if scheme in shown and (failed := [name for name in models if name in by_model]):
            others = f" It fails on {len(failed) - 1} more of the models." * (len(failed) > 1)
            account = "; ".join(text for _, text in by_model[failed[0]])
            yield (
                f"{scheme} does not converge to the model. On {failed[0]}, "
                f"{account}.{others} Its rows are marked."
            )
