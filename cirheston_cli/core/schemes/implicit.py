"""Two drift-implicit schemes, which stay non-negative for nu >= 1/2.

implicit-sqrt: Alfonsi (2005), On the discretization schemes for the CIR (and Bessel squared)
processes, Monte Carlo Methods and Applications 11(4).
implicit-milstein: Kahl and Jäckel (2006), doi:10.1080/14697680600841108.
"""

from math import sqrt

from cirheston_cli.core.parameters import Parameters, feller_index
from cirheston_cli.core.schemes.forms import Step
from cirheston_cli.core.schemes.scheme import Scheme


def stratonovich_drift(m: Parameters) -> float:
    """kappa theta - sigma²/4. At nu = 1/2 it is zero, and rounding must not take it below."""
    return max(m.kappa * m.theta - m.sigma**2 / 4, 0.0)


def square_root_step(u: float, w: float, h: float, m: Parameters) -> float:
    """The implicit Euler step for sqrt(v) is a quadratic equation. This squares its root."""
    y = sqrt(max(u, 0.0)) + m.sigma / 2 * w
    damping = 2 + m.kappa * h
    return (y + sqrt(y**2 + damping * stratonovich_drift(m) * h)) ** 2 * (1 / damping**2)


def milstein_step(u: float, w: float, h: float, m: Parameters) -> float:
    """Milstein's step with its noise written as a square, and -kappa v taken at the step's end."""
    y = sqrt(max(u, 0.0)) + m.sigma / 2 * w
    return (y**2 + stratonovich_drift(m) * h) * (1 / (1 + m.kappa * h))


def needs_half(m: Parameters) -> str | None:
    nu = feller_index(m.kappa, m.theta, m.sigma)
    return None if nu >= 0.5 else f"it needs nu >= 1/2, and nu is {nu:.4g}"


def _square_root_order(nu: float, quantity: str, norm: str, p: float) -> float | None:
    if quantity == "x":
        return 0.5 if norm == "terminal" and p <= 2 and nu > 2 else None
    if norm != "terminal" or p != 1 or nu < 0.5:
        return None
    if nu > 2:
        return 1.0
    if nu > 1 or nu == 0.5:
        return 0.5
    return nu - 0.5


SCHEMES = (
    Scheme(
        name="implicit-sqrt",
        description="Drift-implicit Euler for sqrt(v) (Alfonsi 2005); needs nu >= 1/2",
        kernel="implicit_sqrt",
        form=Step(square_root_step),
        undefined=needs_half,
        order=_square_root_order,
        orders_in_words="v: 1 for nu > 2, 1/2 for nu > 1 or nu = 1/2, else nu - 1/2; "
        "x: 1/2 for nu > 2",
    ),
    Scheme(
        name="implicit-milstein",
        description="Drift-implicit Milstein (Kahl and Jäckel 2006); needs nu >= 1/2",
        kernel="implicit_milstein",
        form=Step(milstein_step),
        undefined=needs_half,
    ),
)
