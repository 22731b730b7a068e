"""The series that a study runs, and what makes two studies the same one.

Jobs list everything in sorted order, so that the order in a file changes no stored sum.
"""

import copy
import hashlib
import json
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple, TypeVar

from cirheston_cli.contracts import amounts
from cirheston_cli.contracts.contract import Contract
from cirheston_cli.core.job import Job, Measure
from cirheston_cli.core.schemes.scheme import Scheme
from cirheston_cli.core.walk.layout import Grids, Series
from cirheston_cli.problems import InputError
from cirheston_cli.study.study import Case, Study

Measured = TypeVar("Measured", bound=Measure)


class ModelAndScheme(NamedTuple):
    """One model with one scheme, and its place in the study's main job."""

    case: Case
    scheme: Scheme
    place: int

    @property
    def series(self) -> Series:
        return Series(self.case.model.parameters, self.scheme)

    @property
    def cells(self) -> dict[str, Any]:
        return {"model": self.case.model.name, "scheme": self.scheme.name}


class Plan:
    def __init__(self, study: Study) -> None:
        self.study = study
        self.skipped: list[str] = []
        defined: dict[tuple[str, str], tuple[Case, Scheme]] = {}
        for case in study.cases:
            name, parameters = case.model.name, case.model.parameters
            if (best := study.reference_scheme) and (reason := best.undefined(parameters)):
                self.skipped.append(f"{name} is skipped, since {best.name} is undefined: {reason}.")
                continue
            for scheme in study.schemes:
                if reason := scheme.undefined(parameters):
                    self.skipped.append(f"{scheme.name} is skipped for {name}: {reason}.")
                else:
                    defined[name, scheme.name] = case, scheme
        if not defined:
            raise InputError(*self.skipped, "Nothing is left to run.")
        places = {key: place for place, key in enumerate(sorted(defined))}
        # In the study's own order.
        self.pairs = [ModelAndScheme(*defined[key], places[key]) for key in defined]
        self._series = tuple(m.series for m in sorted(self.pairs, key=lambda m: m.place))

    @property
    def grids(self) -> Grids:
        """The study's grids, and then the one that the finest of them is compared with."""
        study = self.study
        finest = study.levels[1] + 1 if study.reference is None else study.reference
        return Grids(study.base_steps, (*study.level_list, finest), study.reference is not None)

    @property
    def sorted_contracts(self) -> tuple[Contract, ...]:
        def key(contract: Contract) -> tuple[str, tuple[str, float]]:
            return contract.payoff.name, amounts.sort_key(contract.strike or 0.0)

        return tuple(sorted(self.study.contracts, key=key))

    def job(self, measure: Measured) -> Job[Measured]:
        return Job(self.study.seed, self._series, measure)

    def by_model(self) -> Iterator[list[ModelAndScheme]]:
        groups: dict[str, list[ModelAndScheme]] = {}
        for pair in self.pairs:
            groups.setdefault(pair.case.model.name, []).append(pair)
        return iter(groups.values())

    def contracts_of(self, case: Case) -> list[Contract]:
        """The study's contracts, without those that repeat another at this model's s0."""
        distinct: dict[tuple[str, str], Contract] = {}
        for contract in self.study.contracts:
            strike = str(contract.strike_at(case.model.s0))
            distinct.setdefault((contract.payoff.name, strike), contract)
        return list(distinct.values())

    def showing(self, models: Collection[str], schemes: Collection[str]) -> "Plan":
        """The same jobs, of which only the members with these names are looked at."""
        plan = copy.copy(self)
        plan.pairs = [
            pair
            for pair in self.pairs
            if pair.case.model.name in models and pair.scheme.name in schemes
        ]
        return plan


def identity(study: Study) -> dict[str, Any]:
    """All that decides a path's contribution. Studies that agree on it can share a folder."""
    mapping = study.as_mapping()
    for changeable in ("name", "paths", "fit", "chunk_size", "tolerance", "max_paths"):
        mapping.pop(changeable, None)
    if study.rmse:  # its size may change, but a price shares no sums with a bias
        mapping["rmse"] = "given"
    for unordered in mapping.keys() & {"schemes", "norms", "p", "payoffs"}:
        mapping[unordered] = sorted(mapping[unordered])
    if study.strikes:
        mapping["strikes"] = sorted(study.strikes, key=amounts.sort_key)
    mapping["models"] = {model.pop("name"): model for model in mapping["models"]}
    if study.vary:
        mapping["vary"] = {study.vary.key: sorted(study.vary.values)}
    if study.plugins:
        mapping["plugins"] = {plugin.name: {"source": plugin.kernel} for plugin in study.plugins}
    return mapping


def identity_hash(study: Study) -> str:
    return digest(identity(study))


def digest(plain: object) -> str:
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()
