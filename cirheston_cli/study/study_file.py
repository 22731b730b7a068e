"""Resolves a study from a file and options. An option beats the file, and the file the default."""

import difflib
import logging
from collections.abc import Mapping, Sequence
from copy import deepcopy
from pathlib import Path
from typing import Any

from cirheston_cli.core.schemes.scheme import Scheme
from cirheston_cli.problems import InputError, Problem, collecting, warn_if_overridden
from cirheston_cli.reading.located import Located
from cirheston_cli.reading.names import normalised_name
from cirheston_cli.study import values
from cirheston_cli.study.calibration.blocks import tree_of
from cirheston_cli.study.catalog import built_in, exists
from cirheston_cli.study.key_map import KeyMap
from cirheston_cli.study.model import Model, parameter_named
from cirheston_cli.study.model_file import find_models, read_document, source_in, with_default_name
from cirheston_cli.study.plugins.plugin import Plugin
from cirheston_cli.study.study import ENGINE_KEYS, PAPER_MODELS, PAPER_SCHEMES, Study

log = logging.getLogger(__name__)

# A calibration may well have keys like these, for ends of its own.
_OF_A_CALIBRATION_TOO = ("grids", *ENGINE_KEYS)


def load_study(file: str | Path, map: Mapping[str, str] | None = None) -> Study:
    """Read a study.

    Args:
        file: A study file, a file of models, or the name of a built-in study or model.
        map: The file's own names for our parameters, as in {"meanVar": "theta"}.

    Returns:
        The study, with the paper's values for the keys that the file leaves out.

    Examples:
        >>> load_study("quick").paths
        5000
    """
    return resolve_study(*read_study(file, map or ()))


def read_study(file: str | Path | None, names: object = ()) -> tuple[Located, Path]:
    """A file's study keys, still unchecked, and the folder that its paths start from.

    `names` are what --map gives, and beat the file's own `map`.
    """
    try:
        key_map = KeyMap(names)
    except InputError as error:
        raise InputError(f"--map: {error.problems[0].text}") from None
    written, folder = (Located(), Path()) if file is None else _read(file, key_map)
    if names:
        for key, field in Study.fields_among(written).items():
            if field == "map":
                del written[key]
        written.put("map", key_map, "--map")
    return written, folder


def _read(file: str | Path, key_map: KeyMap) -> tuple[Located, Path]:
    path = Path(file)
    if not exists(path) or path.is_dir():
        path = (built_in("models") | built_in("studies")).get(str(file), path)
    document = read_document(path, key_map)
    if _is_study(deepcopy(key_map).applied(document)):
        return with_default_name(document, path.stem), path.parent
    models = source_in(key_map.applied(document), path)
    return Located.at(str(path), {"name": path.stem, "models": models}), path.parent


def _is_study(document: Any) -> bool:
    """A study is read strictly. A calibration may have a key `model` or `models`, too."""
    if not isinstance(document, Located):
        return False
    fields = Study.fields_among(document)
    given = set(fields.values())
    known = [normalised_name(key) for key in Study.known_keys() if key not in _OF_A_CALIBRATION_TOO]
    unknown = [normalised_name(key) for key in document if key not in fields][:100]
    has_a_misspelt_key = any(difflib.get_close_matches(key, known, cutoff=0.75) for key in unknown)
    # Without the key models, it takes a key of a study, and no parameter or model anywhere.
    has_parameters = set(Model.fields_among(document).values()) - {"name"}
    is_like_a_study = (fields or has_a_misspelt_key or not document) and not has_parameters
    if not ("models" in given or is_like_a_study):
        return False
    model_paths = [block.path for block in tree_of(document).all if block.is_a_model]
    if not model_paths:
        return True
    all_under_models = all(
        len(path) == 1 and fields.get(path[0]) == "models" for path in model_paths
    )
    if not all_under_models:
        return {"models", "levels"} <= given
    # Both a study and a calibration may list models so. Their other keys tell which it is.
    has_other_study_keys = bool(
        given - {"name", "models", "notional", "map", *_OF_A_CALIBRATION_TOO}
    )
    return not unknown or has_a_misspelt_key or has_other_study_keys


def resolve_study(
    written: Located,
    folder: Path = Path(),
    options: Located | None = None,
    settings: Sequence[str] = (),
    plugins: Sequence[Plugin] = (),
    defaults: Mapping[str, Any] | None = None,
    unused: Sequence[str] = (),
) -> Study:
    """`settings` are KEY=VALUE for every model. `unused` are keys that the command ignores."""
    given, options = Located(written.place), options or Located()
    fields, ignored = Study.fields_among(written), (*unused, *Study.keys_replaced_by(options))
    used = [key for key in written if fields.get(key) not in ignored]
    problems = [*written.problems, *map(written.locate, Study.mistakes_in(used))]
    for key, field in fields.items():
        if field in unused and not written.is_generated:
            log.info("This command does not use the file's %s.", key)
        if field not in ignored:
            is_a_path = field in ("dump", "prices") and isinstance(written[key], str)
            value = folder / written[key] if is_a_path else written[key]
            given.put(field, value, written.places.get(key, written.place))
    for field, value in options.items():
        given.put(field, value, options.places[field])
    for field, value in (defaults or {}).items():
        given.setdefault(field, value)

    # The models are read here, since only here are the file's folder and the settings known.
    listed = given.pop("models", PAPER_MODELS)
    pick, names = given.pop("pick", ()), given.pop("map", ())
    start, changes = Path() if "models" in options else folder, changes_of(settings, problems)
    with collecting(problems):
        patterns, key_map = values.patterns(pick), KeyMap.of(names)
        given["models"] = find_models(listed, start, changes, patterns, key_map)
    # Plugins run beside the schemes and payoffs that the study lists.
    if schemes := [plugin for plugin in plugins if isinstance(plugin, Scheme)]:
        given["schemes"] = [*values.items(given.get("schemes") or PAPER_SCHEMES), *schemes]
    if payoffs := [plugin for plugin in plugins if not isinstance(plugin, Scheme)]:
        if "payoffs" in unused:
            raise InputError(f"{payoffs[0].name} is a payoff; use it with bias, advise or price")
        given["payoffs"] = [*values.items(given.get("payoffs") or []), *payoffs]
    with collecting(problems):
        study = Study(**given)
    if problems:
        raise InputError(*map(given.locate, problems))
    return study


def changes_of(settings: Sequence[str], problems: list[Problem]) -> dict[str, str]:
    """From KEY=VALUE. A setting with a mistake in it adds to `problems` instead."""
    changes: dict[str, str] = {}
    for setting in settings:
        key, equals, value = setting.partition("=")
        try:
            if not equals:
                raise InputError("expected KEY=VALUE, as in sigma=0.5")
            field = parameter_named(key)
            warn_if_overridden(f"--set {field}", changes.get(field), value)
            changes[field] = value
        except InputError as error:
            problems.append(Problem(f"--set {setting}: {error}"))
    return changes
