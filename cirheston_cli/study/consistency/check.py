"""Does a scheme converge to the model's own equation, and does it do so path by path?

A gap between N and 2N cannot tell: it falls just as cleanly towards a wrong limit. So a scheme that
is a smooth function of its increments has its moments computed on very short steps. Any other is
judged from a sample of its paths.
"""

import math

import numpy as np

from cirheston_cli.core.schemes.forms import Simulate, Step
from cirheston_cli.core.schemes.scheme import Scheme, euler_log_price
from cirheston_cli.core.tile import Floats
from cirheston_cli.core.walk.layout import Series
from cirheston_cli.study.consistency import by_sampling, gross_faults, probes
from cirheston_cli.study.consistency.by_sampling import NEAR_THE_START, WrongMoments
from cirheston_cli.study.consistency.faults import Fault, Flaw, Limit
from cirheston_cli.study.consistency.moments import STEP_SIZES, flaw_at_zero, flaws_in_a_step
from cirheston_cli.study.consistency.probes import (
    range_of_the_variance,
    shortest_time_scale,
    typical_variance,
)

# The moments are compared at these multiples of the model's typical variance. For a user's scheme,
# the highest variance that the model reaches comes last.
_STATES = np.array([1, 0.4, 2.5])
# The same increments must give the same paths up to this share, with steps of this size. They are
# long enough to show a Lévy area that a scheme draws for itself.
_SAME, _LONGER_STEP = 1e-11, 1e-4


def flaws_of(
    series: Series,
    quantities: tuple[str, ...] = ("v", "x"),
    wrong_moments: WrongMoments | None = None,
) -> list[Flaw]:
    """A scheme that converges path by path has none. Only a user's needs `wrong_moments`."""
    m, scheme = series.model, series.scheme
    if scheme.is_built_in and not scheme.has_strong_errors:
        return []
    # A step in rho / sigma loses all its digits if sigma and h are both tiny.
    least_sigma = 0.01 * math.sqrt(typical_variance(m) / shortest_time_scale(m))
    noisier = m._replace(sigma=max(m.sigma, least_sigma))
    if m.sigma > 0 and not scheme.undefined(noisier):
        series = series._replace(model=noisier)
    with np.errstate(all="ignore"):
        if scheme.is_built_in:
            return _from_increments(series, quantities, typical_variance(m) * _STATES)
        assert wrong_moments
        flaws = _of_a_users_scheme(series, quantities, wrong_moments)
    return [_explained(flaw, flaws, scheme) for flaw in flaws if flaw.quantity in quantities]


def _explained(flaw: Flaw, flaws: list[Flaw], scheme: Scheme) -> Flaw:
    """Euler's step for x is our own default, and spoils a variance that converges in law only."""
    is_ours = isinstance(scheme.form, Step) and scheme.log_price is euler_log_price
    in_law = any(one.quantity == "v" and one.limit is Limit.IN_LAW for one in flaws)
    if is_ours and in_law and (flaw.quantity, flaw.fault.status) == ("x", Fault.WRONG_IN_A_SAMPLE):
        return Flaw("x", Fault.X_FOLLOWS_W(scheme.name))
    return flaw


