"""Finds the models in a calibration's output, and says what was taken and what was left out."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from cirheston_cli.inputs import numbers
from cirheston_cli.inputs.names import normalised_name
from cirheston_cli.inputs.records import MAX_RECORDS
from cirheston_cli.inputs.yaml_file import Located
from cirheston_cli.problems import NOTE, InputError, Problem, listed
from cirheston_cli.study import calibration_keys as keys
from cirheston_cli.study.calibration_keys import CORE, MARKET, field_of

log = logging.getLogger(__name__)

MAX_MODELS = MAX_RECORDS
_LABELS = {"id", "day", "date", "asof", "ticker", "symbol", "asset", "case", "label", "scenario"}


class Block(NamedTuple):
    """A mapping with a model's parameters, and the way to it."""

    values: Located
    path: tuple[str, ...]
    parents: tuple[Located, ...]  # the outermost first


def names_parameters(words: Sequence[str]) -> bool:
    return len(CORE.intersection(map(field_of, words[:500]))) >= 3


def blocks_in(
    node: Any, path: tuple[str, ...] = (), parents: tuple[Located, ...] = ()
) -> Iterator[Block]:
    if isinstance(node, list):
        for item in node:
            yield from blocks_in(item, path, parents)
    elif isinstance(node, Located):
        scalars = [key for key, value in node.items() if not isinstance(value, dict | list)]
        if names_parameters(scalars):
            yield Block(node, path, parents)
        elif names_parameters(list(node)) and (records := _by_column(node)):
            yield from (
                Block(row, (*path, name), (*parents, node)) for name, row in records.items()
            )
            return
        for key, value in node.items():
            yield from blocks_in(value, (*path, key), (*parents, node))


def models_in(document: Any, file: Path) -> list[Located]:
    """Each with the keys of a model file, still unchecked."""
    found = list(blocks_in(document))
    results = [
        block
        for block in found
        if not keys.is_no_result(" ".join([*block.path, block.values.get("") or ""]))
    ]
    results = results or found
    # Another model's block may have three of the names, too.
    blocks = [
        block for block in results if len(_fields(block.values, slips=True) & CORE) > 3
    ] or results
    if len(blocks) > MAX_MODELS:
        raise InputError(f"{file}: holds {len(blocks):,} models; the limit is {MAX_MODELS:,}")
    reading = _Reading(file, found)
    models = [reading.model(block) for block in blocks]
    names, labels = _names(blocks, file)
    for model, name in zip(models, names, strict=True):
        model.put("name", name, model.place)
    reading.say(document, blocks, models, labels)
    return models


def _by_column(node: Located) -> dict[str, Located]:
    """A list or a mapping for each parameter, as a data frame writes them."""
    columns = {
        key: {str(i): cell for i, cell in enumerate(value, 1)} if isinstance(value, list) else value
        for key, value in node.items()
        if isinstance(value, dict | list)
    }
    rows = next((list(column) for key, column in columns.items() if field_of(key) in CORE), [])
    columns = {key: column for key, column in columns.items() if list(column) == rows}
    if not names_parameters(list(columns)):
        return {}
    return {
        row: Located.at(node.place, {key: c[row] for key, c in columns.items()}) for row in rows
    }


def _fields(mapping: Located, slips: bool = False) -> set[str | None]:
    return {field_of(key) or field_of((slips and keys.misspelt(key)) or "") for key in mapping}


