"""Finds the models in a calibration's output, and says what was taken and what was left out.

A block is a mapping with a model's parameters, wherever it lies in the file. A model takes its five
core parameters from its block, and the market's terms from there or from the mappings around it.
"""

import itertools
import logging
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from cirheston_cli.inputs import numbers
from cirheston_cli.inputs.names import is_among, normalised_name
from cirheston_cli.inputs.records import MAX_RECORDS
from cirheston_cli.inputs.yaml_file import Located
from cirheston_cli.problems import NOTE, InputError, Problem, listed
from cirheston_cli.study import calibration_keys as keys
from cirheston_cli.study.calibration_keys import CORE, MARKET, field_of

log = logging.getLogger(__name__)

MAX_MODELS = MAX_RECORDS
# A mapping with this many of the five core parameters is a block.
_FEWEST_PARAMETERS = 3
# A key such as these tells rows apart even if its cells are numbers.
_LABELS = {"id", "day", "date", "asof", "ticker", "symbol", "asset", "case", "label", "scenario"}


# This pairs a mapping with the key that it lies under.
Named = tuple[str, Located]
# This adds the key in that mapping which offers a value.
Offer = tuple[str, Located, str]


class Block(NamedTuple):
    """A mapping with a model's parameters, and the way to it."""

    values: Located
    path: tuple[str, ...]
    # The outermost mapping comes first.
    parents: tuple[Located, ...]


def names_parameters(words: Sequence[str]) -> bool:
    return len(CORE.intersection(map(field_of, words[:500]))) >= _FEWEST_PARAMETERS


def blocks_in(
    node: Any, path: tuple[str, ...] = (), parents: tuple[Located, ...] = ()
) -> Iterator[Block]:
    if isinstance(node, list):
        for item in node:
            yield from blocks_in(item, path, parents)
    elif isinstance(node, Located):
        scalars = [key for key, value in node.items() if _is_scalar(value)]
        if names_parameters(scalars):
            yield Block(node, path, parents)
        elif names_parameters(list(node)) and (records := _by_column(node)):
            for name, record in records.items():
                yield Block(record, (*path, name), (*parents, node))
            return
        for key, value in node.items():
            yield from blocks_in(value, (*path, key), (*parents, node))


def models_in(document: Any, file: Path) -> list[Located]:
    """Each with the keys of a model file, still unchecked."""
    found = list(blocks_in(document))
    blocks = _results_among(found)
    if len(blocks) > MAX_MODELS:
        raise InputError(f"{file}: holds {len(blocks):,} models; the limit is {MAX_MODELS:,}")
    reading = _Reading(file, found)
    models = [reading.model(block) for block in blocks]
    names, labels = model_names(blocks, file)
    for model, name in zip(models, names, strict=True):
        model.put("name", name, model.place)
    reading.say(document, blocks, models, labels)
    return models


def _results_among(blocks: list[Block]) -> list[Block]:
    """Leave out first guesses, bounds and other models' blocks, unless that would leave nothing."""
    results = []
    for block in blocks:
        title = block.values.get("") or ""  # A table's row or column has its title here.
        if not keys.is_no_result(" ".join([*block.path, title])):
            results.append(block)
    results = results or blocks
    # A block of jumps, say, may have three of the names too, but hardly a fourth.
    fuller = [block for block in results if len(_meant_fields(block) & CORE) > _FEWEST_PARAMETERS]
    return fuller or results


def _by_column(node: Located) -> dict[str, Located]:
    """The records of a data frame that was saved with a list or a mapping for each parameter."""
    columns: dict[str, dict[str, Any]] = {}
    for key, value in node.items():
        if isinstance(value, list):
            columns[key] = {str(row): cell for row, cell in enumerate(value, 1)}
        elif isinstance(value, dict):
            columns[key] = value
    rows = next((list(column) for key, column in columns.items() if field_of(key) in CORE), [])
    columns = {key: column for key, column in columns.items() if list(column) == rows}
    if not names_parameters(list(columns)):
        return {}
    records = {}
    for row in rows:
        records[row] = Located.at(node.place, {key: cells[row] for key, cells in columns.items()})
    return records


def _fields(mapping: Located) -> set[str | None]:
    return {field_of(key) for key in mapping}


def _meant_fields(block: Block) -> set[str | None]:
    """The fields that its keys stand for, counting the misspelt ones."""
    return {field_of(key) or field_of(keys.misspelt(key) or "") for key in block.values}


def _is_scalar(value: object) -> bool:
    return not isinstance(value, dict | list)


