"""What a scheme declares: its form, its noise, where it is defined, and what is proved of it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.schemes.forms import (
    DiscreteStep,
    Form,
    Noise,
    Obstacle,
    Recorded,
    Simulate,
    Solve,
    StandIn,
    Step,
    Use,
    obstacle,
)

# Unlike that of `math`, this root takes arrays too, so a log-price step can follow a `solve`.
sqrt: Callable[[float], float] = np.sqrt


def euler_log_price(
    x: float, v: float, v_next: float, w: float, b: float, h: float, m: Parameters
) -> float:
    """The paper's equation (7), with a dividend yield."""
    return x + (m.mu - m.dividend) * h - h / 2 * v + sqrt(v) * (m.rho * w + m.rho_bar * b)


def always_defined(m: Parameters) -> str | None:
    return None


def nothing_proved(nu: float, quantity: str, norm: str, p: float) -> float | None:
    return None


def no_weak_order(nu: float) -> float | None:
    return None


@dataclass(frozen=True, eq=False)
class Scheme:
    name: str
    description: str
    # This names the compiled loop. Schemes with the same functions share one.
    kernel: str
    form: Form
    noise: Noise = Noise.INCREMENTS
    # log_price(x, v, v_next, w, b, h, m) gives the next log-price.
    log_price: Callable[[float, float, float, float, float, float, Parameters], float] = (
        euler_log_price
    )
    # undefined(m) says why the scheme is not defined for this model, or gives None if it is.
    undefined: Callable[[Parameters], str | None] = always_defined
    # order(nu, quantity, norm, p) gives the proved strong order, up to an epsilon, or None.
    order: Callable[[float, str, str, float], float | None] = nothing_proved
    # The command `schemes` shows this summary of the terminal L¹ orders.
    orders_in_words: str = "none listed"
    # weak_order(nu) gives the proved weak order for smooth payoffs, or None.
    weak_order: Callable[[float], float | None] = no_weak_order
    aliases: tuple[str, ...] = ()
    # A step takes about as long as this many Euler steps. `price` plans with that.
    step_cost: int = 2
    # A user's scheme has its text here, and its file if it came from one.
    source: str | None = None
    file: str | None = None
    # A file's step is compiled with the values that its global names got when the file ran. They
    # may come from a data file, so this hash of them tells two loads of one text apart.
    constants: str = ""
    shortcut: "Shortcut | None" = None
    # A scheme that is named VARIANCE+STEP has the scheme for the variance here.
    paired_from: "Scheme | None" = None

    def __repr__(self) -> str:
        return f"<Scheme {self.name}>"

    # The kernel stands for the functions, so that a copy in another process is the same scheme.
    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scheme) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def _identity(self) -> tuple[object, ...]:
        return self.name, self.kernel, self.source, self.file, self.constants

    @property
    def plugin_names(self) -> list[str]:
        """The plugin whose code it runs, if it is a user's."""
        return [] if self.is_built_in else [(self.paired_from or self).name]

    @property
    def is_built_in(self) -> bool:
        return self.source is None

    @property
    def is_compiled(self) -> bool:
        return not isinstance(self.form, Solve | Simulate | Recorded)

    @property
    def comes_in_blocks(self) -> bool:
        """Whether it draws many paths in one call, and so may tie them together."""
        form = self.form
        return form.comes_in_blocks if isinstance(form, StandIn) else isinstance(form, Simulate)

    @property
    def is_plain(self) -> bool:
        """Whether it is a step from the increments alone, with one state that starts at v0."""
        return type(self.form) in (Step, DiscreteStep) and self.noise is Noise.INCREMENTS

    @property
    def has_strong_errors(self) -> bool:
        return obstacle(self.form, Use.COUPLED_PATHS) is not Obstacle.IN_LAW_ONLY

    @property
    def fixes(self) -> tuple[float, float, float] | None:
        return self.form.fixes if isinstance(self.form, Step) else None

    def for_model(self, m: Parameters) -> "Scheme":
        """The version of the scheme that is compiled for this model."""
        if self.shortcut and self.shortcut.applies(m):
            return self.shortcut.scheme
        return self


class Shortcut(NamedTuple):
    """A cheaper version of a scheme, with the same paths for the models that it applies to."""

    applies: Callable[[Parameters], bool]
    scheme: Scheme