class _Reading:
    def __init__(self, file: Path, found: list[Block]) -> None:
        self._file, self._blocks = file, {id(block.values) for block in found}
        self._taken: dict[str, None] = {}  # in words
        self._used: set[tuple[int, str]] = set()
        self._warnings: dict[str, None] = {}
        self._markets: dict[int, list[tuple[str, Located]]] = {}

    def model(self, block: Block) -> Located:
        own = block.values
        model = Located(own.place)
        model.problems = list(own.problems)
        for key, value in own.items():
            is_kind = field_of(key) == "kind" or normalised_name(key) in ("model", "type")
            if is_kind and normalised_name(value) in ("heston", "cir"):
                self._take(model, "", own, key, "kind")
            elif field_of(key) in CORE or (
                field_of(key) in MARKET and not isinstance(value, dict | list)
            ):
                self._take(model, "", own, key)
        scopes = [
            [("", own)],
            *([("", parent), *self._market_blocks(parent)] for parent in block.parents[::-1]),
        ]
        for scope in scopes[1:]:
            for field in sorted(MARKET - _fields(model)):
                self._take_from(scope, field, model)
        for name, mapping in (pair for scope in scopes for pair in scope):
            self._review(name, mapping, model, is_own=mapping is own)
        self._settle_kind(model)
        return model

    def say(
        self, document: Any, blocks: list[Block], models: list[Located], labels: list[str]
    ) -> None:
        left_out = [key for key in dict.fromkeys(self._unused(document, "")) if key not in labels]
        self._taken |= {f"{label} as the name": None for label in labels if label}
        if not (left_out or self._taken or blocks[0].path or len(models) > 1):
            return  # a plain model file
        what = f"{len(models)} models ({listed([model['name'] for model in models], 4)})"
        what = "the model" if len(models) == 1 else what
        where = listed(list(dict.fromkeys(".".join(block.path) for block in blocks)), 4)
        taken = f", with {listed(list(self._taken), 12)}" * bool(self._taken)
        note = f"{self._file}: took {what}{f' from {where}' * bool(where)}{taken}."
        log.log(NOTE, note + f" Left out: {listed(left_out, 30)}." * bool(left_out))
        for warning in list(self._warnings)[:10]:
            log.warning("%s: %s", self._file, warning)

    def _take(self, model: Located, name: str, source: Located, key: str, as_key: str = "") -> None:
        value = source[key]
        with suppress(InputError):  # the model says what is wrong with it
            value = numbers.real(value, source.decimal_mark) if source.decimal_mark else value
        model.put(as_key or key, value, source.places.get(key, source.place))
        self._used.add((id(source), key))
        if name or key != field_of(as_key or key) or source.place != model.place:
            self._taken[f"{_dotted(name, key)} as {field_of(as_key or key)}"] = None

    def _take_from(self, scope: list[tuple[str, Located]], field: str, model: Located) -> None:
        offers = [
            (name, mapping, key)
            for name, mapping in scope
            for key, value in mapping.items()
            if field_of(key) == field and not isinstance(value, dict | list)
        ]
        readings = {_number(mapping[key]): _dotted(name, key) for name, mapping, key in offers}
        if len(readings) > 1:
            both = " and ".join(readings.values())
            model.problems.append(Problem(f"{self._file}: {both} both stand for {field}; keep one"))
        elif offers:
            self._take(model, *offers[0])
            self._used.update((id(mapping), key) for _, mapping, key in offers)

    def _market_blocks(self, parent: Located) -> list[tuple[str, Located]]:
        """Other siblings may have a `mu` or a `rate` of their own."""
        if id(parent) not in self._markets:
            self._markets[id(parent)] = [
                (name, mapping)
                for name, mapping in parent.items()
                if isinstance(mapping, Located) and not any(blocks_in(mapping))
                if keys.is_market(name)
                or ("s0" in _fields(mapping) and not _fields(mapping) & CORE)
            ]
        return self._markets[id(parent)]

    def _review(self, name: str, mapping: Located, model: Located, is_own: bool) -> None:
        """Look among the keys left out for what the model lacks, or for what is not Heston's."""
        lacking = (CORE | MARKET if is_own else MARKET) - _fields(model)
        for key, value in mapping.items():
            if (id(mapping), key) in self._used or id(value) in self._blocks:
                continue
            written, near = (
                _dotted(name, key),
                keys.misspelt(key) if isinstance(value, str) else None,
            )
            if near and field_of(near) in lacking:
                place = mapping.places.get(key, mapping.place)
                model.problems.append(
                    Problem(f"{place}: unknown key {written}; did you mean {near}?")
                )
            elif keys.suggests_another_model(key) and (is_own or "jump" in normalised_name(key)):
                self._warnings[
                    f"{written} suggests another model than Heston's, and is left out."
                ] = None
            elif (field := field_of(key) or keys.hinted(key)) in lacking & MARKET:
                self._warnings[
                    f"{written} is left out, so {field} has its default; --set {field}= changes it."
                ] = None
            elif is_own and normalised_name(key) in ("paths", "levels", "schemes", "scheme"):
                self._warnings[
                    f"{key} is left out; it belongs in a study file, or in an option."
                ] = None
            elif isinstance(value, Located) and (
                fields := sorted(map(str, _fields(value) & lacking & MARKET))
            ):
                self._warnings[f"{written} is left out, though it has a value for {fields[0]}."] = (
                    None
                )

    def _settle_kind(self, model: Located) -> None:
        if any(normalised_name(key) == "r0" for key in model) and "kind" not in model:
            if "rho" in _fields(model):
                text = "r0 is the start of a short rate, or the interest rate; write v0 or r"
                model.problems.append(Problem(f"{model.place}: {text}"))
            else:
                model.put("kind", "cir", model.place)
                self._taken["kind cir"] = None

    def _unused(self, node: Any, name: str) -> Iterator[str]:
        if isinstance(node, list):
            for item in node:
                yield from self._unused(item, name)
        elif isinstance(node, Located):
            is_model = id(node) in self._blocks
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


def _names(blocks: list[Block], file: Path) -> tuple[list[str], list[str]]:
    """From a `name`, the path, or the cells that tell the rows apart; and those cells' keys."""

    def cell(block: Block, key: str) -> str:
        found = (
            m[key] for m in (block.values, *block.parents[::-1]) if isinstance(m.get(key), str)
        )
        return next(found, "")

    first = blocks[0].values
    named = [key for key in first if field_of(key) == "name"]
    if len(blocks) == 1:
        return [next((first[key] or file.stem for key in named), file.stem)], []
    shared = set(blocks[0].path).intersection(*(block.path for block in blocks))
    around = [key for m in (first, *blocks[0].parents[::-1]) for key in m if not field_of(key)]
    labels = [
        k
        for k in around
        if normalised_name(k) in {"", *_LABELS} or not numbers.is_number(cell(blocks[0], k))
    ]
    columns = [[cell(block, key) for block in blocks] for key in named]
    columns.append(
        [" ".join(part for part in block.path if part not in shared) for block in blocks]
    )
    columns += [[cell(block, key) for block in blocks] for key in labels[:20]]
    names, used = [""] * len(blocks), list[str]()
    for key, column in zip([*named, "", *labels], columns, strict=False):
        longer = [f"{name} {word}".strip() for name, word in zip(names, column, strict=True)]
        if len(set(longer)) > len(set(names)):
            names, used = longer, [*used, key]
    if len(set(names)) < len(names) or not all(names):
        names = [f"{name or file.stem} {row}" for row, name in enumerate(names, 1)]
    return [f"{file.stem} {n}" if n.isdigit() and len(n) < 4 else n for n in names], used


def _dotted(name: str, key: str) -> str:
    return f"{name}.{key}" if name else key


def _number(text: str | None) -> object:
    return numbers.real(text) if text and numbers.is_number(text) and "," not in text else text
