"""A CIR or Heston model."""

import math
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from pydantic import PlainValidator as Parsed

from cirheston_cli.core.parameters import Parameters, feller_index
from cirheston_cli.inputs.names import folded, look_up
from cirheston_cli.problems import InputError, Problem
from cirheston_cli.study import values
from cirheston_cli.study.checked import Checked

NonNegative = Annotated[float, Parsed(values.real_from(0))]
Positive = Annotated[float, Parsed(values.positive)]
Real = Annotated[float, Parsed(values.any_real)]


class Model(Checked):
    """dV = kappa (theta - V) dt + sigma sqrt(V) dW and, unless `kind` is cir, the log-price."""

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
    T: Positive = 1.0

    spellings: ClassVar[dict[str, str]] = {
        "κ": "kappa",
        "θ": "theta",
        "σ": "sigma",
        "xi": "sigma",
        "ξ": "sigma",
        "vov": "sigma",
        "volvol": "sigma",
        "vol_of_vol": "sigma",
        "ρ": "rho",
        "μ": "mu",
        "r": "mu",
        "q": "dividend",
        "spot": "s0",
        "maturity": "T",
    }

    if TYPE_CHECKING:

        def __init__(self, /, **given: Any) -> None: ...

    @classmethod
    def _with_implied(cls, values: dict[str, Any]) -> dict[str, Any]:
        return {"rho": 0.0, **values} if folded(values.get("kind")) == "cir" else values

    @property
    def feller(self) -> float:
        """The Feller index nu = 2 kappa theta / sigma²."""
        return feller_index(self.kappa, self.theta, self.sigma)

    @property
    def quantities(self) -> tuple[str, ...]:
        return ("v",) if self.kind == "cir" else ("v", "x")

    @property
    def parameters(self) -> Parameters:
        numbers = {key: value for key, value in self if key not in ("name", "kind")}
        return Parameters(rho_bar=math.sqrt(1 - self.rho**2), **numbers)

    def replace(self, **changes: Any) -> "Model":
        """A copy with other values. `feller` is one too, and moves sigma."""
        fields = {parameter_named(key): value for key, value in changes.items()}
        nu = fields.pop("feller", None)
        model = Model(**(dict(self) | fields))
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
