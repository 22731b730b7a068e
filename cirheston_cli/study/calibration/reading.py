"""Gathers each model's values from its block, and the market's terms from the mappings around."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from cirheston_cli.inputs import numbers
from cirheston_cli.inputs.names import is_among, normalised_name
from cirheston_cli.inputs.sheet_layout import UNNAMED
from cirheston_cli.inputs.tenors import is_tenor
from cirheston_cli.inputs.yaml_file import Located
from cirheston_cli.problems import InputError, Problem, listed
from cirheston_cli.study.calibration import keys
from cirheston_cli.study.calibration.blocks import Block, blocks_in, is_scalar
from cirheston_cli.study.calibration.keys import CORE, MARKET, field_of, fields_of
from cirheston_cli.study.calibration.labels import TENOR_KEYS

# This pairs a mapping with the key that it lies under.
Named = tuple[str, Located]
# This adds the key in that mapping which offers a value.
Offer = tuple[str, Located, str]

_MOST_NAMED = 4


class Reading:
    """Builds the models of one file, and keeps track of the keys that went into them."""

    def __init__(self, file: Path, found: list[Block]) -> None:
        # These are phrases for a note, such as "market.spot as s0".
        self.taken: list[str] = []
        self.warnings: list[str] = []
        self._file = file
        self._block_ids = {id(block.values) for block in found}
        # A key that was used is noted with the id of its mapping.
        self._used: set[tuple[int, str]] = set()
        # All models under a mapping share what is found around them, so each search is made once.
        self._levels: dict[int, list[Named]] = {}
        self._offers: dict[tuple[int, str], list[Offer]] = {}
        self._problems: dict[tuple[int, frozenset[str]], list[Problem]] = {}
        self._jumps: dict[int, list[str]] = {}

    def model(self, block: Block, tenor_key: str, tenor: str) -> Located:
        """With the keys of a model file, still unchecked. `tenor` is empty if it has none."""
        own = block.values
        model = Located(own.place)
        model.problems = list(own.problems)
        fields = fields_of(own)
        for key, value in own.items():
            field = fields.get(key)
            is_kind = field == "kind" or normalised_name(key) in ("model", "type")
            if is_kind and normalised_name(value) in ("heston", "cir"):
                self._take(model, "", own, key, as_key="kind")
            elif field in CORE or (field in MARKET and is_scalar(value)):
                self._take(model, "", own, key, as_key="" if field_of(key) else field)
        if tenor_key != UNNAMED:
            self._take_tenor(model, block, tenor_key, tenor)
        # What the block lacks comes from the nearest level around it that has it.
        for parent in block.parents[::-1]:
            for field in sorted((CORE | MARKET if own.is_section else MARKET) - _fields(model)):
                self._take_from(parent, field, model)
        # A name is only a hint, so it gives way to any T around the block.
        if tenor_key == UNNAMED and tenor:
            self._take_tenor(model, block, tenor_key, tenor)
        self._note_other_terms(model, block)
        model.problems += self._review("", own, (CORE | MARKET) - _fields(model), is_own=True)
        for parent in block.parents[::-1]:
            model.problems += self._review_level(parent, frozenset(MARKET - _fields(model)))
        self._settle_kind(model)
        return model

    def unused(self, node: Any, name: str = "") -> Iterator[str]:
        """The keys that went into no model, but for whole blocks and the models not asked for."""
        if isinstance(node, list):
            for item in node:
                if id(item) not in self._block_ids or self._is_partly_used(item):
                    yield from self.unused(item, name)
        elif isinstance(node, Located):
            yield from node.unread
            is_model = id(node) in self._block_ids
            for key, value in node.items():
                if self._is_partly_used(value):
                    yield from self.unused(value, key or name)
                    continue
                by_column = field_of(key) in CORE and not is_scalar(value)
                is_name = key == UNNAMED or field_of(key) == "name"
                if (id(node), key) in self._used or by_column or is_name:
                    continue
                if not any(blocks_in(value)):
                    yield key if is_model else _dotted(name, key)
                elif id(value) not in self._block_ids:
                    yield from self._beside_other_blocks(value, key)

    def _beside_other_blocks(self, node: Any, name: str) -> Iterator[str]:
        """A market term is named even where it lies among blocks that were left out."""
        if isinstance(node, Located):
            for key, value in node.items():
                if field_of(key) in MARKET and is_scalar(value):
                    yield _dotted(name, key)

    def _take(self, model: Located, name: str, source: Located, key: str, as_key: str = "") -> None:
        field, value = field_of(as_key or key), _in_its_notation(source[key], source)
        model.put(as_key or key, value, source.places.get(key, source.place))
        self._used.add((id(source), key))
        if name or key != field:
            self.taken.append(f"{_dotted(name, key)} as {field}")
        elif source.place != model.place:
            self.taken.append(key)

    def _take_tenor(self, model: Located, block: Block, key: str, tenor: str) -> None:
        if "T" in _fields(model):
            return
        model.put("T", _in_its_notation(tenor, block.values) or None, model.place)
        self._used.update((id(mapping), key) for mapping in (block.values, *block.parents))
        self.taken.append(f"{key or 'the name'} as T")

    def _take_from(self, parent: Located, field: str, model: Located) -> None:
        if (id(parent), field) not in self._offers:
            self._offers[id(parent), field] = [
                (name, mapping, key)
                for name, mapping in self._level(parent)
                for key, value in mapping.items()
                if field_of(key) == field and is_scalar(value)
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
                if isinstance(mapping, Located) and self._describes_the_market(name, mapping):
                    self._levels[id(parent)].append((name, mapping))
        return self._levels[id(parent)]

    def _describes_the_market(self, name: str, mapping: Located) -> bool:
        if id(mapping) in self._block_ids or any(blocks_in(mapping)) or keys.is_of_jumps(name):
            return False
        if mapping.is_section:
            return not (keys.is_no_result(name) or keys.of_jumps(mapping))
        has_only_a_spot = "s0" in _fields(mapping) and not _fields(mapping) & CORE
        return keys.is_market(name) or has_only_a_spot

    def _note_other_terms(self, model: Located, block: Block) -> None:
        """A model that was fitted with more than Heston's terms says so wherever it is shown."""
        own = [key for key in block.values if (id(block.values), key) not in self._used]
        jumps = keys.of_jumps(own)
        for parent in block.parents:
            if id(parent) not in self._jumps:
                self._jumps[id(parent)] = self._jumps_beside_the_models(parent)
            jumps += self._jumps[id(parent)]
        others = [key for key in own if keys.is_of_another_model(key) and key not in jumps]
        parts = []
        if jumps:
            parts.append(f"the jumps ({listed(jumps, _MOST_NAMED)})")
        if others:
            parts.append(f"terms that are not Heston's ({listed(others, _MOST_NAMED)})")
        if parts:
            model.put("omitted", " and ".join(parts), model.place)
            first = [*jumps, *others][0]
            self.warnings.append(f"{first} suggests another model than Heston's, and is left out.")

    def _jumps_beside_the_models(self, parent: Located) -> list[str]:
        named = [key for key in parent if keys.is_of_jumps(key)]
        return [key for key in named if id(parent[key]) not in self._block_ids]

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
        """Round among the keys that are left out for what a model lacks."""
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
                self.warnings.append(warning)
        return problems

    def _settle_kind(self, model: Located) -> None:
        """A model that starts at r0 is one of a short rate."""
        if is_among("r0", model) and "kind" not in model:
            if "rho" in _fields(model):
                text = "r0 is the start of a short rate, or the interest rate; write v0 or r"
                model.problems.append(Problem(f"{model.place}: {text}"))
            else:
                model.put("kind", "cir", model.place)
                self.taken.append("kind cir")

    def _is_partly_used(self, node: Any) -> bool:
        if isinstance(node, Located):
            return any(
                (id(node), key) in self._used or self._is_partly_used(v) for key, v in node.items()
            )
        return isinstance(node, list) and any(map(self._is_partly_used, node))


