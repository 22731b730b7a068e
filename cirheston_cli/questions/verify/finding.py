"""What a verification finds. It is stored whole, so that a signed verdict never changes."""

from collections.abc import Sequence
from enum import StrEnum, auto, member
from typing import Any, NamedTuple, Self

from cirheston_cli.notation import figure
from cirheston_cli.questions.verify.slips import Slip
from cirheston_cli.remarks import Remark, Status
from cirheston_cli.study.consistency.faults import Fault

CACHE_NAME = "verdict"
# Under this name, a finding says how many standard errors each known scheme is from the engine.
DISTANCES = "distance from each scheme"
# Beside the model's own parameters, these are read. The second is a share of what v gives.
RATE, SHARE = "the rate less the dividend", "the variance of the price"


class Verdict(StrEnum):
    CONSISTENT, WRONG, UNDECIDED = auto(), auto(), auto()


def _suspects(slips: Sequence[str]) -> str:
    names = ", or ".join(str(Slip[name]()) for name in slips)
    return f", though a slip would explain it too: {names}" if slips else ""


def _parameter_off(name: str, found: float, wanted: float) -> str:
    side, values = (
        "high" if found > wanted else "low",
        f"{figure(found, 4)} for {figure(wanted, 4)}",
    )
    if name in (RATE, "rho"):
        return f"{name} is too {side}, as if it were {values}"
    off = f"{name} is {figure(100 * abs(found / wanted - 1), 2)}% {side}"
    return f"{off} for its v" if name == SHARE else f"{off}, as if it were {values}"


class Cause(Status):
    """What is off. The consistency check's faults are causes too."""

    PARAMETER_OFF = member(_parameter_off)
    MOMENT_OFF = member(
        lambda moment, is_high, stderrs: (
            f"the {moment} is too {'high' if is_high else 'low'}, {figure(stderrs, 2)} standard "
            "errors beyond every known scheme"
        )
    )
    PRICE_OFF = member(
        lambda option, N, price, exact: (
            f"the {option} is {figure(price, 5)} at N = {N}, where the model has {figure(exact, 5)}"
        )
    )
    BIAS_STAYS = member(
        lambda option, bias, coarse, fine: (
            f"the bias of the {option} stays at {figure(bias)} from N = {coarse} to {fine}"
        )
    )
    CAP_IN_THE_PATHS = member(
        lambda cap, hits: (
            f"its variance is capped at {figure(cap)}, which it meets {hits:,} times and never "
            "passes"
        )
    )
    TIME_MISSING = "after time 0, its paths have one time fewer than the steps asked for"
    STEP_WITHOUT_A_MOVE = member(
        lambda is_last: f"no path takes the {'last' if is_last else 'first'} step"
    )
    ENDS_EARLY = "with {} steps, its paths have only {:.0%} of the variance that T gives"
    ENDS_LATE = (
        "it takes one step too many: with {} steps, its paths have {:.0%} of the variance that "
        "T gives"
    )


class OfAnEngine(Status):
    # These say what would tell, where the data cannot.
    TOO_FEW_PATHS = "{:,} different paths are too few; a few thousand would tell"
    NO_POWER = member(
        lambda has_v: (
            "these paths could not show even a gross slip; more paths or more steps would tell"
            + ("" if has_v else ", and so would v")
        )
    )
    TOO_COARSE = member(
        lambda slips: (
            f"it fits no known scheme, but a right one could be that far off{_suspects(slips)}. A "
            "dump with 16 times the steps would tell, and so would the engine as a function"
        )
    )
    MAY_BE_CHANCE = member(
        lambda slips: (
            f"a right scheme could be that far off on this grid{_suspects(slips)}. More paths "
            "on a finer grid would tell, and so would the engine as a function"
        )
    )
    MAY_BE_SHORT = (
        "it may be one step short. If the engine was asked for one more than it shows, --steps "
        "would tell, and so would the engine as a function"
    )
    OTHER_START = member(
        lambda start, s0: (
            f"its first values are about {figure(start, 6)}, and not s0 = {figure(s0, 6)}. If they "
            "are prices, set s0 to match. If not, give the prices first, with a row for each path "
            "and a column for each time"
        )
    )
    VOLATILITIES = "its v starts at the root of v0; give variances, and not volatilities"
    ROUNDED = "its numbers are rounded too coarsely to show a step; write more digits"
    DEGENERATE = (
        "paths can be judged only if kappa, theta and sigma are all above zero; run the engine on "
        "such a model, or give it as a function"
    )
    NO_PRICES = "its prices never move; for the variance alone, give --set kind=cir"
    STAYS_OFF = (
        "it passes on the test models, but under yours it is that far off even at N = {}. Look "
        "at what it does near v = 0, or measure its bias on finer grids with `bias`"
    )
    DEAF_TO = "its paths stay the same when your {} is changed"
    CHANGES_THE_MODEL = (
        "see whether the engine changes your parameters, as some do to keep them within bounds or "
        "to meet the Feller condition"
    )
    PRICES_TOO_NOISY = (
        "these prices could not show even a gross slip; smaller standard errors would tell, and so "
        "would more strikes and step counts"
    )
    NEEDS_FINER_PRICES = member(
        lambda slips: (
            f"no known scheme gives these prices, but an unknown one might{_suspects(slips)}. The "
            "same options with 8 and 64 times the steps would tell, and so would paths"
        )
    )
    # These go with any verdict.
    ONLY_ITS_OWN_MODEL = (
        "it ignores the model that it is given, or fails on the test models, so only its paths "
        "under yours were judged"
    )
    REPEATS_PATHS = "its {:,} paths repeat each other, and count as {:,}"
    ONE_CALL = "its seed is fixed, so it has only the {:,} paths of one call"
    CAP_OUT_OF_REACH = member(
        lambda cap: f"its variance is capped at {figure(cap)}, which this model hardly ever reaches"
    )
    LACKS_A_TERM = "it would be wrong for a model with both a rate and a dividend: {}"
    A_COLUMN_IS_A_STEP = (
        "the engine is taken to have made {} steps; if it wrote only some of them, give --steps"
    )
    MODEL_AS_GIVEN = (
        "this holds if the engine was given just this model, with this T, rate and dividend"
    )


class Unseen(Status):
    """What the data could not have shown, beside the slips that are named."""

    COULD_COST = member(
        lambda name, cost, contract, points: (
            f"an error in a parameter that is worth up to {figure(cost, 2)}"
            + (f" ({figure(points, 2)}vol)" if points else "")
            + f" in {contract}, with {name} the least sure"
        )
    )
    NOT_READ = member(
        lambda names: (
            f"a small error in {', '.join(names)}, which it could not read and which may cost more"
        )
    )
    OTHER_FORMS = (
        "a small fault of another kind or at your values alone, whose cost only the bias would show"
    )
    A_GUARD = "a change of a parameter, however large, that it makes only at your values"
    OTHER_MODELS = "a fault that needs other parameters than yours and the test models'"
    OTHER_GRIDS = "a fault that needs other parameters or another grid"
    THE_PAYOFF = "a fault in the engine's own payoffs or discounting"
    A_CAP = "a cap on the variance, since there is no v"
    THE_PATHS = "a fault that leaves these European prices as they are"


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
    cause: tuple[Remark, ...] = ()
    remarks: tuple[Remark, ...] = ()
    unseen: tuple[Remark, ...] = ()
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