class _Reading:
    """Builds the models of one file, and keeps track of the keys that went into them."""

    def __init__(self, file: Path, found: list[Block]) -> None:
        self._file = file
        self._block_ids = {id(block.values) for block in found}
        # A key that was used is noted with the id of its mapping.
        self._used: set[tuple[int, str]] = set()
        # These are phrases for a note, such as "market.spot as s0".
        self._taken: list[str] = []
        self._warnings: list[str] = []
        # All models under a mapping share what is found around them, so each search is made once.
        self._levels: dict[int, list[Named]] = {}
        self._offers: dict[tuple[int, str], list[Offer]] = {}
        self._problems: dict[tuple[int, frozenset[str]], list[Problem]] = {}

    def model(self, block: Block) -> Located:
        own = block.values
        model = Located(own.place)
        model.problems = list(own.problems)
        for key, value in own.items():
            field = field_of(key)
            is_kind = field == "kind" or normalised_name(key) in ("model", "type")
            if is_kind and normalised_name(value) in ("heston", "cir"):
                self._take(model, "", own, key, as_key="kind")
            elif field in CORE or (field in MARKET and _is_scalar(value)):
                self._take(model, "", own, key)
        # A market term that the block lacks comes from the nearest level around it that has one.
        for parent in block.parents[::-1]:
            for field in sorted(MARKET - _fields(model)):
                self._take_from(parent, field, model)
        model.problems += self._review("", own, (CORE | MARKET) - _fields(model), is_own=True)
        for parent in block.parents[::-1]:
            model.problems += self._review_level(parent, frozenset(MARKET - _fields(model)))
        self._settle_kind(model)
        return model

    def say(
        self, document: Any, blocks: list[Block], models: list[Located], labels: list[str]
    ) -> None:
        """Tell the user how the file was read, unless it was a plain model file."""
        left_out = [key for key in dict.fromkeys(self._unused(document, "")) if key not in labels]
        taken = [*dict.fromkeys(self._taken), *(f"{key} as the name" for key in labels if key)]
        if not (left_out or taken or blocks[0].path or len(models) > 1):
            return
        note = f"{self._file}: took the model"
        if len(models) > 1:
            names = listed([model["name"] for model in models], 4)
            note = f"{self._file}: took {len(models)} models ({names})"
        if where := listed(list(dict.fromkeys(".".join(block.path) for block in blocks)), 4):
            note += f" from {where}"
        if taken:
            note += f", with {listed(taken, 12)}"
        if left_out:
            note += f". Left out: {listed(left_out, 30)}"
        log.log(NOTE, f"{note}.")
        for warning in list(dict.fromkeys(self._warnings))[:10]:
            log.warning("%s: %s", self._file, warning)

    def _take(self, model: Located, name: str, source: Located, key: str, as_key: str = "") -> None:
        value, field = source[key], field_of(as_key or key)
        if source.decimal_mark:
            with suppress(InputError):  # The model's own check says what is wrong with it.
                value = numbers.real(value, source.decimal_mark)
        model.put(as_key or key, value, source.places.get(key, source.place))
        self._used.add((id(source), key))
        if name or key != field or source.place != model.place:
            self._taken.append(f"{_dotted(name, key)} as {field}")

    def _take_from(self, parent: Located, field: str, model: Located) -> None:
        if (id(parent), field) not in self._offers:
            self._offers[id(parent), field] = [
                (name, mapping, key)
                for name, mapping in self._level(parent)
                for key, value in mapping.items()
                if field_of(key) == field and _is_scalar(value)
            ]
        offers = self._offers[id(parent), field]
        readings = {_number(mapping[key]): _dotted(name, key) for name, mapping, key in offers}
        if len(readings) > 1:
            both = " and ".join(readings.values())
            model.problems.append(Problem(f"{self._file}: {both} both stand for {field}; keep one"))
        elif offers:
            self._take(model, *offers[0])
            self._used.update((id(mapping), key) for _, mapping, key in offers)

    def _level(self, parent: Located) -> list[Named]:
        """The mapping, and those in it that describe the market. Others may have their own `mu`."""
        if id(parent) not in self._levels:
            self._levels[id(parent)] = [("", parent)]
            for name, mapping in parent.items():
                if not isinstance(mapping, Located) or any(blocks_in(mapping)):
                    continue
                has_only_a_spot = "s0" in _fields(mapping) and not _fields(mapping) & CORE
                if keys.is_market(name) or has_only_a_spot:
                    self._levels[id(parent)].append((name, mapping))
        return self._levels[id(parent)]

    def _review_level(self, parent: Located, lacking: frozenset[str]) -> list[Problem]:
        if (id(parent), lacking) not in self._problems:
            problems = []
            for name, mapping in self._level(parent):
                problems += self._review(name, mapping, set(lacking), is_own=False)
            self._problems[id(parent), lacking] = problems
        return self._problems[id(parent), lacking]

    def _review(
        self, name: str, mapping: Located, lacking: set[str], is_own: bool
    ) -> list[Problem]:
        """Look among the keys left out for what a model lacks, or for what is not Heston's."""
        problems = []
        for key, value in mapping.items():
            if (id(mapping), key) in self._used or id(value) in self._block_ids:
                continue
            written = _dotted(name, key)
            near = keys.misspelt(key) if isinstance(value, str) else None
            if near and field_of(near) in lacking:
                place = mapping.places.get(key, mapping.place)
                problems.append(Problem(f"{place}: unknown key {written}; did you mean {near}?"))
            elif warning := _warning(written, key, value, lacking & MARKET, is_own):
                self._warnings.append(warning)
        return problems

    def _settle_kind(self, model: Located) -> None:
        """A model that starts at r0 is one of a short rate."""
        if is_among("r0", model) and "kind" not in model:
            if "rho" in _fields(model):
                text = "r0 is the start of a short rate, or the interest rate; write v0 or r"
                model.problems.append(Problem(f"{model.place}: {text}"))
            else:
                model.put("kind", "cir", model.place)
                self._taken.append("kind cir")

    def _unused(self, node: Any, name: str) -> Iterator[str]:
        if isinstance(node, list):
            for item in node:
                yield from self._unused(item, name)
        elif isinstance(node, Located):
            is_model = id(node) in self._block_ids
            for key, value in node.items():
                if self._is_partly_used(value):
                    yield from self._unused(value, key)
                    continue
                by_column = field_of(key) in CORE and isinstance(value, dict | list)
                is_name = not key or field_of(key) == "name"
                if not ((id(node), key) in self._used or by_column or is_name):
                    yield key if is_model else _dotted(name, key)

    def _is_partly_used(self, node: Any) -> bool:
        if isinstance(node, Located):
            return any(
                (id(node), key) in self._used or self._is_partly_used(v) for key, v in node.items()
            )
        return isinstance(node, list) and any(map(self._is_partly_used, node))


