"""Why a bias is not by quadrature."""

from enum import auto

from cirheston_cli.remarks import Status


class Objection(Status):
    NOT_COMPUTED, CONTRADICTED, UNSETTLED, TOO_EXTREME = auto(), auto(), auto(), auto()
    # These are of the step for the variance,
    ROUGH_IN_W, STEP_NOT_FINITE, JUMPS_AT_ZERO, MANY_SWITCHES = auto(), auto(), auto(), auto()
    DISCRETE_WITH_A_SWITCH = auto()
    # these of its state,
    START_FAILS, STATE_NOT_FOUND = auto(), auto()
    STATE_EXPLODES, EXPLODES_NEAR_ZERO = auto(), auto()
    # and these of the step for the log-price.
    NOT_AFFINE_IN_B, DEPENDS_ON_X, LOG_PRICE_NOT_FINITE = auto(), auto(), auto()


class Untrusted(Exception):
    """The quadrature does not apply."""

    def __init__(self, reason: Status) -> None:
        super().__init__(reason)
        self.reason = reason
