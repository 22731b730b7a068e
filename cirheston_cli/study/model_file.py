"""Finds the models that a study names: built in, in a file, or written in place."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cirheston_cli.inputs.names import folded, look_up
from cirheston_cli.inputs.yaml_file import Located, read_yaml
from cirheston_cli.problems import InputError, Problem, collecting, shown
from cirheston_cli.study import values
from cirheston_cli.study.catalog import built_in
from cirheston_cli.study.model import Model

MAX_MODELS = 1000


def find_models(
    listed: object, folder: Path = Path(), changes: Mapping[str, Any] | None = None
) -> tuple[Model, ...]:
    """Paths are relative to `folder`. `changes` go to every model, and beat its own values."""
    entries = [listed] if isinstance(listed, Model) else values.items(listed)
    if isinstance(listed, str) and not exists(folder / listed):
        entries = values.items(listed, r"\s*,\s*")
    if not 0 < len(entries) <= MAX_MODELS:
        text = f"lists {len(entries):,} models; give from 1 to the limit of {MAX_MODELS:,}"
        raise InputError(Problem(text, "models"))
    models: list[Model] = []
    problems: list[Problem] = []
    for position, entry in enumerate(entries, 1):
        unnamed = "custom" if len(entries) == 1 else f"custom{position}"
        with collecting(problems):
            models.append(_build(_written(entry, folder, unnamed), changes or {}))
    names = [model.name for model in models]
    for name in dict.fromkeys(name for name in names if names.count(name) > 1):
        problems.append(Problem(f"two models are named {shown(name)}; rename one", "models"))
    if problems:
        raise InputError(*dict.fromkeys(problems))
    return tuple(models)


def exists(path: Path) -> bool:
    """Like Path.exists, for text that may be no possible path at all."""
    try:
        return path.exists()
    except (OSError, ValueError):
        return False


def with_default_name(written: Located, name: str) -> Located:
    if not any(folded(key) == "name" for key in written):
        written.put("name", name, written.place)
    return written


def _written(entry: object, folder: Path, unnamed: str) -> Located:
    if isinstance(entry, Model):
        entry = {key: getattr(entry, key) for key in entry.model_fields_set}
    if isinstance(entry, Mapping):
        return with_default_name(Located.copy_of(entry), unnamed)
    if not isinstance(entry, str | Path) or "\0" in str(entry):
        raise InputError(Problem(f"{shown(entry)} is no name, file or mapping", "models"))
    path = folder / Path(str(entry).replace("\\", "/").strip())
    known = {folded(name): file for name, file in built_in("models").items()}
    if folded(entry) in known:
        path = known[folded(entry)]
    elif not exists(path) and not path.suffix and "/" not in str(entry):
        try:
            look_up(entry, built_in("models"), "model")
        except InputError as error:
            raise InputError(Problem(str(error), "models")) from None
    return with_default_name(read_yaml(path), path.stem)


def _build(written: Located, changes: Mapping[str, Any]) -> Model:
    written = Located.copy_of(written)
    for key, field in Model.fields_among(list(written)).items():
        if field in changes:
            del written[key]
    for field, value in changes.items():
        written.put(field, value, f"--set {field}")
    feller = {"feller": written.pop("feller")} if "feller" in changes else {}
    problems: list[Problem] = list(written.repeats)
    with collecting(problems):
        model = Model(**written).replace(**feller)
    if problems:
        raise InputError(*map(written.locate, problems))
    return model
