"""What the check can find, and what that says of a scheme's limit."""

from enum import Enum, auto
from typing import NamedTuple

from cirheston_cli.remarks import Remark, Status


class Limit(Enum):
    """A scheme without a flaw converges path by path. Of two others, the earlier one counts."""

    ANOTHER = auto()
    # Each call draws the same numbers, so a sample has fewer paths than it seems to have.
    NOT_SAMPLED = auto()
    # Only an earlier release stored this. It did not check a scheme with noise of its own.
    NOT_CHECKED = auto()
    IN_LAW = auto()
    # It converges path by path, to the solution for another mixture of W and B.
    ON_OTHER_NOISE = auto()


class Fault(Status):
    # These leave the law as it is,
    OWN_NOISE, NOT_LINEAR, OTHER_NOISE, FRESH_NUMBERS = auto(), auto(), auto(), auto()
    # this one spoils a sample,
    FIXED_SEED = auto()
    # and these give another limit.
    WRONG_START, WRONG_START_OF_X, WRONG_START_OF_S, IGNORES_T = auto(), auto(), auto(), auto()
    DRIFT_WITHOUT_H, NOISE_WITHOUT_ROOT, CAPPED, FLOORED = auto(), auto(), auto(), auto()
    JUMPS_FROM_ZERO, STUCK_AT_ZERO = auto(), auto()
    MOMENT_NOT_FINITE, FORGOTTEN_TERM, WRONG_MOMENT = auto(), auto(), auto()
    WRONG_IN_A_SAMPLE, X_FOLLOWS_W = auto(), auto()


class Flaw(NamedTuple):
    """Why a scheme's v or x does not converge to the solution for the given W and B."""

    quantity: str
    fault: Remark
    limit: Limit = Limit.ANOTHER
