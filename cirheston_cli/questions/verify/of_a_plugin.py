"""Judges a plugin's paths under test models, and names its slip. Every run's check does so too.

A wrong accusation is far worse than a missed one, which still shows as a bias that does not fall.
So a moment counts as wrong only if it is off on two models, and no nearer on a finer grid.
"""

import functools
import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.schemes.scheme import Scheme
from cirheston_cli.core.walk.direct import sampled_paths
from cirheston_cli.core.walk.layout import Series, StepFailed
from cirheston_cli.questions.verify import moments, of_paths
from cirheston_cli.questions.verify.engine import Engine
from cirheston_cli.questions.verify.finding import Tested
from cirheston_cli.questions.verify.readings import STDERRS, Reading, stays
from cirheston_cli.questions.verify.references import References
from cirheston_cli.questions.verify.slips import Slip
from cirheston_cli.remarks import General, Remark, among
from cirheston_cli.runs.threads import usable_cores
from cirheston_cli.study.consistency.check import flaws_of
from cirheston_cli.study.consistency.faults import Fault, Flaw, Limit
from cirheston_cli.study.consistency.probes import typical_variance

# Under this model every usual slip is loud. It seldom comes near zero, where schemes differ.
LOUD = Parameters(0.5, 2.0, 0.8, 0.9, -0.6, 0.8, 0.3, 0.15, 100.0, 1.0)
_STEPS, _PATHS, _FINER_STEPS, _FINER_PATHS = 256, 6000, 2048, 1500
# On the first grid, a sound scheme of first order may miss by this much.
_SLACK = 4 * LOUD.kappa * LOUD.T / _STEPS
# Antithetic pairs could make the true error larger than the one that is found.
_CLEARLY = STDERRS + 1

# Under this model no two slips move a figure alike, so it tells which one an engine has.
_NAMING = LOUD._replace(v0=0.2, kappa=8.0, theta=0.4, sigma=1.6, mu=1.2, dividend=0.5)
_NAMING_STEPS, _NAMING_PATHS = 128, 8192
# On that grid, two right schemes differ by less than this.
_NAMING_SLACK = 0.02
# Each of these puts many figures off, and needs no other name.
BOUNDS = (
    Fault.CAPPED,
    Fault.FLOORED,
    Fault.FLOOR_FEEDS_BACK,
    Fault.STUCK_AT_ZERO,
    Fault.JUMPS_FROM_ZERO,
)


class Check:
    """What does not depend on the user's model is tried once for all those of a study."""

    def __init__(self) -> None:
        self._wrong_moments, self._slips = functools.cache(_wrong_moments), functools.cache(_slips)

    def flaws(self, series: Series, quantities: tuple[str, ...]) -> tuple[list[Flaw], list[Tested]]:
        """With the figures of any samples under the test models."""
        tested: list[Tested] = []

        def recorded(series: Series) -> list[Flaw]:
            flaws, figures = self.wrong_moments(series.scheme, series.model)
            tested.extend(figures)
            return flaws

        return flaws_of(series, quantities, recorded), tested

    def wrong_moments(self, scheme: Scheme, m: Parameters) -> tuple[list[Flaw], list[Tested]]:
        # Models of a like size get the same answer.
        size = 4.0 ** round(math.log(typical_variance(m) / LOUD.theta, 4))
        return self._wrong_moments(scheme, _with_the_terms_of(m, LOUD), size)

    def slips(
        self, series: Series, quantities: tuple[str, ...], faults: Sequence[Remark], needs_v: bool
    ) -> list[Remark]:
        """The usual ones that would explain these faults. Without v, many others look like them."""
        if series.scheme.is_built_in or not faults or among(faults, *BOUNDS):
            return []
        naming = Series(_with_the_terms_of(series.model, _NAMING), series.scheme)
        return [slip() for slip in self._slips(naming, quantities, needs_v)]

    def named_flaws(self, series: Series, quantities: tuple[str, ...]) -> list[Flaw]:
        flaws, _ = self.flaws(series, quantities)
        wrong = [flaw for flaw in flaws if flaw.limit is Limit.ANOTHER]
        if slips := self.slips(series, quantities, [flaw.fault for flaw in wrong], needs_v=True):
            guess = General.TEXT(f"a usual slip would explain it: {', or '.join(map(str, slips))}")
            flaws.append(wrong[-1]._replace(fault=guess))
        return flaws


