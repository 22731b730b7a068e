"""A study: which models, schemes, grids and paths, and what to measure on them."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, NamedTuple, cast

from pydantic import PlainValidator as Parsed

from cirheston_cli.core.measures.payoffs import PAYOFFS
from cirheston_cli.core.measures.strong import NORMS
from cirheston_cli.core.schemes import SCHEMES
from cirheston_cli.core.schemes.scheme import Scheme
from cirheston_cli.inputs.names import folded, look_up
from cirheston_cli.problems import InputError, Problem
from cirheston_cli.study import values
from cirheston_cli.study.checked import Checked
from cirheston_cli.study.model import Model
from cirheston_cli.study.model_file import MAX_MODELS, find_models
from cirheston_cli.study.sweep import Sweep, parse_sweep

PAPER_MODELS = ("model1", "model2", "model3", "model4", "model5")
PAPER_SCHEMES = ("SE", "AE", "FTE", "PTE", "HM")
MAX_PATHS = 10**10

Levels = Annotated[tuple[int, int], Parsed(values.level_range)]
Paths = Annotated[int, Parsed(values.whole_from(1, MAX_PATHS, "the limit of 10^10"))]


def find_scheme(name: object, plugins: Sequence[Scheme] = ()) -> Scheme:
    if isinstance(name, Scheme):
        return name
    known = [*SCHEMES.values(), *plugins]
    return look_up(name, {word: s for s in known for word in (s.name, *s.aliases)}, "scheme")


def _schemes(listed: object) -> tuple[Scheme, ...]:
    """Names, `all` for every built-in scheme, and plugins, which may be named as well."""
    members = values.items(listed, r"\s*[,;]\s*")
    plugins = [member for member in members if isinstance(member, Scheme)]
    members = [one for m in members for one in (SCHEMES if folded(m) == "all" else [m])]
    schemes = values.names(lambda name: find_scheme(name, plugins))(members)
    if len({folded(scheme.name) for scheme in schemes}) < len(schemes):
        raise InputError("two plugins have one name; set another NAME in one of them")
    return schemes


def _models(listed: object) -> tuple[Model, ...]:
    try:
        return find_models(listed)
    except InputError as error:
        raise InputError(*(p.text if p.key == "models" else p for p in error.problems)) from None


class Case(NamedTuple):
    """A model to run. In a sweep, also the model that it came from and the value it was given."""

    model: Model
    base: Model
    value: float | None = None


class Study(Checked):
    """The defaults are the paper's study. With payoffs, it measures their bias instead."""

    name: Annotated[str, Parsed(values.label)] = "study"
    models: Annotated[tuple[Model, ...], Parsed(_models)] = cast(Any, PAPER_MODELS)
    schemes: Annotated[tuple[Scheme, ...], Parsed(_schemes)] = cast(Any, PAPER_SCHEMES)
    paths: Paths = 100_000
    levels: Levels = (1, 15)
    base_steps: Annotated[
        int, Parsed(values.whole_from(1, 2**values.MAX_LEVEL, values.STEP_LIMIT))
    ] = 1
    seed: Annotated[int, Parsed(values.whole_from(0, 2**64 - 1, "2^64 - 1"))] = 1
    fit: Levels | None = None
    norms: Annotated[tuple[str, ...], Parsed(values.names(values.one_of("norm", NORMS)))] = (
        "terminal",
    )
    p: Annotated[tuple[float, ...], Parsed(values.reals(values.real_from(1, 16)))] = (1.0,)
    reference: Annotated[int, Parsed(values.level)] | None = None
    negativity: Annotated[bool, Parsed(values.flag)] = False
    vary: Annotated[Sweep, Parsed(parse_sweep)] | None = None
    payoffs: Annotated[tuple[str, ...], Parsed(values.names(values.one_of("payoff", PAYOFFS)))] = ()
    strikes: Annotated[tuple[float, ...], Parsed(values.reals(values.positive))] = ()
    chunk_size: Paths | None = None

    spellings: ClassVar[dict[str, str]] = {
        "model": "models",
        "scheme": "schemes",
        "norm": "norms",
        "payoff": "payoffs",
        "strike": "strikes",
    }

    if TYPE_CHECKING:

        def __init__(self, /, **given: Any) -> None: ...

    @cached_property
    def cases(self) -> list[Case]:
        if self.vary is None:
            return [Case(model, model) for model in self.models]
        return [
            Case(self.vary.variant(model, value), model, value)
            for model in self.models
            for value in self.vary.values
        ]

    @property
    def level_list(self) -> list[int]:
        return list(range(self.levels[0], self.levels[1] + 1))

    @property
    def plugins(self) -> list[Scheme]:
        return [scheme for scheme in self.schemes if scheme.source is not None]

    def replace(self, **changes: Any) -> "Study":
        """A copy with other values."""
        return Study(**(self._fields() | changes))

    def as_mapping(self) -> dict[str, Any]:
        """Every value spelled out, in plain types. As YAML or JSON it reads back as this study."""
        mapping = {key: list(v) if isinstance(v, tuple) else v for key, v in self._fields().items()}
        mapping["models"] = [dict(model) for model in self.models]
        mapping["schemes"] = [scheme.name for scheme in self.schemes]
        mapping["vary"] = self.vary and {self.vary.key: list(self.vary.values)}
        return {key: value for key, value in mapping.items() if value is not None and value != []}

    def _fields(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in type(self).model_fields}

    def _conflicts(self) -> Iterator[Problem]:
        yield from (
            Problem("lists nothing", k) for k in ("schemes", "norms", "p") if not getattr(self, k)
        )
        yield from self._grid_conflicts()
        if self.vary and len(self.models) * len(self.vary.values) > MAX_MODELS:
            yield Problem(f"makes more models than the limit of {MAX_MODELS:,}", "vary")
            return
        try:
            models = [case.model for case in self.cases]
        except InputError as error:
            yield Problem(str(error), "vary")
            return
        if self.payoffs:
            yield from self._option_conflicts(models)

    def _grid_conflicts(self) -> Iterator[Problem]:
        if self.reference is not None and self.reference <= self.levels[1]:
            yield Problem(f"must be above the finest level, {self.levels[1]}", "reference")
        finest = max(self.levels[1], self.reference or 0)
        if self.base_steps << finest > 2**values.MAX_LEVEL:
            text = f"{self.base_steps} * 2^{finest} is past {values.STEP_LIMIT}; use fewer levels"
            yield Problem(text, "base_steps")

    def _option_conflicts(self, models: list[Model]) -> Iterator[Problem]:
        if self.reference is not None:
            yield Problem("does not go with payoffs, whose bias compares N with 2N", "reference")
        if not self.strikes:
            yield Problem("a payoff needs a strike; give --strike K", "payoffs")
        if cir := [model.name for model in models if model.kind == "cir"]:
            yield Problem(
                f"{cir[0]} is of kind cir, and has no price to write an option on", "payoffs"
            )
        s0 = max(model.s0 for model in models)
        if "lookback-put" in self.payoffs and self.strikes and min(self.strikes) <= s0:
            text = f"lookback-put is identically zero unless the strike is above s0 = {s0:g}"
            yield Problem(text, "strikes")
