"""Finds the models that a study names: built in, in a file, or written in place."""

import fnmatch
import logging
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from cirheston_cli.problems import NOTE, InputError, Problem, collecting, listed, shown
from cirheston_cli.reading import documents, sheets, workbook
from cirheston_cli.reading.located import Located
from cirheston_cli.reading.names import look_up, normalised_name
from cirheston_cli.reading.text import read_text
from cirheston_cli.study import values
from cirheston_cli.study.calibration.account import Account, Calibration
from cirheston_cli.study.calibration.blocks import is_scalar, tree_of
from cirheston_cli.study.calibration.keys import CORE
from cirheston_cli.study.calibration.sheet import SheetReader
from cirheston_cli.study.catalog import built_in, exists
from cirheston_cli.study.key_map import KeyMap
from cirheston_cli.study.model import Model

log = logging.getLogger(__name__)

MAX_MODELS = 1000

# A file with only these keys is a plain model file, so no note says how it was read.
_FAMILIAR = {normalised_name(field) for field in Model.model_fields}
_FAMILIAR |= {"κ", "θ", "σ", "ξ", "ρ", "μ", "xi", "vov", "volvol", "volofvol"}
_FAMILIAR |= {"r", "q", "spot", "maturity"}
# No YAML mapping has a line of words, or of cells, without a colon.
_NO_YAML = re.compile(r'^(?:[ \t]*[^\W\d]|[|"])[^:\n]*$', re.MULTILINE)


class OneModel:
    """A model that is written out plainly. It answers as a `Calibration` does."""

    def __init__(self, written: Located, default_name: str) -> None:
        self._written = with_default_name(written, default_name)
        self.names = [str(v) for key, v in written.items() if normalised_name(key) == "name"][:1]

    def widened(self) -> "OneModel":
        return self

    def account(self, is_picked: Callable[[str], bool]) -> Account:
        return Account([self._written] if is_picked(self.names[0]) else [])


Source = OneModel | Calibration


def find_models(
    entries: object,
    folder: Path = Path(),
    changes: Mapping[str, Any] | None = None,
    pick: Sequence[str] = (),
    key_map: KeyMap | None = None,
) -> tuple[Model, ...]:
    """Paths are relative to `folder`. `changes` go to every model, and beat its own values."""
    problems: list[Problem] = []
    accounts = read_models(entries, folder, pick, key_map or KeyMap(), problems, limit=MAX_MODELS)
    for account in accounts:
        if account.note:
            log.log(NOTE, "%s", account.note)
        for warning in account.warnings:
            log.warning("%s", warning)
    models = checked_models(accounts, changes or {}, problems)
    if all(isinstance(entry, Model) for entry in _entries(entries, folder)):
        models = _told_apart(models)
    for name, count in Counter(model.name for model in models).items():
        if count > 1:
            problems.append(Problem(f"two models are named {shown(name)}; rename one", "models"))
    if problems:
        raise InputError(*problems)
    return tuple(models)


def read_models(
    entries: object,
    folder: Path,
    pick: Sequence[str],
    key_map: KeyMap,
    problems: list[Problem],
    limit: int | None = None,
) -> list[Account]:
    """An account of each entry. One that cannot be read adds to `problems` instead."""
    all_entries = _entries(entries, folder)
    if not all_entries or (len(all_entries) > MAX_MODELS and not pick):
        text = f"lists {len(all_entries):,} models; give from 1 to the limit of {MAX_MODELS:,}"
        raise InputError(Problem(text, "models"))
    sources = []
    for position, entry in enumerate(all_entries, 1):
        unnamed = "custom" if len(all_entries) == 1 else f"custom{position}"
        with collecting(problems):
            sources.append(_source(entry, folder, unnamed, key_map))
    if not problems:
        problems += key_map.problems
    if problems and pick:
        raise InputError(*problems)
    # A name such as SE or MAX passes for a statistic, unless the user asks for it.
    if not _has_all(sources, pick) and _has_all(wider := [s.widened() for s in sources], pick):
        sources = wider
    names = [name for source in sources for name in source.names]
    chosen = picked(names, pick)
    if limit and len(chosen) > limit:
        text = (
            f"these are {len(chosen):,} models ({listed(chosen, 2)}), and the limit is {limit:,}; "
            "choose some with --pick PATTERN"
        )
        raise InputError(Problem(text, "pick" if pick else "models"))
    is_picked = set(chosen).__contains__
    return [source.account(is_picked) for source in sources]


def _has_all(sources: Sequence[Source], patterns: Sequence[str]) -> bool:
    names = [name for source in sources for name in source.names]
    return all(_matching(names, pattern) for pattern in patterns)


def picked(names: Sequence[str], patterns: Sequence[str]) -> list[str]:
    """The names that match one of the shell patterns, or all if there is none."""
    chosen = set() if patterns else set(names)
    for pattern in patterns:
        if not (matching := _matching(names, pattern)):
            text = f"no model's name matches {shown(pattern)}; they are {listed(names, 8)}"
            raise InputError(Problem(text, "pick"))
        chosen.update(matching)
    return [name for name in names if name in chosen]


def _matching(names: Sequence[str], pattern: str) -> list[str]:
    """Letter case counts only between names that differ in nothing else."""
    if pattern in names:
        return [pattern]
    wanted = pattern.casefold()
    return [n for n in names if n.casefold() == wanted or fnmatch.fnmatchcase(n.casefold(), wanted)]


