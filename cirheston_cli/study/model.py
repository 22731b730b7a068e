"""A CIR or Heston model, and a sweep of one of its parameters."""

import itertools
import logging
import math
import re
from collections.abc import Generator, Iterator, Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, NamedTuple

from pydantic import Field
from pydantic import PlainValidator as Parsed

from cirheston_cli.core.parameters import Parameters, feller_index
from cirheston_cli.problems import InputError, Problem, shown
from cirheston_cli.reading.names import look_up, normalised_name
from cirheston_cli.reading.numbers import normalised
from cirheston_cli.study import values
from cirheston_cli.study.checked import Checked

NonNegative = Annotated[float, Parsed(values.real_from(0))]
Positive = Annotated[float, Parsed(values.positive)]
Real = Annotated[float, Parsed(values.any_real)]

_SPELLINGS = {
    "v0": "initial_variance init_variance variance0 var0 r0",
    "kappa": "κ mean_reversion mean_reversion_speed mean_reversion_rate reversion_speed",
    "theta": "θ long_run_variance long_term_variance long_variance mean_variance vbar",
    "sigma": "σ xi ξ vov volvol vol_of_vol vol_of_variance vol_of_var volatility_of_variance "
    "volatility_of_volatility sigma_v eta η",
    "rho": "ρ correlation corr",
    "mu": "μ r rate interest_rate risk_free_rate risk_free rf",
    "dividend": "q dividend_yield div_yield dividend_rate div",
    "s0": "spot S spot_price underlying_price",
    "T": "maturity time_to_maturity ttm",
}

log = logging.getLogger(__name__)


class Model(Checked):
    """dV = kappa (theta - V) dt + sigma sqrt(V) dW and, unless `kind` is cir, the log-price.

    Attributes:
        v0 (float): The variance at time zero.
        kappa (float): Its speed of mean reversion.
        theta (float): Its long-run mean.
        sigma (float): Its volatility.
        rho (float): Its correlation with the price. A model of kind "cir" needs none.
        mu (float): The interest rate. Default: 0.
        dividend (float): The dividend yield. Default: 0.
        s0 (float): The spot. Default: 100.
        T (float | str): The maturity, in years or as a tenor such as "6M". Default: 1.
        kind (str): "heston", which is the default, or "cir" for the variance alone.
        name (str): What tables and figures call it.

    Examples:
        >>> Model(v0=0.04, kappa=0.5, theta=0.04, sigma=1, rho=-0.9).feller
        0.04
    """

    name: Annotated[str, Parsed(values.label)] = "custom"
    kind: Annotated[str, Parsed(values.one_of("kind", ["heston", "cir"]))] = "heston"
    v0: NonNegative
    kappa: NonNegative
    theta: NonNegative
    sigma: NonNegative
    rho: Annotated[float, Parsed(values.real_from(-1, 1))]
    mu: Real = 0.0
    dividend: Real = 0.0
    s0: Positive = 100.0
    T: Annotated[float, Parsed(values.maturity)] = 1.0
    # The model was fitted with these further terms, such as jumps. Every answer on it says so.
    omitted: Annotated[str, Parsed(values.label)] | None = Field(None, repr=False)

    spellings: ClassVar[dict[str, str]] = {
        spelling: field for field, spellings in _SPELLINGS.items() for spelling in spellings.split()
    }
    if_missing: ClassVar[dict[str, str]] = {
        "rho": "; for the variance or a short rate alone, write kind: cir, or give --set kind=cir"
    }

    if TYPE_CHECKING:  # A type checker would otherwise allow no other spelling, and no text.

        def __init__(self, /, **given: Any) -> None: ...

    @classmethod
    def _with_implied(cls, values: dict[str, Any]) -> dict[str, Any]:
        if normalised_name(values.get("kind")) == "cir":
            return {"rho": 0.0, **values}
        return values

    def __iter__(self) -> Generator[tuple[str, Any], None, None]:
        """The keys that make the model what it is. A remark on what it lacks is none of them."""
        return ((key, value) for key, value in super().__iter__() if key != "omitted")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and tuple(self) == tuple(other)

    def __hash__(self) -> int:
        return hash(tuple(self))

    @property
    def feller(self) -> float:
        """The Feller index nu = 2 kappa theta / sigma²."""
        return feller_index(self.kappa, self.theta, self.sigma)

    @property
    def quantities(self) -> tuple[str, ...]:
        return ("v",) if self.kind == "cir" else ("v", "x")

    @property
    def parameters(self) -> Parameters:
        numbers = {key: value for key, value in self if key in Parameters._fields}
        return Parameters(rho_bar=math.sqrt(1 - self.rho**2), **numbers)

    def replace(self, **changes: Any) -> "Model":
        """A copy with other values. `feller` is one too, and moves sigma."""
        fields = {parameter_named(key): value for key, value in changes.items()}
        nu = fields.pop("feller", None)
        model = Model(**{key: getattr(self, key) for key in self.model_fields_set} | fields)
        if nu is None:
            return model
        try:
            sigma = math.sqrt(2 * model.kappa * model.theta / values.positive(nu))
        except InputError as error:
            raise InputError(Problem(str(error), "feller")) from None
        if sigma == 0:
            raise InputError(Problem("needs kappa > 0 and theta > 0", "feller"))
        return model.replace(sigma=sigma)


