"""Finds the models that a study names: built in, in a file, or written in place."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cirheston_cli.inputs.documents import read_document
from cirheston_cli.inputs.names import look_up, normalised_name
from cirheston_cli.inputs.yaml_file import Located
from cirheston_cli.problems import InputError, Problem, collecting, shown
from cirheston_cli.study import values
from cirheston_cli.study.calibration import MAX_MODELS, blocks_in, models_in, names_parameters
from cirheston_cli.study.catalog import built_in, exists
from cirheston_cli.study.model import Model

# A file with only these keys is a plain model file, so no note says how it was read.
_FAMILIAR = {normalised_name(field) for field in Model.model_fields}
_FAMILIAR |= {"κ", "θ", "σ", "ξ", "ρ", "μ", "xi", "vov", "volvol", "volofvol"}
_FAMILIAR |= {"r", "q", "spot", "maturity"}
_NOTHING_FOUND = (
    "found no parameters; expected lines of `key: value`, or a table, with v0, kappa, theta, sigma "
    "and rho"
)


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
            for written in _written(entry, folder, unnamed):
                with collecting(problems):
                    models.append(_build(written, changes or {}))
    if len(models) > MAX_MODELS:
        text = f"makes {len(models):,} models; the limit is {MAX_MODELS:,}"
        raise InputError(Problem(text, "models"))
    if all(isinstance(entry, Model) for entry in entries):
        models = _told_apart(models)
    for name, count in Counter(model.name for model in models).items():
        if count > 1:
            problems.append(Problem(f"two models are named {shown(name)}; rename one", "models"))
    if problems:
        raise InputError(*dict.fromkeys(problems))
    return tuple(models)


def with_default_name(written: Located, name: str) -> Located:
    if not any(normalised_name(key) == "name" for key in written):
        written.put("name", name, written.place)
    return written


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


def _written(entry: object, folder: Path, unnamed: str) -> list[Located]:
    """The models that one entry of a study's list stands for, still unchecked."""
    if isinstance(entry, Model):
        entry = {key: getattr(entry, key) for key in entry.model_fields_set}
    if isinstance(entry, Mapping):
        return [with_default_name(Located.copy_of(entry), unnamed)]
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
    return written_models(read_document(path, names_parameters), path)


def written_models(document: Any, path: Path) -> list[Located]:
    """The models of a model file or a calibration, still unchecked."""
    is_plain = isinstance(document, Located) and all(
        normalised_name(key) in _FAMILIAR and not isinstance(value, dict | list)
        for key, value in document.items()
    )
    if not is_plain and any(blocks_in(document)):
        return models_in(document, path)
    if not isinstance(document, Located) or not Model.fields_among(document):
        raise InputError(f"{path}: {_NOTHING_FOUND}")
    return [with_default_name(document, path.stem)]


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
