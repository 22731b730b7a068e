"""The truncated Milstein scheme of Hefter and Herzwurm (2018, arXiv:1608.00410), for every nu."""

from math import sqrt

from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.schemes.forms import Step
from cirheston_cli.core.schemes.scheme import Scheme


def step(u: float, w: float, h: float, m: Parameters) -> float:
    """Milstein's step, in which sqrt(v) is kept above a floor before and after the noise."""
    v = max(u, 0.0)
    floor = m.sigma * sqrt(h) / 2
    root = max(max(sqrt(v), floor) + m.sigma / 2 * w, floor)
    drift = m.kappa * m.theta - m.sigma**2 / 4 - m.kappa * v
    return root**2 + drift * h


def _order(nu: float, quantity: str, norm: str, p: float) -> float | None:
    """Their abstract has min(1, 2 nu) / (2p), for the largest Lp error over time."""
    return min(nu, 0.5) / p if quantity == "v" and norm != "sup" else None


SCHEMES = (
    Scheme(
        name="truncated-milstein",
        description="Truncated Milstein (Hefter and Herzwurm 2018)",
        kernel="truncated_milstein",
        form=Step(step),
        order=_order,
        orders_in_words="v: min(nu, 1/2)",
    ),
)
