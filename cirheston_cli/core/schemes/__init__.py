"""The registry of built-in schemes. Listings, lookups and tests all draw on it."""

from cirheston_cli.core.schemes import (
    alfonsi,
    euler,
    exact_variance,
    foster,
    implicit,
    ivi,
    quadratic_exponential,
    truncated_milstein,
)
from cirheston_cli.core.schemes.scheme import Scheme

_FAMILIES = euler, implicit, truncated_milstein, quadratic_exponential, foster
_FAMILIES_IN_LAW = ivi, exact_variance, alfonsi

SCHEMES: dict[str, Scheme] = {
    scheme.name: scheme for family in (*_FAMILIES, *_FAMILIES_IN_LAW) for scheme in family.SCHEMES
}
IN_LAW = tuple(name for name, scheme in SCHEMES.items() if not scheme.has_strong_errors)
