"""The registry of built-in schemes. Listings, lookups and tests all draw on it."""

from cirheston_cli.core.schemes import euler, implicit, quadratic_exponential, truncated_milstein
from cirheston_cli.core.schemes.scheme import Scheme

SCHEMES: dict[str, Scheme] = {
    scheme.name: scheme
    for family in (euler, implicit, truncated_milstein, quadratic_exponential)
    for scheme in family.SCHEMES
}
