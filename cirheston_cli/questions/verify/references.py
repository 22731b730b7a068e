"""The figures of our own paths on an engine's grid: for each known scheme, and for each slip."""

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from cirheston_cli.core.parameters import Parameters, feller_index
from cirheston_cli.core.schemes import SCHEMES, mistaken
from cirheston_cli.core.schemes.scheme import Scheme
from cirheston_cli.core.tile import Floats
from cirheston_cli.core.walk.direct import whole_paths
from cirheston_cli.core.walk.layout import Series
from cirheston_cli.questions.verify.finding import Slip
from cirheston_cli.questions.verify.known import known_for
from cirheston_cli.questions.verify.sample import EngineSample, Summary, Tally

# A reference has as many paths as the engine, within these limits. A slip has a quarter of them.
_FEWEST_PATHS, _MOST_PATHS, _FEWEST_STEPS, _MOST_STEPS = 512, 2**17, 2**18, 2**22
_STEPS_AT_ONCE = 2**19
# The model itself is stood in for by this scheme, on at least so many steps.
_BEST, _FINE_STEPS = "poisson", 128
# A slip is tried in these schemes. Above this Feller index, the first two stand for all of them.
_WITH_SLIPS, _FAR_FROM_ZERO = ("FTE", "QE-M", "AE", "SE"), 2

# Such a function makes (v, x) from the increments dW and dB, the areas and a seed.
Sampler = Callable[[Floats, Floats, Floats, int], tuple[Floats, Floats]]


def slipped_models(m: Parameters) -> dict[Slip, Parameters]:
    """The model that an engine with each of these slips really has, where that is another."""
    slipped = {
        Slip.RHO_FLIPPED: m._replace(rho=-m.rho),
        Slip.RHO_DROPPED: m._replace(rho=0.0, rho_bar=1.0),
        Slip.SIGMA_SQUARED: m._replace(sigma=m.sigma**2),
        Slip.SIGMA_AS_A_VARIANCE: m._replace(sigma=math.sqrt(m.sigma)),
        Slip.V0_AS_A_VOLATILITY: m._replace(v0=m.v0**2),
        Slip.THETA_AS_A_VOLATILITY: m._replace(theta=m.theta**2),
        Slip.BOTH_AS_VOLATILITIES: m._replace(v0=m.v0**2, theta=m.theta**2),
        # The payoff is still discounted at mu.
        Slip.NO_RATE: m._replace(dividend=m.dividend + m.mu),
        Slip.NO_DIVIDEND: m._replace(dividend=0.0),
    }
    return {slip: model for slip, model in slipped.items() if model != m}


class EulerStep(NamedTuple):
    """The next x is x + (mu - dividend - ito v) h + v^power (of_w w + of_b b)."""

    of_w: float
    of_b: float
    ito: float = 1 / 2
    power: float = 1 / 2
    takes_the_next_v: bool = False
    # The variance gets this multiple of w.
    noise_of_v: float = 1.0


class Slipped(NamedTuple):
    """One way to make a slip. Some can be made in several."""

    slip: Slip
    model: Parameters
    # This goes with a variance from any Euler scheme, in place of that scheme's own step for x.
    step: EulerStep | None = None
    # If this is set, the slip is in the step for v, and no other scheme can have it.
    scheme: Scheme | None = None

    def can_be_in(self, scheme: Scheme) -> bool:
        return scheme.name == "FTE" or not (self.scheme or (self.step and not scheme.fixes))

    def paths(self, scheme: Scheme, dW: Floats, dB: Floats) -> tuple[Floats, Floats]:
        m, step = self.model, self.step
        series = Series(m, self.scheme or scheme)
        if step is None:
            return whole_paths(series, dW, dB)
        v, x = whole_paths(series, step.noise_of_v * dW, dB)
        used = v[:, 1:] if step.takes_the_next_v else v[:, :-1]
        drift = (m.mu - m.dividend - step.ito * used) * m.T / dW.shape[1]
        noise = used**step.power * (step.of_w * dW + step.of_b * dB)
        x[:, 1:] = x[:, :1] + np.cumsum(drift + noise, axis=1)
        return v, x


def slips_in_paths(m: Parameters, steps: int) -> Iterator[Slipped]:
    for slip, model in slipped_models(m).items():
        yield Slipped(slip, model)
    # Asked for one step more than it took, it made each as short as that many would be.
    yield Slipped(Slip.A_STEP_SHORT, m._replace(T=m.T * steps / (steps + 1)))
    yield Slipped(Slip.NO_ROOT_OF_V, m, scheme=mistaken.WITHOUT_THE_ROOT)
    yield Slipped(Slip.MILSTEIN_WITHOUT_H, m, scheme=mistaken.MILSTEIN_WITHOUT_H)

    rho, rho_bar = m.rho, m.rho_bar
    right = EulerStep(rho, rho_bar)
    # An engine mixes its two normals either for the price or for the variance.
    size, both = math.hypot(rho, rho_bar**2), rho + rho_bar
    steps_for_x = [
        (Slip.NO_ROOT_IN_RHO_BAR, EulerStep(rho, rho_bar**2)),
        (Slip.NO_ROOT_IN_RHO_BAR, EulerStep(rho / size, rho_bar**2 / size, noise_of_v=size)),
        (Slip.A_NORMAL_TWICE, EulerStep(1, 0)),
        (Slip.A_NORMAL_TWICE, EulerStep(both, 0)),
        (Slip.A_NORMAL_TWICE, EulerStep(1, 0, noise_of_v=both)),
        (Slip.NO_ROOT_OF_V, right._replace(power=1)),
        (Slip.NO_ITO_TERM, right._replace(ito=0)),
        (Slip.V_FROM_THE_END, right._replace(takes_the_next_v=True)),
    ]
    for slip, step in steps_for_x:
        yield Slipped(slip, m, step)


