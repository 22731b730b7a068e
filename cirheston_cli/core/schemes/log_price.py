"""Steps for the log-price, each of which goes with any scheme for the variance.

Each adds to x something that does not depend on x, and works on floats and on arrays alike.

ijk: Kahl and Jäckel (2006), doi:10.1080/14697680600841108.
trapezoid: Andersen (2008), doi:10.21314/JCF.2008.189.
"""

import functools
from dataclasses import replace

from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.schemes.scheme import Scheme, Shortcut, euler_log_price, no_weak_order, sqrt


def ijk(x: float, v: float, v_next: float, w: float, b: float, h: float, m: Parameters) -> float:
    drift = (m.mu - m.dividend) * h - (v + v_next) * h / 4
    noise = m.rho * sqrt(v) * w + m.rho_bar * (sqrt(v) + sqrt(v_next)) * b / 2
    return x + (drift + noise + m.rho * m.sigma / 4 * (w * w - h))


def trapezoid_weights(h: float, m: Parameters) -> tuple[float, float, float]:
    """Andersen's K1, K2 and K3, with gamma1 = gamma2 = 1/2. His K4 then equals K3."""
    K1 = h / 2 * (m.kappa * m.rho / m.sigma - 0.5) - m.rho / m.sigma
    return K1, K1 + 2 * m.rho / m.sigma, h * m.rho_bar**2 / 2


def trapezoid_without_k0(v: float, v_next: float, b: float, h: float, m: Parameters) -> float:
    K1, K2, K3 = trapezoid_weights(h, m)
    return (m.mu - m.dividend) * h + K1 * v + K2 * v_next + sqrt(K3 / h * (v + v_next)) * b


def trapezoid(
    x: float, v: float, v_next: float, w: float, b: float, h: float, m: Parameters
) -> float:
    K0 = -m.rho * m.kappa * m.theta * h / m.sigma
    return x + (K0 + trapezoid_without_k0(v, v_next, b, h, m))


def lookahead(
    x: float, v: float, v_next: float, w: float, b: float, h: float, m: Parameters
) -> float:
    """A known mistake, kept to show what it does: its drift is off by rho sigma / 2."""
    return euler_log_price(x, v_next, v_next, w, b, h, m)


def needs_sigma(m: Parameters) -> str | None:
    return None if m.sigma > 0 else "it needs sigma > 0"


STEPS = {"ijk": ijk, "trapezoid": trapezoid, "lookahead": lookahead}


@functools.cache
def paired(scheme: Scheme, step: str) -> Scheme:
    """The scheme's variance with one of STEPS. What is proved of v still holds, but not of x."""
    shortcut = None
    if scheme.shortcut:
        shortcut = Shortcut(scheme.shortcut.applies, paired(scheme.shortcut.scheme, step))

    def undefined(m: Parameters) -> str | None:
        return scheme.undefined(m) or (needs_sigma(m) if step == "trapezoid" else None)

    def order(nu: float, quantity: str, norm: str, p: float) -> float | None:
        return scheme.order(nu, quantity, norm, p) if quantity == "v" else None

    return replace(
        scheme,
        name=f"{scheme.name}+{step}",
        description=f"{scheme.name} with the {step} step for the log-price",
        kernel=f"{scheme.kernel}_{step}",
        log_price=STEPS[step],
        undefined=undefined,
        order=order,
        weak_order=no_weak_order,
        aliases=(),
        step_cost=Scheme.step_cost if scheme.is_built_in else scheme.step_cost,
        shortcut=shortcut,
        paired_from=scheme,
    )
