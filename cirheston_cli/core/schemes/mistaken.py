"""Steps with a usual slip. They have another limit, and serve only to recognise that slip."""

from math import sqrt

from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.schemes.forms import Step
from cirheston_cli.core.schemes.scheme import Scheme


def without_the_root(u: float, w: float, h: float, m: Parameters) -> float:
    v = max(u, 0.0)
    return u + m.kappa * (m.theta - v) * h + m.sigma * v * w


def milstein_without_h(u: float, w: float, h: float, m: Parameters) -> float:
    """Milstein's term is sigma² (w² - h) / 4."""
    v = max(u, 0.0)
    return u + m.kappa * (m.theta - v) * h + m.sigma * sqrt(v) * w + m.sigma**2 * w * w / 4


WITHOUT_THE_ROOT, MILSTEIN_WITHOUT_H = (
    Scheme(step.__name__, "A slip", step.__name__, Step(step))
    for step in (without_the_root, milstein_without_h)
)
