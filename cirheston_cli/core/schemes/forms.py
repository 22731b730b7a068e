"""The forms that a scheme can have, the noise that it can need, and what each form is good for.

Every step uses the same letters. u is the scheme's state, v the variance that it stands for, and
x the log-price. h is the length of the step, w and b are the increments of W and B over it, and m
is the model.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from cirheston_cli.core.parameters import Parameters
from cirheston_cli.remarks import Status


class Noise(Enum):
    INCREMENTS = auto()
    # The step has a fifth argument, which gets W's space-time Lévy area H.
    AREA = auto()


def positive_part(u: float, m: Parameters) -> float:
    return max(u, 0.0)


def positive_part_of_first(u: tuple[float, ...], m: Parameters) -> float:
    return max(u[0], 0.0)


@dataclass(frozen=True)
class Step:
    """A step from a state that starts at v0. The walk compiles it into its loop."""

    # step(u, w, h, m) gives the next state, which may be negative.
    step: Callable[..., Any]
    # variance(u, m) gives the variance that the state stands for.
    variance: Callable[[Any, Parameters], float] = positive_part
    # An Euler scheme has its f1, f2 and f3 here.
    fixes: tuple[float, float, float] | None = None


@dataclass(frozen=True, kw_only=True)
class OwnState(Step):
    """A step from a state of its own, such as log v. start(m) gives the first."""

    start: Callable[[Parameters], Any]


@dataclass(frozen=True, kw_only=True)
class TupleState(OwnState):
    """A step whose state is a tuple of so many floats."""

    length: int


@dataclass(frozen=True)
class Solve:
    """solve(dW, dB, m) gives whole paths (v, x) from arrays of increments, in plain Python."""

    solve: Callable[..., Any]


@dataclass(frozen=True)
class StandIn:
    """What an opened folder has in place of a plugin. It only repeats what that declared."""


Form = Step | Solve | StandIn


class Use(Enum):
    # Every command that draws paths does this.
    SAMPLING = auto()
    QUADRATURE = auto()


class Obstacle(Status):
    NOT_LOADED, NO_SINGLE_STEP, TUPLE_STATE = auto(), auto(), auto()


def obstacle(form: Form, use: Use) -> Obstacle | None:
    """Why a scheme of this form is no good for this use. Nothing else decides that."""
    match form, use:
        case StandIn(), _:
            return Obstacle.NOT_LOADED
        case Solve(), Use.QUADRATURE:
            return Obstacle.NO_SINGLE_STEP
        case TupleState(), Use.QUADRATURE:
            return Obstacle.TUPLE_STATE
    return None