def _warning(written: str, key: str, value: Any, lacking: set[str], is_own: bool) -> str | None:
    """Why leaving this key out may be a mistake. `lacking` are the model's missing market terms."""
    field = field_of(key) or keys.hinted(key)
    if field is None and (normalised_name(key) in TENOR_KEYS or _has_a_tenor(value)):
        field = "T"
    if field in lacking:
        return f"{written} is left out, so {field} has its default; --set {field}= changes it."
    if is_own and normalised_name(key) in ("paths", "levels", "schemes", "scheme"):
        return f"{key} is left out; it belongs in a study file, or in an option."
    if isinstance(value, Located) and not any(blocks_in(value)) and not keys.is_of_jumps(key):
        offered = lacking & _fields(value)
        if offered:
            return f"{written} is left out, though it has a value for {min(offered)}."
    return None


def _has_a_tenor(value: object) -> bool:
    return isinstance(value, str) and any(map(is_tenor, [value, *value.replace("_", " ").split()]))


def _fields(mapping: Located) -> set[str]:
    return {field for key in mapping if (field := field_of(key))}


def _in_its_notation(value: Any, source: Located) -> Any:
    """The number, if it takes the habit of the rest of its table to read it."""
    if source.decimal_mark:
        with suppress(InputError):  # The model's own check says what is wrong with it.
            return numbers.real(value, source.decimal_mark)
    return value


def _dotted(name: str, key: str) -> str:
    return f"{name}.{key}" if name else key


def _number(text: str | None) -> object:
    """A value in a form that compares equal for 0.5 and 0.50."""
    with suppress(InputError):
        return numbers.real(text)
    return text
