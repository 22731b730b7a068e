"""Turns a study into the core's job.

The job lists everything in sorted order, so that the order in a file changes no stored sum.
"""

import hashlib
import json
from collections.abc import Iterator
from typing import Any

from cirheston_cli.core.job import Job, Measure
from cirheston_cli.core.measures.payoffs import OptionPrices
from cirheston_cli.core.measures.strong import StrongErrors
from cirheston_cli.core.schemes.scheme import Scheme
from cirheston_cli.core.walk.walker import Grids, Series
from cirheston_cli.problems import InputError
from cirheston_cli.study.study import Case, Study


class Plan:
    def __init__(self, study: Study) -> None:
        self.study = study
        self.skipped: list[str] = []
        series: dict[tuple[str, str], Series] = {}
        for model, *_ in study.cases:
            parameters = model.parameters
            for scheme in study.schemes:
                if reason := scheme.undefined(parameters):
                    self.skipped.append(f"{scheme.name} is skipped for {model.name}: {reason}.")
                else:
                    series[model.name, scheme.name] = Series(parameters, scheme)
        if not series:
            raise InputError(*self.skipped, "Nothing is left to run.")
        self._index = {key: index for index, key in enumerate(sorted(series))}
        self.job = Job(study.seed, tuple(series[key] for key in self._index), _measure(study))

    def series(self) -> Iterator[tuple[Case, Scheme, int]]:
        """What runs, in the study's own order, each with its place in the job."""
        for case in self.study.cases:
            for scheme in self.study.schemes:
                if (case.model.name, scheme.name) in self._index:
                    yield case, scheme, self._index[case.model.name, scheme.name]


def identity(study: Study) -> dict[str, Any]:
    """All that decides a path's contribution. Studies that agree on it can share a folder."""
    mapping = study.as_mapping()
    for cosmetic in ("name", "paths", "fit", "chunk_size"):
        mapping.pop(cosmetic, None)
    for unordered in mapping.keys() & {"schemes", "norms", "p", "payoffs", "strikes"}:
        mapping[unordered] = sorted(mapping[unordered])
    mapping["models"] = {model.pop("name"): model for model in mapping["models"]}
    if study.vary:
        mapping["vary"] = {study.vary.key: sorted(study.vary.values)}
    if study.plugins:
        mapping["plugins"] = {plugin.name: {"source": plugin.kernel} for plugin in study.plugins}
    return mapping


def identity_hash(study: Study) -> str:
    return hashlib.sha256(json.dumps(identity(study), sort_keys=True).encode()).hexdigest()


def _measure(study: Study) -> Measure:
    finest = study.levels[1] + 1 if study.reference is None else study.reference
    grids = Grids(study.base_steps, (*study.level_list, finest), study.reference is not None)
    if study.payoffs:
        return OptionPrices(grids, tuple(sorted(study.payoffs)), tuple(sorted(study.strikes)))
    return StrongErrors(grids, study.norms, tuple(sorted(study.p)), study.negativity)