def _of_a_users_scheme(
    series: Series, quantities: tuple[str, ...], wrong_moments: WrongMoments
) -> list[Flaw]:
    m, is_a_black_box = series.model, isinstance(series.scheme.form, Simulate)
    flaws = [flaw for flaw in by_sampling.wrong_start(series) if flaw.quantity in quantities]
    if not is_a_black_box and not any(flaw.quantity == "v" for flaw in flaws):
        flaws += _misuse(series, ("v",) if flaws else quantities)
    if any(flaw.quantity == "v" for flaw in _accusations(flaws)):
        return flaws
    if bound := gross_faults.bound_on_the_variance(series):
        return [bound]
    if is_a_black_box:
        flaws.append(Flaw("v", Fault.OWN_NOISE("v", False), Limit.IN_LAW))

    if any(flaw.quantity == "v" for flaw in flaws) or _depends_on_the_count(series):
        unjudged = {"v", "x"}
    else:
        states = typical_variance(m) * _STATES
        states = np.append(states, max(states[-1], range_of_the_variance(m)[1]))
        # The moments of x would only repeat a misuse, but v has still to be checked.
        flaws += _from_increments(series, ("v",) if flaws else quantities, states)
        in_law = {flaw.quantity for flaw in flaws if flaw.limit is Limit.IN_LAW}
        unjudged = in_law | {"x"} if in_law else set()
    accused = {flaw.quantity for flaw in _accusations(flaws)}
    if unjudged and "v" not in accused:
        for flaw in by_sampling.flaws_in_law(series, wrong_moments):
            if flaw.quantity in unjudged - accused or flaw.limit is Limit.NOT_SAMPLED:
                flaws.append(flaw)
    # That a quantity follows no path is of no interest once its limit is wrong.
    accused = {flaw.quantity for flaw in _accusations(flaws)}
    always = Limit.ANOTHER, Limit.NOT_SAMPLED
    return [flaw for flaw in flaws if flaw.limit in always or flaw.quantity not in accused]


def _accusations(flaws: list[Flaw]) -> list[Flaw]:
    return [flaw for flaw in flaws if flaw.limit is Limit.ANOTHER]


def _from_increments(series: Series, quantities: tuple[str, ...], states: Floats) -> list[Flaw]:
    tau = shortest_time_scale(series.model)
    flaws = flaws_in_a_step(series, states, tau, quantities)
    if any(flaw.quantity == "v" for flaw in _accusations(flaws)):
        return flaws
    at_zero = flaw_at_zero(series, min(STEP_SIZES) * tau, float(states[0]))
    return [*flaws, at_zero] if at_zero else flaws


def _misuse(series: Series, quantities: tuple[str, ...]) -> list[Flaw]:
    """What a user's scheme does with its inputs that no coefficient would explain."""
    m, scheme, typical = series.model, series.scheme, typical_variance(series.model)
    h = _LONGER_STEP * shortest_time_scale(m)
    noise = probes.random_noise(h)
    paths = probes.paths_on(series, typical, h, noise)
    # The second time, the paths come in reverse order, which shows a `solve` that mixes them.
    again = probes.paths_on(series, typical, h, noise[:, ::-1])[:, ::-1]
    repeats = np.isclose(paths, again, rtol=_SAME, atol=_SAME * typical, equal_nan=True)

    if not repeats[0].all():
        return [Flaw("v", Fault.OWN_NOISE("v", scheme.is_compiled), Limit.IN_LAW)]
    if slip := gross_faults.missing_factor(series, h, quantities if repeats.all() else ("v",)):
        return [slip]
    # Without mean reversion, the variance of a sound scheme need not depend on h.
    if not scheme.is_compiled and m.kappa > 0 and m.sigma > 0:
        with_longer_steps = probes.paths_on(series, typical, 2 * h, noise)
        if np.array_equal(paths[0], with_longer_steps[0]):
            return [Flaw("v", Fault.IGNORES_T())]
    if "x" in quantities and not repeats[1].all():
        return [Flaw("x", Fault.OWN_NOISE("x", scheme.is_compiled), Limit.IN_LAW)]
    return []


def _depends_on_the_count(series: Series) -> bool:
    """A floor such as (h / T)^(1/4) is far from its limit on a short path, however small h is."""
    typical = typical_variance(series.model)
    h = _LONGER_STEP * shortest_time_scale(series.model)
    noise = probes.random_noise(h)
    for v0 in typical * np.array([NEAR_THE_START, 1]):
        longer, shorter = (probes.paths_on(series, v0, h, noise[..., :n])[0] for n in (64, 16))
        if not np.allclose(longer[:, :17], shorter, rtol=_SAME, atol=0, equal_nan=True):
            return True
    return False
