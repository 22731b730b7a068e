"""A calibration's models, with an account of what was taken and what was left out."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from cirheston_cli.problems import InputError, Problem, listed
from cirheston_cli.reading import numbers
from cirheston_cli.reading.located import Located
from cirheston_cli.reading.names import is_among, normalised_name
from cirheston_cli.reading.numbers import is_tenor
from cirheston_cli.study.calibration import keys
from cirheston_cli.study.calibration.blocks import (
    Block,
    model_names,
    results_among,
    tenors_of,
    tree_of,
)
from cirheston_cli.study.calibration.keys import (
    CORE,
    MARKET,
    NUMBERS,
    TENOR_KEYS,
    UNNAMED,
    field_of,
)

_MOST_WARNINGS = 10


class Account(NamedTuple):
    # Each has the keys of a model file, and is still unchecked.
    models: list[Located]
    # This says how the file was read. A plain model file needs no such note.
    note: str = ""
    left_out: Sequence[str] = ()
    warnings: Sequence[str] = ()
    problems: Sequence[Problem] = ()


class Calibration:
    """The models of one file by name. None is built until it is asked for."""

    def __init__(self, document: Any, file: Path, takes_any_name: bool = False) -> None:
        self._document, self._file, self._tree = document, file, tree_of(document)
        # These are phrases for the note, such as "market.spot as s0".
        self._taken: list[str] = []
        self._warnings: list[str] = []
        self._problems: list[Problem] = []
        found = [block for block in self._tree.all if block.is_a_model]
        results = results_among(found, takes_any_name)
        drawn_on = {one for block in results for one in (block, *block.around)}
        self._left_out = [block.title for block in found if block not in drawn_on]
        # A failed fit is named too, so that the others keep their numbers.
        names, self._labels = model_names(results, file)
        self._named = list(zip(names, results, strict=True))
        if fitted := [(name, block) for name, block in self._named if not _failure(block)]:
            self._left_out += [f"{name} ({why})" for name, b in self._named if (why := _failure(b))]
            self._named = fitted
        elif results:
            self._warnings.append(
                f"{_failure(results[0])}, but the file has no better fit to take."
            )

    @property
    def names(self) -> list[str]:
        return [str(name) for name, _ in self._named]

    def widened(self) -> "Calibration":
        """With the blocks too whose names suggest a guess, a bound or a statistic."""
        return Calibration(self._document, self._file, takes_any_name=True)

    def account(self, is_picked: Callable[[str], bool]) -> Account:
        tenor_key, tenors = tenors_of([block for _, block in self._named])
        models = {}
        for (name, block), tenor in zip(self._named, tenors, strict=True):
            if is_picked(str(name)):
                models[block] = self._model(block, tenor_key, tenor)
                models[block].put("name", name, block.values.place)
        if not models:
            return Account([])
        self._review(models)
        unused = [key for key in _unused(self._tree) if key not in self._labels]
        left_out = list(dict.fromkeys([*self._left_out, *unused]))
        warnings = list(dict.fromkeys(self._warnings))[:_MOST_WARNINGS]
        warnings = [f"{self._file}: {warning}" for warning in warnings]
        note = self._note(models, left_out)
        return Account([*models.values()], note, left_out, warnings, self._problems)

    def _model(self, block: Block, tenor_key: str, tenor: str) -> Located:
        """`tenor` is empty if it has none."""
        model = Located(block.values.place)
        self._problems += block.values.problems
        for key, value in block.values.items():
            field = block.fields.get(key) or field_of(key)
            if keys.kind_in(key, value):
                self._take(model, block, key, "kind")
            elif field in CORE or (key in block.fields and field in MARKET):
                self._take(model, block, key, str(field))
        if tenor_key != UNNAMED:
            self._take_tenor(model, block, tenor_key, tenor)
        # A sigma further out may be that of Black and Scholes, while the block calls its own nu.
        unknown = block.values.keys() - block.used - set(block.jumps)
        shared = set() if any(map(keys.may_be_a_parameter, unknown)) else block.lacking
        # What the block lacks comes from the nearest level around it that has it.
        for outer in block.around:
            for field in sorted((shared | MARKET) - _fields(model)):
                self._take_from(outer, field, model)
        # A name is only a hint, so it gives way to any T around the block.
        if tenor_key == UNNAMED and tenor:
            self._take_tenor(model, block, tenor_key, tenor)
        self._note_other_terms(model, block)
        # A model that starts at r0 is one of a short rate.
        if is_among("r0", model) and "kind" not in model:
            if "rho" in _fields(model):
                text = "r0 is the start of a short rate, or the interest rate; write v0 or r"
                self._problems.append(Problem(f"{model.place}: {text}"))
            model["kind"] = "cir"
            self._taken.append("kind cir")
        return model

    def _take(self, model: Located, source: Block, key: str, field: str, name: str = "") -> None:
        place = source.values.places.get(key, source.values.place)
        model.put(key if field_of(key) == field else field, source.values[key], place)
        source.used.add(key)
        if name or key != field:
            self._taken.append(f"{_dotted(name, key)} as {field}")
        elif source.values.place != model.place:
            self._taken.append(key)

    def _take_tenor(self, model: Located, block: Block, key: str, tenor: str) -> None:
        if "T" not in _fields(model):
            model["T"] = tenor or None
            for one in (block, *block.around):
                one.used.add(key)
            self._taken.append(f"{key or 'the name'} as T")

    def _take_from(self, outer: Block, field: str, model: Located) -> None:
        offers = [
            (block, key, "" if block is outer else block.path[-1])
            for block, key in outer.offers.get(field, ())
        ]
        readings = {_number(block.values[key]): _dotted(name, key) for block, key, name in offers}
        if len(readings) > 1:
            both = listed(list(readings.values()), 4).replace(", ", " and ")
            self._problems.append(Problem(f"{self._file}: {both} both stand for {field}; keep one"))
        for block, key, name in offers[:1]:
            self._take(model, block, key, field, name)
        for block, key, _ in offers:
            block.used.add(key)

    def _note_other_terms(self, model: Located, block: Block) -> None:
        """A model that was fitted with more than Heston's terms says so wherever it is shown."""
        jumps = [key for one in (block, *reversed(block.around)) for key in one.jumps]
        others = [key for key in block.values if keys.is_of_another_model(key) and key not in jumps]
        named = {"the jumps": jumps, "terms that are not Heston's": others}
        if parts := [f"{what} ({listed(found, 4)})" for what, found in named.items() if found]:
            model["omitted"] = " and ".join(parts)
            first = [*jumps, *others][0]
            self._warnings.append(f"{first} suggests another model than Heston's, and is left out.")

    def _review(self, models: dict[Block, Located]) -> None:
        """Look among the keys that are left out for what a model lacks."""
        # For each block, this has what the models in it or beside it lack.
        lacking: dict[Block, set[str]] = defaultdict(set)
        for block, model in models.items():
            for one in (block, *block.around):
                lacking[one] |= NUMBERS - _fields(model)
        around = dict.fromkeys(outer for block in models for outer in block.around)
        markets = {one: one.path[-1] for outer in around for one in outer.level[1:]}
        lacking |= {one: lacking[one.around[0]] for one in markets}
        for block, name in (dict.fromkeys([*models, *around], "") | markets).items():
            terms = lacking[block] & MARKET
            if block not in models:
                # A term that is given twice around the models is a mistake too.
                self._problems += [
                    block.values.repeated[key] for key in block.used & block.values.repeated.keys()
                ]
            for key, value in block.values.items():
                inside = block.children.get(key, [])
                if key in block.used or any(one.holds_a_model for one in inside):
                    continue
                near = keys.misspelt(key) if isinstance(value, str) else None
                offered = {field for one in inside[:1] for field in one.fields.values()}
                written = _dotted(name, key)
                if near and field_of(near) in lacking[block]:
                    place = block.values.places.get(key, block.values.place)
                    self._problems.append(
                        Problem(f"{place}: unknown key {written}; did you mean {near}?")
                    )
                elif (field := _suggested(key, value)) in terms:
                    text = f"so {field} has its default; --set {field}= changes it"
                    self._warnings.append(f"{written} is left out, {text}.")
                elif block in models and is_among(key, ("paths", "levels", "schemes", "scheme")):
                    text = "it belongs in a study file, or in an option"
                    self._warnings.append(f"{key} is left out; {text}.")
                elif offered & terms and not keys.is_of_jumps(key):
                    text = f"though it has a value for {min(offered & terms)}"
                    self._warnings.append(f"{written} is left out, {text}.")

    def _note(self, models: dict[Block, Located], left_out: list[str]) -> str:
        names = [model["name"] for model in models.values()]
        taken = [*dict.fromkeys(self._taken)]
        taken += [f"{key} as the name" for key in self._labels if key not in (UNNAMED, "name")]
        where = listed(list(dict.fromkeys(".".join(block.path) for block in models)), 4)
        if not (left_out or taken or where or len(self._named) > 1):
            return ""
        note = f"{self._file}: took the model"
        if len(self._named) > 1:
            of_all = f" of {len(self._named):,}" if len(names) < len(self._named) else ""
            note = f"{self._file}: took {len(names):,}{of_all} models ({listed(names, 4)})"
        if where:
            note += f" from {where}"
        if taken:
            note += f", with {listed(taken, 12)}"
        if left_out:
            note += f". Left out: {listed(left_out, 30)}"
        return f"{note}."


