"""The figures of our own paths on an engine's grid: for each known scheme, and for each slip."""

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from functools import cached_property, partial

import numpy as np

from cirheston_cli.core.parameters import Parameters, feller_index
from cirheston_cli.core.schemes import SCHEMES
from cirheston_cli.core.tile import Floats
from cirheston_cli.core.walk.direct import whole_paths
from cirheston_cli.core.walk.layout import Series
from cirheston_cli.questions.verify import slips
from cirheston_cli.questions.verify.known import known_for
from cirheston_cli.questions.verify.moments import excess_returns
from cirheston_cli.questions.verify.readings import nudged, parameters_of
from cirheston_cli.questions.verify.sample import EngineSample, Summary, Tally
from cirheston_cli.questions.verify.slips import Slip, Slipped

# A reference has as many paths as the engine, within these limits. A slip has a quarter of them.
_FEWEST_PATHS, _MOST_PATHS, _FEWEST_STEPS, _MOST_STEPS = 512, 2**17, 2**18, 2**22
_STEPS_AT_ONCE = 2**19
# The model itself is stood in for by this scheme, on at least so many steps.
_BEST, _FINE_STEPS = "poisson", 128
# A slip is tried in these schemes. Above this Feller index, the first two stand for all of them.
_WITH_SLIPS, _FAR_FROM_ZERO = ("FTE", "QE-M", "AE", "SE"), 2

# These are the increments dW and dB, the areas and a seed.
Numbers = tuple[Floats, Floats, Floats, int]
# This is a scheme's name, with its model or a slip.
Variant = tuple[str, Parameters | Slipped]


