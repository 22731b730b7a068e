"""The words for what a verification finds. `words.py` takes them in with its own."""

from collections.abc import Callable, Sequence

from cirheston_cli.notation import figure
from cirheston_cli.questions.verify.engine_bias import OfAnEnginesBias
from cirheston_cli.questions.verify.finding import Cause, OfAnEngine, Slip, Unseen
from cirheston_cli.remarks import Status

_SLIPS = {
    Slip.RHO_FLIPPED: "a flipped sign of rho",
    Slip.RHO_DROPPED: "rho left out",
    Slip.SIGMA_SQUARED: "sigma squared",
    Slip.SIGMA_AS_A_VARIANCE: "sigma taken as a variance",
    Slip.V0_AS_A_VOLATILITY: "v0 taken as a volatility",
    Slip.THETA_AS_A_VOLATILITY: "theta taken as a volatility",
    Slip.BOTH_AS_VOLATILITIES: "v0 and theta taken as volatilities",
    Slip.NO_RATE: "no rate in the drift",
    Slip.NO_DIVIDEND: "no dividend in the drift",
    Slip.A_STEP_SHORT: "one step short",
    Slip.NO_ROOT_IN_RHO_BAR: "no root in sqrt(1 - rho²)",
    Slip.A_NORMAL_TWICE: "one normal used twice",
    Slip.NO_ROOT_OF_V: "no root of v in the noise",
    Slip.NO_ITO_TERM: "no -v/2 in the drift of x",
    Slip.V_FROM_THE_END: "v taken from the end of the step",
    Slip.MILSTEIN_WITHOUT_H: "Milstein's term without its -h",
    Slip.NO_DISCOUNT: "no discount",
    Slip.THE_OTHER_TYPE: "the other type of option, call for put",
}


def _suspects(slips: Sequence[str]) -> str:
    names = ", or ".join(_SLIPS[Slip[name]] for name in slips)
    return f", though a slip would explain it too: {names}" if slips else ""


