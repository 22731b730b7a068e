"""What a verification finds. It is stored whole, so that a signed verdict never changes."""

from enum import StrEnum, auto
from typing import Any, NamedTuple, Self

from cirheston_cli.remarks import Remark, Remarks, Status
from cirheston_cli.study.consistency.faults import Fault

CACHE_NAME = "verdict"
# Under this name, a finding says how many standard errors each known scheme is from the engine.
DISTANCES = "distance from each scheme"


class Verdict(StrEnum):
    CONSISTENT, WRONG, UNDECIDED = auto(), auto(), auto()


class Slip(Status):
    # These give the engine another model,
    RHO_FLIPPED, RHO_DROPPED, SIGMA_SQUARED, SIGMA_AS_A_VARIANCE = auto(), auto(), auto(), auto()
    V0_AS_A_VOLATILITY, THETA_AS_A_VOLATILITY, BOTH_AS_VOLATILITIES = auto(), auto(), auto()
    NO_RATE, NO_DIVIDEND, A_STEP_SHORT = auto(), auto(), auto()
    # these lie in its step,
    NO_ROOT_IN_RHO_BAR, A_NORMAL_TWICE, NO_ROOT_OF_V = auto(), auto(), auto()
    NO_ITO_TERM, V_FROM_THE_END, MILSTEIN_WITHOUT_H = auto(), auto(), auto()
    # and these in its payoff.
    NO_DISCOUNT, THE_OTHER_TYPE = auto(), auto()


class Cause(Status):
    """What is off. The consistency check's faults are causes too."""

    MOMENT_OFF, PRICE_OFF, BIAS_STAYS, CAP_IN_THE_PATHS = auto(), auto(), auto(), auto()
    TIME_MISSING, STEP_WITHOUT_A_MOVE, ENDS_EARLY, ENDS_LATE = auto(), auto(), auto(), auto()


class OfAnEngine(Status):
    # These say what would tell, where the data cannot.
    TOO_FEW_PATHS, NO_POWER, TOO_COARSE, MAY_BE_SHORT = auto(), auto(), auto(), auto()
    OTHER_START, VOLATILITIES, ROUNDED, DEGENERATE = auto(), auto(), auto(), auto()
    NO_PRICES, STAYS_OFF, PRICES_TOO_NOISY, NEEDS_FINER_PRICES = auto(), auto(), auto(), auto()
    # These go with any verdict.
    ONLY_ITS_OWN_MODEL, REPEATS_PATHS, ONE_CALL, CAP_OUT_OF_REACH = auto(), auto(), auto(), auto()
    A_COLUMN_IS_A_STEP, MODEL_AS_GIVEN = auto(), auto()


class Unseen(Status):
    """What the data could not have shown, beside the slips that are named."""

    SMALL_MISSES, OTHER_MODELS, OTHER_GRIDS, THE_PAYOFF = auto(), auto(), auto(), auto()
    A_CAP, THE_PATHS = auto(), auto()


class Tested(NamedTuple):
    """One figure of the engine, beside the range that a right engine may have."""

    sample: str
    figure: str
    found: float
    stderr: float
    low: float
    high: float


class Finding(NamedTuple):
    verdict: Verdict
    schemes: tuple[str, ...] = ()
    cause: Remarks = ()
    remarks: Remarks = ()
    unseen: Remarks = ()
    tested: tuple[Tested, ...] = ()

    def noting(self, *remarks: Remark) -> Self:
        return self._replace(remarks=(*self.remarks, *remarks))

    def as_json(self) -> dict[str, Any]:
        stored = {key: [one.as_json() for one in getattr(self, key)] for key in _REMARKS}
        return self._asdict() | stored

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        families = Slip, Cause, OfAnEngine, Unseen, Fault
        cause, remarks, unseen = (
            tuple(Remark.from_json(one, *families) for one in stored[key]) for key in _REMARKS
        )
        tested = tuple(Tested(*one) for one in stored["tested"])
        return cls(
            Verdict(stored["verdict"]), tuple(stored["schemes"]), cause, remarks, unseen, tested
        )


_REMARKS = "cause", "remarks", "unseen"


def wrong(*cause: Remark) -> Finding:
    return Finding(Verdict.WRONG, cause=cause)


def undecided(*remarks: Remark) -> Finding:
    return Finding(Verdict.UNDECIDED, remarks=remarks)
