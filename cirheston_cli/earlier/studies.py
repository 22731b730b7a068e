"""The studies that an earlier release made of the same command, so that their folders go on."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from cirheston_cli.core.schemes import LATER_SCHEMES, SCHEMES
from cirheston_cli.core.schemes.log_price import paired
from cirheston_cli.core.schemes.scheme import Scheme
from cirheston_cli.study.plugins.plugin import plugin_from
from cirheston_cli.study.study import Study

# The example ninomiya-victoir has gained these words. A plugin's text is part of its identity.
_ADDED = (
    "    # Rounding must not exclude a model that was built for nu = 1/2.\n",
    " * (1 + 1e-12)",
)


def as_begun(study: Study, stored: Study) -> Study:
    """The study to go on with in a folder that holds this one."""
    if study.identity != stored.identity:
        for earlier in filter(None, [study, _with_the_earlier_example(study)]):
            for candidate in [earlier, *with_an_earlier_all(earlier)]:
                if candidate.identity == stored.identity:
                    return candidate
    return study


def with_an_earlier_all(study: Study) -> Iterator[Study]:
    """For a study of all built-in schemes, those that `all` gave before there were so many."""
    if not {one for one in SCHEMES.values() if one.has_strong_errors} <= set(study.schemes):
        return
    for group in reversed(LATER_SCHEMES):
        later = [SCHEMES[name] for name in group]
        if set(later) <= set(study.schemes):
            study = study.replace(schemes=[one for one in study.schemes if one not in later])
            yield study


def _with_the_earlier_example(study: Study) -> Study | None:
    if not any(_ADDED[0] in (plugin.source or "") for plugin in study.plugins):
        return None
    reference = study.reference_scheme and _as_shipped_before(study.reference_scheme)
    schemes = [_as_shipped_before(scheme) for scheme in study.schemes]
    return study.replace(schemes=schemes, reference_scheme=reference)


def _as_shipped_before(scheme: Scheme) -> Scheme:
    if scheme.paired_from:
        return paired(_as_shipped_before(scheme.paired_from), scheme.name.rpartition("+")[2])
    if not (scheme.file and scheme.source and _ADDED[0] in scheme.source):
        return scheme
    earlier = plugin_from(
        Path(scheme.file), scheme.source.replace(_ADDED[0], "").replace(_ADDED[1], "")
    )
    assert isinstance(earlier, Scheme)
    return replace(earlier, name=scheme.name)