class References:
    """Each is computed when it is first needed. Those on one grid share their increments."""

    def __init__(self, sample: EngineSample, steps: int, seed: int, pool: Executor) -> None:
        """The sample may show only every k-th of these steps."""
        self._sample, self.steps, self._seed, self._pool = sample, steps, seed, pool
        self._known: dict[str, Summary] = {}
        wanted = max(sample.paths, _FEWEST_STEPS // steps)
        self._paths = max(min(wanted, _MOST_PATHS, _MOST_STEPS // steps), _FEWEST_PATHS)

    def of_schemes(self, names: Sequence[str]) -> dict[str, Summary]:
        """A scheme whose paths overflow on this grid is left out."""
        missing = [name for name in names if name not in self._known]
        self._known |= zip(missing, self._pool.map(self._of_a_scheme, missing), strict=True)
        return {name: self._known[name] for name in names if _is_finite(self._known[name])}

    @cached_property
    def right(self) -> list[Summary]:
        """The model's own figures, and then those of every known scheme."""
        shown = self._sample.steps
        steps = shown * math.ceil(_FINE_STEPS / shown)
        series = Series(self._sample.m, SCHEMES[_BEST])
        paths = max(min(self._paths, 4 * _MOST_STEPS // steps), _FEWEST_PATHS)
        of_the_model = self._summary(partial(whole_paths, series), steps, paths)
        return [of_the_model, *self.of_schemes(known_for(self._sample.m)).values()]

    @cached_property
    def of_slips(self) -> dict[Slipped, list[Summary]]:
        """Each slip that changes anything, in each of a few schemes."""
        m = self._sample.m
        is_far = feller_index(m.kappa, m.theta, m.sigma) > _FAR_FROM_ZERO
        names = _WITH_SLIPS[:2] if is_far else _WITH_SLIPS
        tried = [
            (slipped, name)
            for slipped in slips_in_paths(m, self.steps)
            for name in names
            if slipped.can_be_in(SCHEMES[name])
        ]
        found: dict[Slipped, list[Summary]] = {}
        paths = self._paths // 4
        summaries = self._pool.map(lambda one: self._of_a_slip(one[0], one[1], paths), tried)
        for (slipped, _), summary in zip(tried, summaries, strict=True):
            if _is_finite(summary):
                found.setdefault(slipped, []).append(summary)
        return found

    def shifts(self) -> list[tuple[Slip, Floats]]:
        """How far each slip moves FTE's figures. On the same increments, few paths tell that."""
        tried, paths = list(slips_in_paths(self._sample.m, self.steps)), self._paths // 8
        slipped = self._pool.map(lambda one: self._of_a_slip(one, "FTE", paths), tried)
        right = self._of_a_scheme("FTE", paths).mean
        return [(one.slip, found.mean - right) for one, found in zip(tried, slipped, strict=True)]

    def _of_a_scheme(self, name: str, paths: int | None = None) -> Summary:
        series = Series(self._sample.m, SCHEMES[name])
        return self._summary(partial(whole_paths, series), self.steps, paths or self._paths)

    def _of_a_slip(self, slipped: Slipped, name: str, paths: int) -> Summary:
        scale = math.sqrt(slipped.model.T / self._sample.m.T)

        def sampler(dW: Floats, dB: Floats, *_: object) -> tuple[Floats, Floats]:
            return slipped.paths(SCHEMES[name], scale * dW, scale * dB)

        return self._summary(sampler, self.steps, paths)

    def _summary(self, sampler: Sampler, steps: int, paths: int) -> Summary:
        sample, size = self._sample, _STEPS_AT_ONCE // steps
        tally, shown = Tally(sample.m, sample.quantities), slice(None, None, steps // sample.steps)
        # The second word keeps these numbers apart from those of an engine that has the same seed.
        rng, h = np.random.default_rng([self._seed, steps, 1]), sample.m.T / steps
        for first in range(0, paths, size):
            dW, dB, area = rng.normal(0, math.sqrt(h), (3, min(size, paths - first), steps))
            with np.errstate(all="ignore"):
                v, x = sampler(dW, dB, area / math.sqrt(12), int(rng.integers(2**62)))
            tally.add(v[:, shown] if sample.has_v else None, x[:, shown])
        return tally.summary()


def _is_finite(summary: Summary) -> bool:
    return bool(np.isfinite(summary.mean + summary.deviation).all())