ENGINE_WORDS: dict[Status, str | Callable[..., str]] = {
    **dict[Status, str](_SLIPS.items()),
    Cause.MOMENT_OFF: lambda moment, is_high, stderrs: (
        f"the {moment} is too {'high' if is_high else 'low'}, {figure(stderrs, 2)} standard errors "
        "beyond every known scheme"
    ),
    Cause.PRICE_OFF: lambda option, N, price, exact: (
        f"the {option} is {figure(price, 5)} at N = {N}, where the model has {figure(exact, 5)}"
    ),
    Cause.BIAS_STAYS: lambda option, bias, coarse, fine: (
        f"the bias of the {option} stays at {figure(bias)} from N = {coarse} to {fine}"
    ),
    Cause.CAP_IN_THE_PATHS: lambda cap, hits: (
        f"its variance is capped at {figure(cap)}, which it meets {hits:,} times and never passes"
    ),
    Cause.TIME_MISSING: "after time 0, its paths have one time fewer than the steps asked for",
    Cause.STEP_WITHOUT_A_MOVE: lambda is_last: (
        f"no path takes the {'last' if is_last else 'first'} step"
    ),
    Cause.ENDS_EARLY: "with {} steps, its paths have only {:.0%} of the variance that T gives",
    Cause.ENDS_LATE: (
        "it takes one step too many: with {} steps, its paths have {:.0%} of the variance that "
        "T gives"
    ),
    OfAnEngine.TOO_FEW_PATHS: "{:,} different paths are too few; a few thousand would tell",
    OfAnEngine.NO_POWER: lambda has_v: (
        "these paths could not show even a gross slip; more paths or more steps would tell"
        + ("" if has_v else ", and so would v")
    ),
    OfAnEngine.TOO_COARSE: lambda slips: (
        f"it fits no known scheme, but a right one could be that far off{_suspects(slips)}. A dump "
        "with 16 times the steps would tell, and so would the engine as a function"
    ),
    OfAnEngine.MAY_BE_SHORT: (
        "it may be one step short. Give --steps, with the count that the engine was asked for"
    ),
    OfAnEngine.OTHER_START: lambda start, s0: (
        f"its first values are about {figure(start, 6)}, and not s0 = {figure(s0, 6)}. If they are "
        "prices, set s0 to match. If not, give the prices first, with a row for each path and a "
        "column for each time"
    ),
    OfAnEngine.VOLATILITIES: "its v starts at the root of v0; give variances, and not volatilities",
    OfAnEngine.ROUNDED: "its numbers are rounded too coarsely to show a step; write more digits",
    OfAnEngine.DEGENERATE: (
        "paths can be judged only if kappa, theta and sigma are all above zero; run the engine on "
        "such a model, or give it as a function"
    ),
    OfAnEngine.NO_PRICES: "its prices never move; for the variance alone, give --set kind=cir",
    OfAnEngine.STAYS_OFF: (
        "it passes on the test models, but under yours it is that far off even at N = {}. Look "
        "at what it does near v = 0, or measure its bias on finer grids with `bias`"
    ),
    OfAnEngine.PRICES_TOO_NOISY: (
        "these prices could not show even a gross slip; smaller standard errors would tell, and so "
        "would more strikes and step counts"
    ),
    OfAnEngine.NEEDS_FINER_PRICES: lambda slips: (
        f"no known scheme gives these prices, but an unknown one might{_suspects(slips)}. The same "
        "options with 8 and 64 times the steps would tell, and so would paths"
    ),
    OfAnEngine.ONLY_ITS_OWN_MODEL: (
        "it ignores the model that it is given, or fails on the test models, so only its paths "
        "under yours were judged"
    ),
    OfAnEngine.REPEATS_PATHS: "its {:,} paths repeat each other, and count as {:,}",
    OfAnEngine.ONE_CALL: "its seed is fixed, so it has only the {:,} paths of one call",
    OfAnEngine.CAP_OUT_OF_REACH: lambda cap: (
        f"its variance is capped at {figure(cap)}, which this model hardly ever reaches"
    ),
    OfAnEngine.A_COLUMN_IS_A_STEP: (
        "the engine is taken to have made {} steps; if it wrote only some of them, give --steps"
    ),
    OfAnEngine.MODEL_AS_GIVEN: (
        "this holds if the engine was given just this model, with this T, rate and dividend"
    ),
    Unseen.SMALL_MISSES: lambda has_v: (
        "a variance that is off by under 4%, or a drift by under a tenth of the noise"
        + ("" if has_v else ", or without v a sigma that is off by under a tenth")
    ),
    Unseen.OTHER_MODELS: "a fault that needs other parameters than yours and the test models'",
    Unseen.OTHER_GRIDS: "a fault that needs other parameters or another grid",
    Unseen.THE_PAYOFF: "a fault in the engine's own payoffs or discounting",
    Unseen.A_CAP: "a cap on the variance, since there is no v",
    Unseen.THE_PATHS: "a fault that leaves these European prices as they are",
    OfAnEnginesBias.PATHS_WOULD_DECIDE: lambda count, is_counted: (
        f"about {count:,.0f} {'of' if is_counted else 'times'} the engine's paths would decide it"
    ),
    OfAnEnginesBias.TOO_CLOSE: "it is too close to call; take more steps",
    OfAnEnginesBias.NOT_BORNE_OUT: lambda names: (
        f"the engine's own price rules out {', '.join(names)}"
    ),
    OfAnEnginesBias.NO_OWN_PRICE: "the table has no such price; add that row",
    OfAnEnginesBias.NO_TIME_VALUE: "the option has no implied volatility; give a tolerance in bp",
    OfAnEnginesBias.HEAVY_TAILS: (
        "its tails are too heavy for a sample to bound its bias; ask for a put, or cap the payoff"
    ),
}
