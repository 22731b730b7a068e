"""The mappings of a file as a tree of blocks, which of those are its models, and their names."""

import re
from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

from cirheston_cli.problems import InputError
from cirheston_cli.reading import numbers
from cirheston_cli.reading.located import Located
from cirheston_cli.reading.names import is_among, normalised_name
from cirheston_cli.reading.numbers import is_tenor
from cirheston_cli.study.calibration import keys
from cirheston_cli.study.calibration.keys import (
    CORE,
    FEWEST_PARAMETERS,
    TENOR_KEYS,
    UNNAMED,
    field_of,
)

# A key such as these tells rows apart even if its cells are numbers.
_LABELS = {"id", "day", "date", "asof", "ticker", "symbol", "asset", "case", "label", "scenario"}
_MOST_LABELS = 20


class Block:
    def __init__(self, values: Located, path: tuple[str, ...], parent: "Block | None") -> None:
        self.values, self.path = values, path
        # The nearest comes first.
        self.around: tuple[Block, ...] = (parent, *parent.around) if parent else ()
        self.fields = {k: f for k, f in keys.fields_of(values).items() if is_scalar(values[k])}
        self.core = CORE.intersection(self.fields.values())
        # These keys have gone into a model.
        self.used: set[str] = set()
        # It is one end of a pair of numbers that each parameter has, the lower of which is first.
        self.ends_a_range = False
        self.children: dict[str, list[Block]] = {}
        if len(self.core) < FEWEST_PARAMETERS:
            self._take_columns()
        for key, value in values.items():
            if key not in self.used and not is_scalar(value):
                below = path if key == UNNAMED else (*path, key)
                self.children[key] = [Block(one, below, self) for one in _mappings_in(value)]

    @cached_property
    def all(self) -> list["Block"]:
        """This block and all in it, in the order of the file."""
        return [self, *(one for some in self.children.values() for c in some for one in c.all)]

    @cached_property
    def is_cir(self) -> bool:
        kinds = (keys.kind_in(key, value) for key, value in self.values.items())
        return "cir" in kinds or is_among("r0", self.values)

    @cached_property
    def lacking(self) -> set[str]:
        return CORE - self.core - ({"rho"} if self.core and self.is_cir else set())

    @cached_property
    def shared(self) -> set[str]:
        """The parameters that stand further out, where they make no whole model."""
        return {field for block in self.around if block.lacking for field in block.core}

    @cached_property
    def is_a_model(self) -> bool:
        completes = self.core - self.shared and len(self.core | self.shared) > FEWEST_PARAMETERS
        return len(self.core) >= FEWEST_PARAMETERS or bool(completes)

    @cached_property
    def holds_a_model(self) -> bool:
        return any(block.is_a_model for block in self.all)

    @cached_property
    def level(self) -> list["Block"]:
        """This block, and those in it that describe the market. Others may have their own `mu`."""
        return [self, *(block for block in self._parts if block.describes_the_market)]

    @property
    def _parts(self) -> list["Block"]:
        """The blocks that stand under a key of their own, and not in a list."""
        named = (key for key in self.children if isinstance(self.values.get(key), Located))
        return [self.children[key][0] for key in named if key != UNNAMED]

    @cached_property
    def offers(self) -> dict[str, list[tuple["Block", str]]]:
        """For each field, the keys at this level that stand for it."""
        offers: dict[str, list[tuple[Block, str]]] = {}
        for block in self.level:
            for key, field in block.fields.items():
                offers.setdefault(field, []).append((block, key))
        return offers

    @property
    def describes_the_market(self) -> bool:
        name = self.path[-1] if self.path else ""
        if self.holds_a_model or keys.is_of_jumps(name):
            return False
        if self.values.is_section:
            return not (keys.is_no_result(name) or keys.of_jumps(self.values))
        return keys.is_market(name) or ("s0" in self.fields.values() and not self.core)

    @cached_property
    def jumps(self) -> list[str]:
        """Beside the models, such a name may also be that of one of them."""
        models = [] if self.is_a_model else [one.path[-1] for one in self._parts if one.is_a_model]
        return [key for key in keys.of_jumps(self.values) if key not in models]

    @cached_property
    def failure(self) -> str | None:
        """The words in which it says that a fit failed, if it does."""
        said = (f"{k} is {v}" for k, v in self.values.items() if keys.says_failed(k, v))
        return next(said, None)

    @property
    def title(self) -> str:
        """What a message calls it, if it is not a model with a name."""
        line = self.values.place.rpartition(", ")[2]
        if self.around and UNNAMED in self.around[0].values:
            return self.near(UNNAMED) or line
        return ".".join(self.path[:-1] if self.ends_a_range else self.path) or line

    def near(self, key: str) -> str:
        """The key's text in the block, or else in the nearest around it."""
        texts = (block.values.get(key) for block in (self, *self.around))
        return next((text for text in texts if isinstance(text, str)), "")

    def _take_columns(self) -> None:
        """A data frame may be saved with a list or a mapping for each parameter."""
        columns = {
            key: value if isinstance(value, dict) else {str(n): v for n, v in enumerate(value, 1)}
            for key, value in self.values.items()
            if not is_scalar(value)
        }
        rows = next((list(cells) for key, cells in columns.items() if field_of(key) in CORE), [])
        columns = {key: cells for key, cells in columns.items() if list(cells) == rows}
        if not (rows and keys.names_parameters(columns)):
            return
        self.used.update(columns)
        self.children[UNNAMED] = records = []
        for row in rows:
            values = Located.at(self.values.place, {key: one[row] for key, one in columns.items()})
            records.append(Block(values, (*self.path, row), self))
        if len(records) == 2 and _is_below(*records):
            records[0].ends_a_range = records[1].ends_a_range = True


