"""Resolves a study from a file and options. An option beats the file, and the file the default."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from cirheston_cli.core.schemes.scheme import Scheme
from cirheston_cli.inputs.yaml_file import Located, read_yaml
from cirheston_cli.problems import InputError, Problem, collecting
from cirheston_cli.study import values
from cirheston_cli.study.catalog import built_in
from cirheston_cli.study.model import Model, parameter_named
from cirheston_cli.study.model_file import exists, find_models, with_default_name
from cirheston_cli.study.study import PAPER_MODELS, PAPER_SCHEMES, Study

log = logging.getLogger(__name__)


def load_study(file: str | Path) -> Study:
    """The study in a study file or a model file, or the built-in one of that name."""
    return resolve_study(*read_study(file))


def read_study(file: str | Path | None) -> tuple[Located, Path]:
    """A file's study keys, still unchecked, and the folder that its paths start from."""
    if file is None:
        return Located(), Path()
    path = Path(file)
    if not exists(path) or path.is_dir():
        path = (built_in("models") | built_in("studies")).get(str(file), path)
    written = with_default_name(read_yaml(path), path.stem)
    model_keys = set(Model.fields_among(written).values()) - {"name"}
    if model_keys and "models" not in Study.fields_among(written).values():
        model, written = written, Located(written.place)
        written.update(name=path.stem, models=[model])
    return written, path.parent


def resolve_study(
    written: Located,
    folder: Path = Path(),
    options: Located | None = None,
    settings: Sequence[str] = (),
    plugins: Sequence[Scheme] = (),
    defaults: Mapping[str, Any] | None = None,
    unused: Sequence[str] = (),
) -> Study:
    """`settings` are KEY=VALUE for every model. `unused` are keys that the command ignores."""
    merged, options = Located.copy_of(written), options or Located()
    problems = list(written.repeats)
    for key, field in Study.fields_among(written).items():
        if field in unused:
            log.info("This command does not use the file's %s.", key)
        if field in options or field in unused:
            del merged[key]
    for field, value in options.items():
        merged.put(field, value, options.places[field])
    keys = {field: key for key, field in Study.fields_among(merged).items()}
    merged.update({field: v for field, v in (defaults or {}).items() if field not in keys})

    models_key, schemes_key = keys.get("models", "models"), keys.get("schemes", "schemes")
    merged.places["models"] = merged.places.get(models_key, merged.place)
    listed = merged.pop(models_key, PAPER_MODELS)
    changes = _changes(settings, problems)
    with collecting(problems):
        merged[models_key] = find_models(listed, Path() if "models" in options else folder, changes)
    if plugins:
        merged[schemes_key] = [*values.items(merged.get(schemes_key) or PAPER_SCHEMES), *plugins]
    with collecting(problems):
        study = Study(**merged)
    if problems:
        raise InputError(*map(merged.locate, problems))
    return study


def _changes(settings: Sequence[str], problems: list[Problem]) -> dict[str, str]:
    changes = {}
    for setting in settings:
        key, equals, value = setting.partition("=")
        try:
            if not equals:
                raise InputError("expected KEY=VALUE, as in sigma=0.5")
            changes[parameter_named(key)] = value
        except InputError as error:
            problems.append(Problem(f"--set {setting}: {error}"))
    return changes
