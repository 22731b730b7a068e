"""A study: which models, schemes, grids and paths, and what to measure on them."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, NamedTuple, cast

from pydantic import PlainValidator as Parsed
from pydantic import ValidationInfo

from cirheston_cli.contracts import amounts
from cirheston_cli.contracts.amounts import Amount
from cirheston_cli.contracts.contract import Contract
from cirheston_cli.contracts.payoffs import PAYOFFS, Payoff
from cirheston_cli.contracts.user_payoff import UserPayoff
from cirheston_cli.core.measures.strong import NORMS
from cirheston_cli.core.schemes.scheme import Scheme
from cirheston_cli.problems import InputError, Problem
from cirheston_cli.study import values
from cirheston_cli.study.calibration import MAX_MODELS
from cirheston_cli.study.checked import Checked
from cirheston_cli.study.members import find_payoffs, find_scheme, find_schemes, payoff_name
from cirheston_cli.study.model import Model
from cirheston_cli.study.model_file import find_models
from cirheston_cli.study.plugin import Plugin
from cirheston_cli.study.sweep import Sweep, parse_sweep

PAPER_MODELS = ("model1", "model2", "model3", "model4", "model5")
PAPER_SCHEMES = ("SE", "AE", "FTE", "PTE", "HM")
MAX_PATHS = 10**10
MAX_FIXINGS = 10_000

Levels = Annotated[tuple[int, int], Parsed(values.level_range)]
Paths = Annotated[int, Parsed(values.whole_from(1, MAX_PATHS, "the limit of 10^10"))]
Tolerance = Annotated[Amount, Parsed(amounts.parser("bp", "%", "vol"))]
_fixings = values.whole_from(1, MAX_FIXINGS, f"the limit of {MAX_FIXINGS:,}")


def _models(listed: object) -> tuple[Model, ...]:
    try:
        return find_models(listed)
    except InputError as error:
        raise InputError(*(p.text if p.key == "models" else p for p in error.problems)) from None


def _reference_scheme(name: object, so_far: ValidationInfo) -> Scheme:
    return find_scheme(name, so_far.data.get("schemes", ()))


class Case(NamedTuple):
    """A model to run. In a sweep, also the model that it came from and the value it was given."""

    model: Model
    base: Model
    value: float | None = None


class Study(Checked):
    """What to run. The keys are those of a study file, and the defaults are the paper's study.

    Args:
        models: Names, files, mappings or `Model`s.
        schemes: Names such as "FTE" or "FTE+ijk", "all", or schemes of your own.
        paths: How many Monte Carlo paths, drawn from `seed`.
        levels: The ends of a range. A grid has N = `base_steps` * 2^level steps.
        fit: The levels that a rate is fitted on.
        norms: Any of "terminal", "max" and "sup", each with the powers `p`.
        reference: The level that errors are taken against, with `reference_scheme` on it.
        vary: One parameter and its values, as in "feller=0.5,1,2".
        payoffs: With `strikes` and perhaps `fixings`, the study measures their bias.
        tolerance: With it, the study advises on step counts, adding at most `max_paths`.
        rmse: With it, the study prices its contracts to that error.

    >>> Study(models="model1", schemes="FTE, QE", levels="1..8").level_list[-1]
    8
    """

    name: Annotated[str, Parsed(values.label)] = "study"
    models: Annotated[tuple[Model, ...], Parsed(_models)] = cast(Any, PAPER_MODELS)
    schemes: Annotated[tuple[Scheme, ...], Parsed(find_schemes)] = cast(Any, PAPER_SCHEMES)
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
    reference_scheme: Annotated[Scheme, Parsed(_reference_scheme)] | None = None
    negativity: Annotated[bool, Parsed(values.flag)] = False
    vary: Annotated[Sweep, Parsed(parse_sweep)] | None = None
    payoffs: Annotated[tuple[str | UserPayoff, ...], Parsed(find_payoffs)] = ()
    strikes: Annotated[tuple[Amount, ...], Parsed(values.reals(amounts.parser("%")))] = ()
    fixings: Annotated[int, Parsed(_fixings)] | None = None
    tolerance: Tolerance | None = None
    rmse: Tolerance | None = None
    max_paths: Annotated[int, Parsed(values.whole_from(0, MAX_PATHS, "10^10"))] | None = None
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

    @cached_property
    def contracts(self) -> list[Contract]:
        """Each payoff at each strike, in the study's own order."""
        contracts = []
        for payoff in self._payoffs:
            # A user's payoff always has dates: those of the base grid, if none are given.
            dates = self.fixings or (self.base_steps if isinstance(payoff, UserPayoff) else 0)
            strikes = self.strikes if payoff.has_strike and self.strikes else [None]
            contracts += [
                Contract(payoff, strike, dates * payoff.path_dependent) for strike in strikes
            ]
        return contracts

    @property
    def level_list(self) -> list[int]:
        return list(range(self.levels[0], self.levels[1] + 1))

    @property
    def plugins(self) -> list[Plugin]:
        """The user's own schemes and payoffs."""
        schemes = [*self.schemes, *filter(None, [self.reference_scheme])]
        own = dict.fromkeys(s.paired_from or s for s in schemes if s.source is not None)
        return [*own, *(payoff for payoff in self.payoffs if isinstance(payoff, UserPayoff))]

    def replace(self, **changes: Any) -> "Study":
        """A copy with other values, whose keys may be spelled as in a study file."""
        kept = self.model_fields_set - set(self.fields_among(changes).values())
        if "fixings" in changes and self.base_steps == self.fixings:
            kept -= {"base_steps"}
        return Study(**{key: getattr(self, key) for key in kept} | changes)

    def without(self, *keys: str) -> "Study":
        """A copy in which these keys have their defaults."""
        return Study(**{key: getattr(self, key) for key in self.model_fields_set - set(keys)})

    def with_defaults(self, **defaults: Any) -> "Study":
        """A copy with these values for the keys that were not given."""
        return self.replace(**{k: v for k, v in defaults.items() if k not in self.model_fields_set})

    def as_mapping(self) -> dict[str, Any]:
        """Every value spelled out, in plain types. As YAML or JSON it reads back as this study."""
        fields = {key: getattr(self, key) for key in type(self).model_fields}
        mapping = {key: list(v) if isinstance(v, tuple) else v for key, v in fields.items()}
        mapping["models"] = [dict(model) for model in self.models]
        mapping["schemes"] = [scheme.name for scheme in self.schemes]
        mapping["reference_scheme"] = self.reference_scheme and self.reference_scheme.name
        mapping["payoffs"] = [payoff_name(payoff) for payoff in self.payoffs]
        mapping["vary"] = self.vary and {self.vary.key: list(self.vary.values)}
        return {key: value for key, value in mapping.items() if value is not None and value != []}

    @property
    def _payoffs(self) -> list[Payoff]:
        return [PAYOFFS[payoff] if isinstance(payoff, str) else payoff for payoff in self.payoffs]

    @classmethod
    def _with_implied(cls, values: dict[str, Any]) -> dict[str, Any]:
        with suppress(InputError):
            return {"base_steps": _fixings(values.get("fixings")), **values}
        return values

    def _conflicts(self) -> Iterator[Problem]:
        yield from (
            Problem("lists nothing", k) for k in ("schemes", "norms", "p") if not getattr(self, k)
        )
        yield from self._grid_conflicts()
        if len({plugin.name for plugin in self.plugins}) < len(self.plugins):
            yield Problem("two plugins have one name; set another NAME in one of them")
        if self.vary and len(self.models) * len(self.vary.values) > MAX_MODELS:
            yield Problem(f"makes more models than the limit of {MAX_MODELS:,}", "vary")
            return
        try:
            models = [case.model for case in self.cases]
        except InputError as error:
            yield Problem(str(error), "vary")
            return
        if self.payoffs:
            yield from dict.fromkeys(self._contract_conflicts(models))

    def _grid_conflicts(self) -> Iterator[Problem]:
        if self.reference is not None and self.reference <= self.levels[1]:
            yield Problem(f"must be above the finest level, {self.levels[1]}", "reference")
        if self.reference_scheme and self.reference is None:
            yield Problem("needs --reference LEVEL, the grid that it runs on", "reference_scheme")
        if self.fixings and self.base_steps % self.fixings:
            yield Problem(f"must be a multiple of the {self.fixings} fixings", "base_steps")
        # A contract's default levels are chosen later, to suit its base grid.
        open_ended = self.payoffs and "levels" not in self.model_fields_set
        finest = 0 if open_ended else max(self.levels[1], self.reference or 0)
        if self.base_steps << finest > 2**values.MAX_LEVEL:
            text = f"{self.base_steps} * 2^{finest} is past {values.STEP_LIMIT}; use fewer levels"
            yield Problem(text, "base_steps")

    def _contract_conflicts(self, models: list[Model]) -> Iterator[Problem]:
        if self.reference is not None:
            yield Problem("does not go with payoffs, which choose their own", "reference")
        if self.tolerance and self.rmse:
            yield Problem("asks for a price, and tolerance for advice; keep one", "rmse")
        cir = [model.name for model in models if model.kind == "cir"]
        highest = max(models, key=lambda model: model.s0).parameters
        for contract in self.contracts:
            payoff = contract.payoff
            if payoff.needs_strike and contract.strike is None:
                yield Problem("a payoff needs a strike; give --strike K", "payoffs")
            elif objection := payoff.objection(highest, contract.strike_at(highest.s0)):
                yield Problem(objection, "strikes")
            if cir and payoff.quantity == "x":
                text = f"{cir[0]} is of kind cir, and has no price to write an option on; try bond"
                yield Problem(text, "payoffs")
            if contract.fixings > MAX_FIXINGS:
                yield Problem(f"{payoff.name} needs --fixings n", "payoffs")
            for key in ("tolerance", "rmse"):
                if str(getattr(self, key)).endswith("vol") and not payoff.has_implied_volatility:
                    yield Problem(f"vol is for European options; use bp for {payoff.name}", key)