def is_scalar(value: object) -> bool:
    return not isinstance(value, dict | list)


def tree_of(document: Any) -> Block:
    is_a_mapping = isinstance(document, Located)
    return Block(document if is_a_mapping else Located.at("", {UNNAMED: document}), (), None)


def results_among(blocks: list[Block], takes_any_name: bool) -> list[Block]:
    """Leave out guesses, bounds, statistics and other models, unless that would leave nothing."""
    tests: list[Callable[[Block], bool]] = [
        _has_a_number,
        lambda block: takes_any_name or not _is_named_as_no_result(block),
        lambda block: takes_any_name or not any(map(keys.holds_statistics, block.path)),
        lambda block: not block.ends_a_range,
        # A block of jumps, say, may have three of the names too, but hardly a fourth.
        lambda block: len(_meant_parameters(block) | block.shared) > FEWEST_PARAMETERS,
    ]
    for is_result in tests:
        blocks = [block for block in blocks if is_result(block)] or blocks
    only_shares = {outer for block in blocks for outer in block.around if outer.lacking}
    return [block for block in blocks if block not in only_shares]


def _mappings_in(value: Any) -> Iterator[Located]:
    if isinstance(value, Located):
        yield value
    elif isinstance(value, list):
        for item in value:
            yield from _mappings_in(item)


def _has_a_number(block: Block) -> bool:
    """A row without one is a remark, or a fit that gave nothing."""
    values = [block.values[key] for key, field in block.fields.items() if field in CORE]
    return any(isinstance(value, str) and numbers.is_number(value) for value in values)


def _is_named_as_no_result(block: Block) -> bool:
    texts = {key: value for key, value in block.values.items() if isinstance(value, str)}
    return keys.marks_no_result([*block.path, texts.get(UNNAMED, "")], texts.values())


def _meant_parameters(block: Block) -> set[str | None]:
    """Those that its keys stand for, counting the misspelt ones."""
    return {field_of(keys.misspelt(key) or key) for key in block.values} & CORE | block.core


def _is_below(low: Block, high: Block) -> bool:
    parameters = [key for key in low.values if field_of(key) in CORE]
    try:
        return all(numbers.real(low.values[k]) <= numbers.real(high.values[k]) for k in parameters)
    except InputError:
        return False


def model_names(blocks: list[Block], file: Path) -> tuple[list[str], list[str]]:
    """A name for each block, and the keys that went into the names."""
    if not blocks:
        return [], []
    if len(blocks) == 1:
        first = blocks[0].values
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
            yield key, [block.near(key) for block in blocks]
    shared = set(first.path).intersection(*(block.path for block in blocks))
    yield UNNAMED, [" ".join(part for part in block.path if part not in shared) for block in blocks]
    labels = [key for key in _keys_near(first) if _may_label(key, first.near(key))]
    for key in labels[:_MOST_LABELS]:
        yield key, [block.near(key) for block in blocks]


def _may_label(key: str, text: str) -> bool:
    if field_of(key):
        return field_of(key) == "T" and is_tenor(text)
    if keys.is_outcome(key):
        return False
    return normalised_name(key) in {UNNAMED, *_LABELS} or not numbers.is_number(text)


def tenors_of(blocks: list[Block]) -> tuple[str, list[str]]:
    """The key that has the blocks' tenors, or UNNAMED if their names do. They may all be empty."""
    for key in _keys_near(blocks[0]):
        if normalised_name(key) in TENOR_KEYS:
            texts = [block.near(key) for block in blocks]
            if any(map(is_tenor, texts)) or _are_years(texts):
                return key, texts
    texts = [_tenor_in_the_name(block) for block in blocks]
    return UNNAMED, texts if all(texts) else [""] * len(blocks)


def _are_years(texts: list[str]) -> bool:
    """Whole numbers may be days or months as well."""
    if not all(map(numbers.is_number, texts)):
        return False
    return any(re.search(r"[.,]\d*[1-9]", text) for text in texts)


def _tenor_in_the_name(block: Block) -> str:
    names = [block.near(key) for key in block.values if field_of(key) == "name"]
    names += [*block.near(UNNAMED).split(), *reversed(block.path)]
    return next(filter(is_tenor, names), "")


def _keys_near(block: Block) -> Iterator[str]:
    return (key for one in (block, *block.around) for key in one.values)
