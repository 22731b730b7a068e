"""A calibration's models, with an account of what was taken and what was left out."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from cirheston_cli.inputs.sheet_layout import UNNAMED
from cirheston_cli.inputs.yaml_file import Located
from cirheston_cli.problems import listed
from cirheston_cli.study.calibration.blocks import Block, blocks_in, failures_of, results_among
from cirheston_cli.study.calibration.labels import Tenors, model_names, tenors_of
from cirheston_cli.study.calibration.reading import Reading

_MOST_WARNINGS = 10


class Account(NamedTuple):
    # Each has the keys of a model file, and is still unchecked.
    models: list[Located]
    # This says how the file was read. A plain model file needs no such note.
    note: str = ""
    left_out: Sequence[str] = ()
    warnings: Sequence[str] = ()


class Calibration:
    """The models of one file by name. None is built until it is asked for."""

    def __init__(self, document: Any, file: Path, takes_any_name: bool = False) -> None:
        self._document, self._file = document, file
        self._found = list(blocks_in(document))
        results = results_among(self._found, takes_any_name)
        kept = {id(block.values) for block in results}
        self._left_out = [block.title for block in self._found if id(block.values) not in kept]
        # A failed fit is named too, so that the others keep their numbers.
        names, self._labels = model_names(results, file)
        self._failures = failures_of(results)
        self._named = list(zip(names, results, strict=True))
        if not all(self._failures):
            pairs = list(zip(self._named, self._failures, strict=True))
            self._left_out += [f"{name} ({why})" for (name, _), why in pairs if why]
            self._named = [named for named, why in pairs if not why]

    @property
    def names(self) -> list[str]:
        return [str(name) for name, _ in self._named]

    def widened(self) -> "Calibration":
        """With the blocks too whose names suggest a guess, a bound or a statistic."""
        return Calibration(self._document, self._file, takes_any_name=True)

    def account(self, is_picked: Callable[[str], bool]) -> Account:
        all_blocks = [block for _, block in self._named]
        tenors = tenors_of(all_blocks) or Tenors(UNNAMED, [""] * len(all_blocks))
        reading = Reading(self._file, self._found)
        blocks, models = [], []
        for (name, block), tenor in zip(self._named, tenors.texts, strict=True):
            if is_picked(str(name)):
                blocks.append(block)
                models.append(reading.model(block, tenors.key, tenor))
                models[-1].put("name", name, models[-1].place)
        if not models:
            return Account([])

        unused = [key for key in reading.unused(self._document) if key not in self._labels]
        left_out = list(dict.fromkeys([*self._left_out, *unused]))
        taken = [*dict.fromkeys(reading.taken)]
        taken += [f"{key} as the name" for key in self._labels if key not in (UNNAMED, "name")]
        warnings = list(dict.fromkeys(reading.warnings))[:_MOST_WARNINGS]
        if all(self._failures):
            warnings.append(f"{self._failures[0]}, but the file has no better fit to take.")
        return Account(
            models,
            self._note(blocks, [model["name"] for model in models], taken, left_out),
            left_out,
            [f"{self._file}: {warning}" for warning in warnings],
        )

    def _note(
        self, blocks: list[Block], names: list[str], taken: list[str], left_out: list[str]
    ) -> str:
        if not (left_out or taken or blocks[0].path or len(self._named) > 1):
            return ""
        note = f"{self._file}: took the model"
        if len(names) < len(self._named):
            note = f"{self._file}: took {len(names):,} of {len(self._named):,} models"
            note += f" ({listed(names, 4)})"
        elif len(names) > 1:
            note = f"{self._file}: took {len(names):,} models ({listed(names, 4)})"
        if where := listed(list(dict.fromkeys(".".join(block.path) for block in blocks)), 4):
            note += f" from {where}"
        if taken:
            note += f", with {listed(taken, 12)}"
        if left_out:
            note += f". Left out: {listed(left_out, 30)}"
        return f"{note}."