def _with_the_terms_of(m: Parameters, test: Parameters) -> Parameters:
    """An engine that knows no dividend, or no rate, is right for a model that has none."""
    return test._replace(mu=test.mu * bool(m.mu), dividend=test.dividend * bool(m.dividend))


def _wrong_moments(
    scheme: Scheme, loud: Parameters, size: float
) -> tuple[list[Flaw], list[Tested]]:
    """The moment of v that is most clearly wrong, or else that of x, if any is.

    The first model is the loud one with its variances and rates times `size`, and its time over
    that. Its x has the same law, and a cap far above the user's own variances does not show there.
    """
    tested: list[Tested] = []

    def look(seed: int, m: Parameters, steps: int, paths: int) -> dict[tuple[str, str], Reading]:
        found = _readings(Series(m, scheme), steps, paths, seed)
        label = f"test {seed}: {paths:,} paths, N = {steps}, theta = {m.theta:g}"
        tested.extend(Tested(label, *one) for one in found.values())
        return found

    names = "v0", "kappa", "theta", "sigma", "mu", "dividend"
    scaled = loud._replace(T=loud.T / size, **{name: size * getattr(loud, name) for name in names})
    first = look(1, scaled, _STEPS, _PATHS)
    off = {key: one for key, one in first.items() if one.is_off_by(_CLEARLY)}
    if off:
        second = look(2, loud, _STEPS, _PATHS)
        off = {key: one for key, one in second.items() if one.is_off_by(_CLEARLY) and key in off}
    if off:
        for key, finer in look(3, loud, _FINER_STEPS, _FINER_PATHS).items():
            if key in off and not stays(off[key].found, finer.found, finer.stderr):
                del off[key]
    if not off:
        return [], tested
    # Where every path misses alike, the standard error is nothing but rounding.
    stderrs = {key: min(abs(one.found) / (one.stderr or 1e-300), 1e6) for key, one in off.items()}
    quantity, name = worst = max(off, key=lambda key: (key[0] == "v", stderrs[key]))
    fault = Fault.WRONG_IN_A_SAMPLE(name, off[worst].found > 0, stderrs[worst])
    return [Flaw(quantity, fault)], tested


def _readings(series: Series, steps: int, paths: int, seed: int) -> dict[tuple[str, str], Reading]:
    """A scheme need not run on a model that the user never asked for. It then has none."""
    if series.scheme.undefined(series.model):
        return {}
    try:
        v, x = sampled_paths(series, steps, paths, seed)
    except StepFailed:
        return {}
    figures = moments.of_the_limit(None if v is None else np.maximum(v, 0), x, series.model)
    root = math.sqrt(paths)
    return {
        key: Reading(key[1], float(one.mean()), float(one.std() / root), -_SLACK, _SLACK)
        for key, one in figures.items()
    }


def _slips(series: Series, quantities: tuple[str, ...], needs_v: bool) -> list[Slip]:
    engine = Engine(series, quantities, seed=1)
    with np.errstate(all="ignore"):
        sample = engine.sample(series.model, _NAMING_STEPS, _NAMING_PATHS)
    if sample is None or (needs_v and not sample.has_v):
        return []
    seen = sample.as_read_by("FTE")
    with ThreadPoolExecutor(usable_cores()) as pool:
        references = References(sample, _NAMING_STEPS, engine.seed, pool)
        right = of_paths.band_of(seen, *references.of_schemes(["FTE", "QE-M"]).values())
        slips = of_paths.slips_near(seen, references, _NAMING_SLACK, right)
    # On so many steps, a missing one is within the slack.
    return [slip for slip in slips if slip is not Slip.A_STEP_SHORT]