def parameter_named(key: str) -> str:
    """The field of a model that a key stands for, or `feller`."""
    spellings = {"feller": "feller", "nu": "feller", "ν": "feller"}
    return look_up(key, Model.known_keys() | spellings, "parameter")


class Sweep(NamedTuple):
    """Tables and figures run across this parameter, for each combination of the others."""

    key: str
    values: tuple[float, ...]
    others: tuple["Sweep", ...] = ()

    @property
    def by_key(self) -> dict[str, tuple[float, ...]]:
        return {one.key: one.values for one in (*self.others, self)}

    @property
    def size(self) -> int:
        return math.prod(map(len, self.by_key.values()))

    def variants(self, model: Model) -> Iterator[tuple[Model, str, float]]:
        """Each with the name of the model under the other parameters alone, and with its value."""
        for combination in itertools.product(*self.by_key.values()):
            changes = dict(zip(self.by_key, combination, strict=True))
            # Sums are stored in the order of the names, so those do not depend on that of the keys.
            settings = {k: f"{k}={str(changes[k]).removesuffix('.0')}" for k in sorted(changes)}
            variant = model.replace(name=" ".join([model.name, *settings.values()]), **changes)
            del settings[self.key]
            yield variant, " ".join([model.name, *settings.values()]), combination[-1]


def parse_sweep(given: object) -> Sweep:
    """From KEY=VALUES, {KEY: VALUES}, or several of either."""
    if isinstance(given, Sweep):
        return given
    pairs: list[tuple[str, object]] = []
    for entry in given if isinstance(given, list | tuple) and given else [given]:
        if isinstance(entry, Mapping) and entry:
            pairs += entry.items()
        elif isinstance(entry, str) and "=" in entry:
            key, _, listed = entry.partition("=")
            pairs.append((key, listed))
        else:
            raise InputError(
                f"must be one key and its values, as in feller=0.5,1,2, not {shown(entry)}"
            )
    by_key: dict[str, tuple[float, ...]] = {}
    for key, listed_values in pairs:
        field = parameter_named(key)
        by_key[field] = tuple(dict.fromkeys(by_key.pop(field, ()) + _swept(field, listed_values)))
    if {"feller", "sigma"} <= by_key.keys():
        raise InputError("feller moves sigma, so vary only one of them")
    *others, last = (Sweep(key, swept) for key, swept in by_key.items())
    return last._replace(others=tuple(others))


def _swept(field: str, listed: object) -> tuple[float, ...]:
    if field in ("name", "kind", "omitted"):
        raise InputError(f"{field} is not a number, and cannot be varied")
    if isinstance(listed, str):
        listed = _expand_range(normalised(listed))
    swept = values.names(values.maturity if field == "T" else values.any_real)(listed)
    if isinstance(listed, str) and re.fullmatch(r"-?\d+,\d+", listed):
        text = "%s=%s is read as the two values %s; for one decimal number, write %s."
        log.warning(text, field, listed, listed.replace(",", " and "), listed.replace(",", "."))
    if not swept:
        raise InputError("lists no values")
    return swept


def _expand_range(text: str) -> object:
    """A..B/COUNT, A..B (ten values) and A:B:STEP. Both ends count. Other text is a list."""
    if even := re.fullmatch(r"(.+?)\.\.([^/:]+)(?:/(.+))?", text):
        first, last = values.any_real(even[1]), values.any_real(even[2])
        count = values.whole_from(2, values.MAX_ITEMS)(even[3] or 10)
        step = (last - first) / (count - 1)
    elif text.count(":") == 2:
        first, last, step = (values.any_real(part) for part in text.split(":"))
        if step == 0 or not 0 <= (last - first) / step < values.MAX_ITEMS:
            raise InputError(f"{text} must reach its end within the limit of 1,000 values")
        # The last value counts even if rounding leaves it a hair short of a whole step.
        count = math.floor((last - first) / step + 1e-9) + 1
    elif ":" in text:
        raise InputError(f"{shown(text)} is no range; write FIRST..LAST/COUNT or FIRST:LAST:STEP")
    else:
        return text
    # Twelve significant digits turn 0.1 + 2 * 0.1 into the 0.3 that was meant.
    digits = 12 - math.floor(math.log10(max(abs(first), abs(last), 1e-300)))
    return [round(first + index * step, digits) for index in range(count)]
