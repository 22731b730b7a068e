"""The words for each status. A text is filled in with the remark's details."""

import math
from collections.abc import Callable, Sequence

from cirheston_cli.core.schemes.forms import Obstacle
from cirheston_cli.exact.quadrature.objections import Objection
from cirheston_cli.notation import figure
from cirheston_cli.output.engine_words import ENGINE_WORDS
from cirheston_cli.problems import listed
from cirheston_cli.questions.advice.decisions import Withheld
from cirheston_cli.questions.advice.tables import OfAdvice
from cirheston_cli.questions.bias.evidence import Bias, OfABias
from cirheston_cli.questions.errors.check import OfACheck
from cirheston_cli.questions.errors.errors import OfAnError
from cirheston_cli.questions.errors.laws import OfALaw
from cirheston_cli.questions.errors.power_law import FEWEST_LEVELS, Z_95, OfARate
from cirheston_cli.questions.minimal.bracket import CoarseSolver
from cirheston_cli.questions.paper.verdict import Reason
from cirheston_cli.questions.price.tables import OfAPrice
from cirheston_cli.remarks import General, Remark, Remarks, Status
from cirheston_cli.study.consistency.faults import Fault
from cirheston_cli.study.values import MAX_LEVEL

# A margin below this share of a bias does not show in its three digits.
_HIDDEN_MARGIN = 0.005


def words(remark: Remark) -> str:
    wording = WORDS[remark.status]
    return wording.format(*remark.details) if isinstance(wording, str) else wording(*remark.details)


def note(remarks: Remarks) -> str:
    """What the model leaves out comes last, since its words are the user's own."""
    return "; ".join(map(words, sorted(remarks, key=lambda one: one.status is General.OMITS)))


def _at(steps: Sequence[float]) -> str:
    counts = [f"{n:.0f}" if n.is_integer() else f"{n:.4g}" for n in steps]
    return f"at N = {listed(counts, MAX_LEVEL + 1)}"


def _bias(bias: Bias) -> str:
    if not math.isfinite(bias.value):
        return "the scheme diverges"
    margin = Z_95 * bias.stderr
    if margin > _HIDDEN_MARGIN * abs(bias.value):
        return f"the bias is {figure(bias.value)} ± {figure(margin, 2)}"
    return f"the bias is {figure(bias.value)}"


def _too_near(needed_level: int) -> str:
    remedy = f"--reference {needed_level} or more would do"
    if needed_level > MAX_LEVEL:
        remedy = "no level would do for these grids, so leave --reference out"
    return f"the reference is too near, so the rate may be too high: {remedy}"


def _within_noise(of_the_difference: bool, of_the_bias: bool) -> str:
    figures = ["difference"] * int(of_the_difference) + ["bias"] * int(of_the_bias)
    return f"{' and '.join(figures)} within the noise"


def _own_noise(quantity: str, is_a_step: bool) -> str:
    if is_a_step:
        return (
            f"its step for {quantity} draws random numbers of its own, so its grids are not "
            "coupled; use the increments w and b, and for the Lévy area H write "
            "step(u, w, h, m, area)"
        )
    return (
        f"its solve draws random numbers of its own for {quantity}, or mixes its paths, so its "
        "grids are not coupled; use only each path's dW and dB, or for the Lévy area write "
        "step(u, w, h, m, area)"
    )