def checked_models(
    accounts: Sequence[Account], changes: Mapping[str, Any], problems: list[Problem]
) -> list[Model]:
    """A model with a mistake in it adds to `problems` instead."""
    models = []
    for account in accounts:
        problems += account.problems
        for written in account.models:
            with collecting(problems):
                models.append(_build(written, changes))
    return models


def source_in(document: Any, path: Path) -> Source:
    """The model of a model file, or those of a calibration."""
    is_plain = isinstance(document, Located) and all(
        normalised_name(key) in _FAMILIAR and is_scalar(value) for key, value in document.items()
    )
    if is_plain and document and not document.unread:
        return OneModel(document, path.stem)
    if (calibration := Calibration(document, path)).names:
        return calibration
    blocks = tree_of(document).all
    found = {key: field for one in blocks for key, field in one.fields.items() if field in CORE}
    cause = "found no parameters"
    if found:
        missing = ", ".join(sorted(CORE.difference(found.values())))
        cause = f"found {listed(list(found), 8)}, but "
        cause += f"no {missing}" if missing else "not together"
    if unread := [part for block in blocks for part in block.values.unread]:
        cause += f". Left out: {listed(unread, 8)}"
    raise InputError(
        f"{path}: {cause}. A model is lines of `key: value`, a section, a row or a column, with "
        "v0, kappa, theta, sigma and rho. If it has them under other names, give --map NAME=KEY "
        "for each, as in meanVar=theta"
    )


def with_default_name(written: Located, name: str) -> Located:
    if not any(normalised_name(key) == "name" for key in written):
        written.put("name", name, written.place)
    return written


def _entries(given: object, folder: Path) -> list[object]:
    if isinstance(given, str) and not exists(folder / given):
        return values.items(given, r"\s*,\s*")
    return [given] if isinstance(given, Model) else values.items(given)


def _source(entry: object, folder: Path, unnamed: str, key_map: KeyMap) -> Source:
    """What one entry of a study's list stands for."""
    if isinstance(entry, Source):
        return entry
    if isinstance(entry, Model):
        entry = {key: getattr(entry, key) for key in entry.model_fields_set}
    if isinstance(entry, Mapping):
        return OneModel(key_map.applied(Located.copy_of(entry)), unnamed)
    if not isinstance(entry, str | Path) or "\0" in str(entry):
        raise InputError(Problem(f"{shown(entry)} is no name, file or mapping", "models"))
    path = folder / Path(str(entry).replace("\\", "/").strip())
    known = {normalised_name(name): file for name, file in built_in("models").items()}
    if normalised_name(entry) in known:
        path = known[normalised_name(entry)]
    elif not exists(path) and not path.suffix and "/" not in str(entry):
        # This looks like a misspelt name rather than a file, and the failed look-up suggests one.
        try:
            look_up(entry, built_in("models"), "model")
        except InputError as error:
            raise InputError(Problem(str(error), "models")) from None
    return source_in(key_map.applied(read_document(path, key_map)), path)


def _told_apart(models: list[Model]) -> list[Model]:
    """Copies of one model that kept its name are named after the values in which they differ."""
    namesakes: dict[str, list[Model]] = {}
    for model in models:
        namesakes.setdefault(model.name, []).append(model)

    def renamed(model: Model) -> Model:
        words = []
        for key, own in model:
            if any(getattr(other, key) != own for other in namesakes[model.name]):
                words.append(f"{key}={own}".removesuffix(".0"))
        if not words:
            return model
        return model.replace(name=" ".join([model.name, *words])[: values.LONGEST_LABEL])

    return [renamed(model) for model in models]


def _build(written: Located, changes: Mapping[str, Any]) -> Model:
    written = Located.copy_of(written)
    for key, field in Model.fields_among(list(written)).items():
        if field in changes:
            del written[key]
    for field, value in changes.items():
        written.put(field, value, f"--set {field}")
    # The Feller index is no field. It moves sigma once the rest of the model stands.
    feller = {"feller": written.pop("feller")} if "feller" in changes else {}
    problems: list[Problem] = list(written.problems)
    with collecting(problems):
        model = Model(**written).replace(**feller)
    if problems:
        raise InputError(*map(written.locate, problems))
    return model


def read_document(path: Path, key_map: KeyMap) -> Any:
    """What can hold no study, such as a table, comes as a list."""
    suffix, reader = path.suffix.lower(), SheetReader(key_map.own_name)
    if suffix in workbook.SUFFIXES:
        book = Located(str(path))
        for sheet in sheets.sheets_in(path, reader.begins_a_table):
            if sheet.is_hidden:
                book.unread.append(f"the hidden sheet {sheet.name}")
            else:
                book[sheet.name] = reader.document(sheet)
        return [book]
    text = read_text(path, documents.MAX_MEGABYTES)
    if suffix in documents.PARSERS:
        return documents.PARSERS[suffix](path, text)
    # A suffix such as .txt says nothing.
    if suffix not in (".csv", ".tsv", ".md"):
        if not _NO_YAML.search(text):
            return documents.from_yaml(path, text)
        top = sheets.top_of(text)
        has_columns = sheets.delimiter_of(top, reader.begins_a_table) not in (None, " ")
        if not (has_columns or sheets.delimiter_of(top, reader.is_header)):
            return [documents.from_lines(path, text)]
    sheet = sheets.sheet_of(str(path), text, reader.begins_a_table, documents.MAX_VALUES)
    return [reader.document(sheet)]
