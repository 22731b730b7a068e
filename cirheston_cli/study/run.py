"""A study with all that was computed for it: all that any table is made from."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from cirheston_cli.core.tile import Floats
from cirheston_cli.study.plan import Plan
from cirheston_cli.study.study import Study

MAIN = ""  # the part that has the study's own count of paths


class Sample(NamedTuple):
    """The sums of one part's first paths."""

    totals: Floats
    paths: int


@dataclass(frozen=True)
class Run:
    plan: Plan
    samples: dict[str, Sample] = field(default_factory=dict)  # by part
    # What was computed or decided without sampling, in JSON's types.
    cached: dict[str, Any] = field(default_factory=dict)
    folder: Path | None = None
    manifest: dict[str, Any] | None = None

    @property
    def study(self) -> Study:
        return self.plan.study

    @property
    def paths(self) -> int:
        """Of the main part. Fewer than the study's, if the run is unfinished."""
        return self.samples[MAIN].paths
