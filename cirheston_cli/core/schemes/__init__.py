"""The registry of built-in schemes. Listings, lookups and tests all draw on it."""

from cirheston_cli.core.schemes import (
    euler,
    foster,
    implicit,
    quadratic_exponential,
    truncated_milstein,
)
from cirheston_cli.core.schemes.scheme import Scheme

SCHEMES: dict[str, Scheme] = {
    scheme.name: scheme
    for family in (euler, implicit, truncated_milstein, quadratic_exponential, foster)
    for scheme in family.SCHEMES
}

# These came after the first release. A folder in which `all` was run may lack them, and a plugin
# may have one of their names.
LATER_SCHEMES = ("foster",)
