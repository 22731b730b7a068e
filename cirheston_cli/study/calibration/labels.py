"""What the text around a file's blocks says of them: their names, and perhaps their tenors."""

import re
from collections.abc import Iterator
from pathlib import Path

from cirheston_cli.inputs import numbers
from cirheston_cli.inputs.names import normalised_name
from cirheston_cli.inputs.tenors import is_tenor
from cirheston_cli.study.calibration import keys
from cirheston_cli.study.calibration.blocks import Block
from cirheston_cli.study.calibration.keys import TENOR_KEYS, UNNAMED, field_of

# A key such as these tells rows apart even if its cells are numbers.
_LABELS = {"id", "day", "date", "asof", "ticker", "symbol", "asset", "case", "label", "scenario"}
_MOST_LABELS = 20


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
