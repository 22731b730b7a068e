"""The Euler family, whose members differ in how they fix a negative state.

Lord, Koekkoek and van Dijk (2010), doi:10.1080/14697680802392496. The strong orders are Mickel and
Neuenkirch's Theorem 1.1 and Proposition 1.2, and the weak order is from their arXiv:2106.10926.
"""

from math import sqrt

from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.schemes.scheme import Scheme, no_weak_order

_SLOPES = {"id": 1.0, "pos": 0.0, "sym": -1.0}


def fix(u: float, slope: float) -> float:
    """u, max(u, 0) or |u| for the slopes 1, 0 and -1, so that one step serves the family."""
    if slope == 0:
        return 0.0 if u < 0 else u  # unlike max, it keeps a NaN
    return u if slope > 0 else abs(u)


def step(u: float, w: float, h: float, m: Parameters) -> float:
    drift = m.kappa * h * (m.theta - fix(u, m.f2))
    return fix(u, m.f1) + drift + m.sigma * w * sqrt(fix(u, m.f3))


def variance(u: float, m: Parameters) -> float:
    return fix(u, m.f3)


def _case_one_order(nu: float, quantity: str, norm: str, p: float) -> float | None:
    if norm == "sup" and quantity == "v":
        return None
    return min(nu, 1) / (2 * p)


def _case_two_order(nu: float, quantity: str, norm: str, p: float) -> float | None:
    return _case_one_order(nu, quantity, norm, p) if nu > 1 else None


def _case_two_weak_order(nu: float) -> float | None:
    return min(nu, 1)


def _euler(name: str, f1: str, f2: str, f3: str, *aliases: str) -> Scheme:
    case_one = f1 == "id"
    return Scheme(
        name=name,
        description=f"Euler with f1, f2, f3 = {f1}, {f2}, {f3}",
        kernel="euler",
        step=step,
        variance=variance,
        order=_case_one_order if case_one else _case_two_order,
        orders_in_words="v, x: min(nu, 1)/2" if case_one else "v, x: 1/2 for nu > 1",
        weak_order=no_weak_order if case_one else _case_two_weak_order,
        aliases=aliases,
        fixes=(_SLOPES[f1], _SLOPES[f2], _SLOPES[f3]),
    )


SCHEMES = (
    _euler("SE", "sym", "sym", "sym", "symmetrized", "reflection"),
    _euler("AE", "pos", "pos", "pos", "absorption"),
    _euler("FTE", "id", "pos", "pos", "full-truncation"),
    _euler("PTE", "id", "id", "pos", "partial-truncation"),
    _euler("HM", "id", "id", "sym", "higham-mao"),
    _euler("euler-id-sym-pos", "id", "sym", "pos"),
    _euler("euler-id-pos-sym", "id", "pos", "sym"),
    _euler("euler-id-sym-sym", "id", "sym", "sym"),
)