def _warning(written: str, key: str, value: Any, lacking: set[str], is_own: bool) -> str | None:
    """Why leaving this key out may be a mistake. `lacking` are the model's missing market terms."""
    if keys.suggests_another_model(key) and (is_own or "jump" in normalised_name(key)):
        return f"{written} suggests another model than Heston's, and is left out."
    if (field := field_of(key) or keys.hinted(key)) in lacking:
        return f"{written} is left out, so {field} has its default; --set {field}= changes it."
    if is_own and normalised_name(key) in ("paths", "levels", "schemes", "scheme"):
        return f"{key} is left out; it belongs in a study file, or in an option."
    if isinstance(value, Located) and (offered := lacking & _fields(value)):
        return f"{written} is left out, though it has a value for {min(offered)}."
    return None


def model_names(blocks: list[Block], file: Path) -> tuple[list[str], list[str]]:
    """A name for each block, and the keys that went into the names."""
    first = blocks[0].values
    if len(blocks) == 1:
        given = [first[key] for key in first if field_of(key) == "name"]
        return [given[0] if given and given[0] else file.stem], []
    names, used = [""] * len(blocks), []
    for key, words in _naming_columns(blocks):
        longer = [f"{name} {word}".strip() for name, word in zip(names, words, strict=True)]
        if len(set(longer)) > len(set(names)):
            names = longer
            used.append(key)
    if len(set(names)) < len(names) or not all(names):
        names = [f"{name or file.stem} {row}" for row, name in enumerate(names, 1)]
    # A row number says little alone, though a year or a date does.
    return [f"{file.stem} {n}" if n.isdigit() and len(n) < 4 else n for n in names], used


def _naming_columns(blocks: list[Block]) -> Iterator[tuple[str, list[str]]]:
    """What may tell the blocks apart, the best first: a name, their paths, and any other text."""
    first = blocks[0]
    for key in first.values:
        if field_of(key) == "name":
            yield key, [_text_near(block, key) for block in blocks]
    shared = set(first.path).intersection(*(block.path for block in blocks))
    yield "", [" ".join(part for part in block.path if part not in shared) for block in blocks]
    labels = []
    for key in itertools.chain(first.values, *reversed(first.parents)):
        is_label = normalised_name(key) in {"", *_LABELS}
        if not field_of(key) and (is_label or not numbers.is_number(_text_near(first, key))):
            labels.append(key)
    for key in labels[:20]:
        yield key, [_text_near(block, key) for block in blocks]


def _text_near(block: Block, key: str) -> str:
    """The key's text in the block, or else in the nearest mapping around it."""
    for mapping in (block.values, *reversed(block.parents)):
        if isinstance(mapping.get(key), str):
            return str(mapping[key])
    return ""


def _dotted(name: str, key: str) -> str:
    return f"{name}.{key}" if name else key


def _number(text: str | None) -> object:
    """A value in a form that compares equal for 0.5 and 0.50."""
    return numbers.real(text) if text and numbers.is_number(text) and "," not in text else text
