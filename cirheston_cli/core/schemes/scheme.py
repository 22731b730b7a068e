"""What a scheme declares: its step, where it is defined, and what is proved of it.

Every step uses the same letters. u is the scheme's state, v the variance that it stands for, and
x the log-price. h is the length of the step, w and b are the increments of W and B over it, and m
is the model.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import sqrt
from typing import NamedTuple

from cirheston_cli.core.parameters import Parameters


def positive_part(u: float, m: Parameters) -> float:
    return max(u, 0.0)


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
    """A one-step method. Its functions are plain Python; the walk compiles them into its loop."""

    name: str
    description: str
    # This names the compiled loop. Schemes with the same functions share one.
    kernel: str
    # step(u, w, h, m) gives the next state, which may be negative.
    step: Callable[[float, float, float, Parameters], float]
    # variance(u, m) gives the variance that the state stands for.
    variance: Callable[[float, Parameters], float] = positive_part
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
    # An Euler scheme has its f1, f2 and f3 here.
    fixes: tuple[float, float, float] | None = None
    # A user's scheme has its text here, and its file if it came from one.
    source: str | None = None
    file: str | None = None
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
        return self.name, self.kernel, self.source, self.file

    def for_model(self, m: Parameters) -> "Scheme":
        """The form of the scheme that is compiled for this model."""
        if self.shortcut and self.shortcut.applies(m):
            return self.shortcut.scheme
        return self


class Shortcut(NamedTuple):
    """A cheaper form of a scheme, which gives the same paths for the models that it applies to."""

    applies: Callable[[Parameters], bool]
    scheme: Scheme