WORDS: dict[Status, str | Callable[..., str]] = {
    **ENGINE_WORDS,
    General.DIVERGED: "diverged",
    General.WRONG_LIMIT: "inconsistent scheme",
    General.NOT_COUPLED: "inconsistent scheme (not coupled)",
    General.FIXED_SEED: "its seed is fixed",
    General.IN_LAW_ONLY: "converges in law only",
    General.ON_OTHER_NOISE: "not comparable: the two paths take W and B differently",
    General.OMITS: "the model leaves out {}",
    General.UNFINISHED: "the run is unfinished",
    General.QUOTED: "{}",
    # Errors and rates
    OfAnError.ROUNDING: "zero up to rounding",
    OfAnError.HEAVY_TAILS: "heavy tails",
    OfAnError.SEES_THE_AREA: "sees the Lévy area too",
    OfARate.DIVERGED: lambda steps: f"no rate: diverged {_at(steps)}",
    OfARate.ALL_ZERO: "no rate: the errors are zero",
    OfARate.TOO_FEW_LEVELS: lambda fewest: (
        f"no rate: fewer than {'three' if fewest == FEWEST_LEVELS else 'two'} levels in the window"
    ),
    OfARate.TOO_FEW_CLEAR_VALUES: lambda of_differences: (
        "no rate: it needs three significant, falling "
        f"{'differences' if of_differences else 'biases'} of one sign"
    ),
    OfARate.EMPTY: lambda steps, _: f"left out: the error is empty {_at(steps)}",
    OfARate.WITHIN_NOISE: lambda steps, _: f"left out: the error is within its noise {_at(steps)}",
    OfARate.OTHER_SIGN: lambda steps, are_negative: (
        f"left out: the error is {'positive' if are_negative else 'negative'} {_at(steps)}"
    ),
    OfARate.ZERO: lambda steps, _: f"left out: the error is zero {_at(steps)}",
    OfARate.INDEPENDENT: "interval from the rows' standard errors, taken as independent",
    OfARate.SCATTER: "interval from the scatter about the fitted line",
    OfARate.HEAVY_TAILS: lambda steps: f"tails too heavy to trust the interval {_at(steps)}",
    OfARate.REFERENCE_TOO_NEAR: _too_near,
    OfARate.JUST_CHANGED_SIGN: "the bias has only just changed sign",
    OfARate.DRIFTS: "not asymptotic: the slope still drifts, from {:z.3f} to {:z.3f}",
    OfARate.ABOVE_THE_WEAK_ORDER: (
        "not asymptotic: it is above the scheme's weak order, which is at most 1"
    ),
    OfARate.DOES_NOT_FALL: "the bias does not fall on these grids",
    OfALaw.NO_STANDARD_ERRORS: "no verdict, since the errors have no standard errors",
    OfALaw.TOO_FEW_LEVELS: "this law needs at least {} levels",
    OfALaw.TOO_FEW_PATHS: "no verdict from fewer than {} paths",
    OfALaw.TOO_MANY_LEVELS: "no verdict on more than {:,} levels",
    OfALaw.INDEPENDENT: "the rows are taken as independent",
    OfACheck.MISSING: "missing from the errors",
    OfACheck.MOVED: lambda rate, expected, tolerance: (
        f"rate {rate:.4f}, expected {expected:.4f}: "
        f"moved by {figure(rate - expected, 2)}, tolerance {figure(tolerance, 2)}"
    ),
    CoarseSolver.BY_THE_FELLER_INDEX: (
        "with {} substeps at this Feller index, its own error in v can be no less than about "
        "{:.0%} of the minimal one. Take the figures as rough, and compare them with those of many "
        "more --substeps"
    ),
    CoarseSolver.STILL_MOVES: lambda quantity, N, change, substeps: (
        f"the bracket of {quantity} at N = {N} moves by {change:+.0%} from {substeps // 2} to "
        f"{substeps} substeps, and may move as far again. Raise --substeps"
    ),
    # The consistency check
    Fault.OWN_NOISE: _own_noise,
    Fault.NOT_LINEAR: "on short steps, its move of {} does not follow the increments",
    Fault.OTHER_NOISE: "it drives {} by another mixture of W and B",
    Fault.FIXED_SEED: lambda is_given: (
        "each call repeats the random numbers of the last, so more paths would add nothing; "
        + (
            "draw them from the seed that simulate is given"
            if is_given
            else "use dW and dB in place of a fixed seed, or write simulate(m, steps, paths, seed)"
        )
    ),
    Fault.FRESH_NUMBERS: "it ignores its seed, so no run can be repeated or resumed",
    Fault.WRONG_START_OF_S: lambda start, s0: (
        f"its price starts at {figure(start, 4)}, and not at s0 = {figure(s0, 4)}; "
        "return s or (s, v), with time 0 first"
    ),
    Fault.DRIFT_WITHOUT_H: "the drift of {} lacks the factor h",
    Fault.NOISE_WITHOUT_ROOT: (
        "the noise of {} lacks the factor sqrt(h), which each increment comes with"
    ),
    Fault.X_FOLLOWS_W: (
        "its v converges in law, but follows w only in part. The default step for x takes w "
        "itself, so the two are less correlated than rho says. Use --scheme {}+trapezoid"
    ),
    Fault.CAPPED: lambda cap, v: (
        f"its variance is capped at {figure(cap)}, where the model's reaches {figure(v, 2)}"
    ),
    Fault.FLOORED: lambda floor, v: (
        f"its variance has a floor at {figure(floor)}, where the model's reaches {figure(v, 2)}"
    ),
    Fault.WRONG_IN_A_SAMPLE: lambda moment, is_high, stderrs: (
        f"the {moment} is too {'high' if is_high else 'low'}, by {figure(stderrs, 2)} standard "
        "errors in a sample under a test model"
    ),
    Fault.WRONG_START: lambda start, v0, lacks_a_start: (
        f"its variance starts at {figure(start, 4)}, and not at v0 = {figure(v0, 4)}"
        + "; a state other than v needs a function start(m)" * lacks_a_start
    ),
    Fault.WRONG_START_OF_X: lambda start, x0: (
        f"x starts at {figure(start, 4)}, and not at log s0 = {figure(x0, 4)}"
    ),
    Fault.IGNORES_T: "its variance does not depend on m.T; take the step as h = m.T / N",
    Fault.JUMPS_FROM_ZERO: lambda v: f"its variance jumps from zero to {figure(v)}",
    Fault.STUCK_AT_ZERO: lambda drift: (
        "its variance stays at zero once it is there, where the model's has the drift "
        f"kappa theta = {figure(drift)}"
    ),
    Fault.MOMENT_NOT_FINITE: lambda moment, v: f"the {moment} is not finite at v = {figure(v)}",
    Fault.FORGOTTEN_TERM: lambda moment, formula, off, v: (
        f"the {moment} is off by {formula} = {figure(off)}" + (f" at v = {figure(v)}" if v else "")
    ),
    Fault.WRONG_MOMENT: lambda moment, found, wanted, v: (
        f"the {moment} is off by {figure(found - wanted)} at v = {figure(v)} "
        f"({figure(found, 4)} for {figure(wanted, 4)})"
    ),
    # Biases
    OfABias.NO_QUADRATURE: lambda objection: f"no quadrature, since {words(objection)}",
    OfABias.CONTROLLED: "{} on the same paths is its control variate",
    OfABias.HEAVY_TAILS: "what would rest on a sample that has missed its tail is left out",
    OfABias.WITHIN_NOISE: _within_noise,
    OfABias.WITHIN_ITS_ERROR: "bias within its error estimate",
    Obstacle.NOT_LOADED: "the plugin is not loaded",
    Obstacle.NO_SINGLE_STEP: "the scheme is a solve, which shows no single step",
    Obstacle.BLACK_BOX: "the scheme is a simulate, which shows no single step",
    Obstacle.IN_LAW_ONLY: "it converges in law only",
    Obstacle.TUPLE_STATE: "the scheme's state is a tuple",
    Objection.NOT_COMPUTED: "it was not computed on this grid",
    Objection.CONTRADICTED: "the sampled price contradicts it",
    Objection.UNSETTLED: "it does not settle as its resolution rises",
    Objection.TOO_EXTREME: "the model's numbers are too extreme",
    Objection.ROUGH_IN_W: "the step is too rough in w",
    Objection.STEP_NOT_FINITE: "the step is not finite from every state",
    Objection.JUMPS_AT_ZERO: "the step jumps at zero",
    Objection.MANY_SWITCHES: "the step switches formula at many states",
    Objection.DISCRETE_WITH_A_SWITCH: "the step is discrete, and also switches formula",
    Objection.START_FAILS: "the scheme's start fails for other values of v0",
    Objection.STATE_NOT_FOUND: "the scheme's state does not follow from its variance by start",
    Objection.STATE_EXPLODES: "the scheme's state explodes",
    Objection.EXPLODES_NEAR_ZERO: "the step explodes from a small variance",
    Objection.NOT_AFFINE_IN_B: "its log-price step is not affine in b",
    Objection.DEPENDS_ON_X: "its log-price step depends on x",
    Objection.LOG_PRICE_NOT_FINITE: "the log-price step is not finite from every state",
    # Advice
    Withheld.NOT_COUPLED: "it draws random numbers of its own",
    Withheld.WRONG_LIMIT: "it does not converge to the model",
    Withheld.NO_TIME_VALUE: (
        "the option has no time value, and so no implied volatility; give a strike nearer the "
        "forward, or a tolerance in bp"
    ),
    Withheld.NO_PATH_PAYS: "no path pays; check the strike against s0 = {:g}",
    Withheld.HEAVY_TAILS: lambda is_call: (
        "its tails are too heavy for a sample to bound its bias; "
        + ("ask for the put, or cap it" if is_call else "cap it")
    ),
    OfAdvice.PATHS_WOULD_DECIDE: "about {:,.0f} paths would decide N = {}",
    OfAdvice.TOO_CLOSE: "N = {} is too close to call",
    OfAdvice.FINER_LEFT_OPEN: "the grids from N = {} on were left undecided",
    OfAdvice.NOT_REACHED: lambda N, bias: f"not reached by N = {N}, where {_bias(bias)}",
    OfAdvice.TOO_FEW_PATHS: "too few paths to decide N = {}: about {:,.0f} would do",
    OfAdvice.BEYOND_MEASURING: lambda N, bias: (
        f"the tolerance is finer than can be measured: at N = {N} {_bias(bias)}"
    ),
    OfAdvice.FINEST_TOO_CLOSE: lambda N, bias: (
        f"N = {N} is too close to call, since {_bias(bias)}; raise --levels"
    ),
    # Prices
    OfAPrice.REFUSED: lambda message: f"no price. {message.removesuffix('.')}",
    OfAPrice.LEVEL_MISSING: "the run is unfinished, and one of its levels is missing",
    OfAPrice.HEAVY_TAILS: "its tails are heavy, so the error is uncertain",
    OfAPrice.WITHOUT_THE_FORWARD: (
        "the price has heavy tails, so the forward was taken out and valued exactly"
    ),
    OfAPrice.SAMPLED_BIAS: lambda objection: (
        f"the bias is sampled, with no quadrature, since {words(objection)}"
    ),
    OfAPrice.FEW_PATHS_PAY: "few paths pay anything unusual, so the error allows for what none saw",
    OfAPrice.CHECK_THE_STRIKE: "check the strike against s0 = {:g}",
    # The paper's claims
    Reason.TOO_FEW_GRIDS: "too few grids have a value that is clear of its noise",
    Reason.DRIFTS: "the slope still drifts, from {:.2f} to {:.2f}",
    Reason.TOO_NOISY: "the noise leaves open which side it is on",
    Reason.MAY_CATCH_UP: "it misses by {:.2f}, which a slow drift could still make up",
    Reason.SETTLED: "it misses by {:.2f}, and has settled",
    Reason.COARSE_SOLVER: "the solver is too coarse",
    Reason.ZERO_IS_RARE: lambda chance: (
        f"only {figure(100 * chance, 2)}% of the paths reach zero by T, and they set this order "
        "only on finer grids"
    ),
    Reason.AREAS_ARE_SMALL: lambda share: (
        f"the Lévy areas are only {figure(100 * share, 2)}% of the error, and they set this order "
        "only on finer grids"
    ),
    Reason.NO_AREAS: "the bound needs |rho| < 1, since x has no Lévy area otherwise",
}
