"""Tells whether a plugin is still the one of a folder that has no probes of it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cirheston_cli.core.job import Job
from cirheston_cli.core.walk.layout import StepFailed
from cirheston_cli.exact import parity
from cirheston_cli.questions.price import tables
from cirheston_cli.questions.price.multilevel import PRICE, SampleSet
from cirheston_cli.questions.price.sample_sets import SampleSets
from cirheston_cli.runs.folder import Admitted
from cirheston_cli.study.plan import MAIN, Plan

# Another processor may round otherwise.
_SAME = 1e-6


def are_walked_alike(folder: Admitted, plan: Plan, main_job: Job[Any] | None) -> bool:
    """It walks the first chunk again: of the main sample set, or else of each price."""
    jobs = {MAIN: main_job} if main_job else dict(_of_the_prices(folder, plan))
    for sample_set, job in jobs.items():
        assert folder.manifest
        entry = folder.manifest["parts"].get(sample_set, folder.manifest["study"])
        paths, stored = folder.files(sample_set, job.size).load(range(entry.get("chunk_size", 0)))
        try:
            if stored is None or not np.allclose(job.run(range(paths)), stored, _SAME, 0, True):
                return False
        except StepFailed:
            return False
    return bool(jobs)


def _of_the_prices(folder: Admitted, plan: Plan) -> Iterator[tuple[str, Job[Any]]]:
    pairs = {pair.names: pair for pair in plan.pairs}
    contracts = {contract.key: contract for contract in plan.study.contracts}
    stored = folder.cached.get(tables.CACHE_NAME)
    for choice in (tables.Choice(**one) for one in (stored.value if stored else [])):
        contract = contracts[choice.contract]
        sampled = contract if choice.forward is None else parity.without_forward(contract)
        sample_sets = SampleSets(plan, pairs[choice.model, choice.scheme], sampled)
        first = SampleSet(PRICE, choice.first)
        yield sample_sets.name(first), sample_sets.job(first)