class References:
    """Each is computed when it is first needed. Those on one grid share their increments."""

    def __init__(self, sample: EngineSample, steps: int, seed: int, pool: Executor) -> None:
        """The sample may show only every k-th of these steps."""
        self._sample, self.steps, self._seed, self._pool = sample, steps, seed, pool
        # These are by the steps and the paths, and then by the variant.
        self._known: dict[tuple[int, int], dict[Variant, Summary]] = {}
        self._numbers: dict[tuple[int, int], list[Numbers]] = {}
        wanted = max(sample.paths, _FEWEST_STEPS // steps)
        self._paths = max(min(wanted, _MOST_PATHS, _MOST_STEPS // steps), _FEWEST_PATHS)

    def of_schemes(self, names: Sequence[str]) -> dict[str, Summary]:
        """A scheme whose paths overflow on this grid is left out."""
        found = self._summaries([(name, self._sample.m) for name in names], self._paths)
        return {name: one for name, one in zip(names, found, strict=True) if _is_finite(one)}

    @cached_property
    def right(self) -> list[Summary]:
        """The model's own figures, and then those of every known scheme."""
        shown = self._sample.steps
        steps = shown * math.ceil(_FINE_STEPS / shown)
        paths = max(min(self._paths, 4 * _MOST_STEPS // steps), _FEWEST_PATHS)
        [of_the_model] = self._summaries([(_BEST, self._sample.m)], paths, steps)
        return [of_the_model, *self.of_schemes(known_for(self._sample.m)).values()]

    @cached_property
    def of_slips(self) -> dict[Slipped, list[Summary]]:
        """Each slip that changes anything, in each of a few schemes."""
        m = self._sample.m
        is_far = feller_index(m.kappa, m.theta, m.sigma) > _FAR_FROM_ZERO
        names = _WITH_SLIPS[:2] if is_far else _WITH_SLIPS
        tried = [
            (name, slipped)
            for slipped in slips.in_paths(m, self.steps)
            for name in names
            if slipped.can_be_in(SCHEMES[name])
        ]
        found: dict[Slipped, list[Summary]] = {}
        summaries = self._summaries(tried, self._paths // 4)
        for (_, slipped), summary in zip(tried, summaries, strict=True):
            if _is_finite(summary):
                found.setdefault(slipped, []).append(summary)
        return found

    def shifts(self) -> list[tuple[Slip | str, Floats]]:
        """How far each slip, or a nudge of each parameter, moves FTE's figures of the limit."""
        m = self._sample.m
        tried: list[tuple[Slip | str, Parameters | Slipped]]
        tried = [(one.slip, one) for one in slips.in_paths(m, self.steps)]
        # With v, its start is plain to see.
        names = parameters_of(self._sample.quantities)[self._sample.has_v :]
        tried += [(name, nudged(m, name)) for name in names]
        variants = [("FTE", m), *(("FTE", changed) for _, changed in tried)]
        right, *moved = self._summaries(variants, self._paths // 8)
        return [
            (cause, (one.mean - right.mean)[right.limit])
            for (cause, _), one in zip(tried, moved, strict=True)
        ]

    def moved(self, scheme: str, m: Parameters) -> Floats:
        """How far this model moves a scheme's figures. On the same increments, few paths tell."""
        own, other = self._summaries([(scheme, self._sample.m), (scheme, m)], self._paths // 8)
        return other.mean - own.mean

    def of_a_scheme(self, name: str, m: Parameters) -> Summary:
        return self._summaries([(name, m)], self._paths)[0]

    def _summaries(self, variants: Sequence[Variant], paths: int, steps: int = 0) -> list[Summary]:
        """Drawing costs as much as all the figures do, so each piece is drawn once for all."""
        steps = steps or self.steps
        known = self._known.setdefault((steps, paths), {})
        if missing := [variant for variant in variants if variant not in known]:
            tallies = [Tally(self._sample.m, self._sample.quantities) for _ in missing]
            draw = self._kept if paths * steps <= _STEPS_AT_ONCE else self._drawn
            for numbers in draw(steps, paths):
                list(self._pool.map(partial(self._add, numbers), missing, tallies))
            known.update(zip(missing, map(Tally.summary, tallies), strict=True))
        return [known[variant] for variant in variants]

    def _add(self, numbers: Numbers, variant: Variant, tally: Tally) -> None:
        sample, m, (dW, dB, *_), (name, given) = self._sample, self._sample.m, numbers, variant
        with np.errstate(all="ignore"):
            if isinstance(given, Slipped):
                scale = math.sqrt(given.model.T / m.T)
                v, x = given.paths(SCHEMES[name], scale * dW, scale * dB)
            else:
                v, x = whole_paths(Series(given, SCHEMES[name]), *numbers)
            chance = excess_returns(x, m, np.sqrt(v[:, :-1]) * (m.rho * dW + m.rho_bar * dB))
        shown = slice(None, None, dW.shape[1] // sample.steps)
        tally.add(v[:, shown] if sample.has_v else None, x[:, shown], chance)

    def _drawn(self, steps: int, paths: int) -> Iterator[Numbers]:
        """For one piece of the paths after another."""
        # The second word keeps these numbers apart from those of an engine that has the same seed.
        rng, h = np.random.default_rng([self._seed, steps, 1]), self._sample.m.T / steps
        size = _STEPS_AT_ONCE // steps
        for first in range(0, paths, size):
            dW, dB, area = rng.normal(0, math.sqrt(h), (3, min(size, paths - first), steps))
            # The steps take the paths side by side.
            dW, dB, area = map(np.asfortranarray, (dW, dB, area / math.sqrt(12)))
            yield dW, dB, area, int(rng.integers(2**62))

    def _kept(self, steps: int, paths: int) -> list[Numbers]:
        """Dozens of references need the same numbers. Those that are one piece are drawn once."""
        if (steps, paths) not in self._numbers:
            self._numbers[steps, paths] = list(self._drawn(steps, paths))
        return self._numbers[steps, paths]


def _is_finite(summary: Summary) -> bool:
    return bool(np.isfinite(summary.mean + summary.deviation).all())