def _failure(block: Block) -> str | None:
    """An optimiser's report has its outcome beside the parameters, and not among them."""
    return block.failure or (block.around[0].failure if block.around else None)


def _unused(block: Block) -> Iterator[str]:
    """The keys that went into no model, but for those of whole models that were not taken."""
    yield from block.values.unread
    name = "" if block.is_a_model or not block.path else block.path[-1]
    for key in dict.fromkeys([*block.values, *block.children]):
        inside = block.children.get(key, [])
        if any(one.holds_a_model or one.used for one in inside):
            for one in inside:
                if not one.is_a_model or any(part.used for part in one.all):
                    yield from _unused(one)
        elif key not in block.used and key != UNNAMED and field_of(key) != "name":
            yield _dotted(name, key)


def _suggested(key: str, value: object) -> str | None:
    """The field that a key which was not taken may be meant for."""
    parts = [value, *value.replace("_", " ").split()] if isinstance(value, str) else []
    may_be_a_tenor = normalised_name(key) in TENOR_KEYS or any(map(is_tenor, parts))
    return field_of(key) or keys.hinted(key) or ("T" if may_be_a_tenor else None)


def _fields(model: Located) -> set[str]:
    return {field for key in model if (field := field_of(key))}


def _dotted(name: str, key: str) -> str:
    return f"{name}.{key}" if name else key


def _number(text: str | None) -> object:
    """A value in a form that compares equal for 0.5 and 0.50."""
    with suppress(InputError):
        return numbers.real(text)
    return text
