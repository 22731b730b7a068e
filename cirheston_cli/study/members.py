"""Finds the schemes and payoffs that a study lists: by name, or as a user's own objects."""

from collections.abc import Sequence

from cirheston_cli.contracts.payoffs import ALIASES, PAYOFFS
from cirheston_cli.contracts.user_payoff import UserPayoff
from cirheston_cli.core.schemes import SCHEMES
from cirheston_cli.core.schemes.log_price import STEPS, paired
from cirheston_cli.core.schemes.scheme import Scheme
from cirheston_cli.inputs.names import look_up, normalised_name
from cirheston_cli.problems import InputError
from cirheston_cli.study import values
from cirheston_cli.study.catalog import built_in
from cirheston_cli.study.plugin import load_plugin

_SEPARATOR = r"\s*[,;]\s*"


def find_scheme(name: object, plugins: Sequence[Scheme] = ()) -> Scheme:
    """By its name, an alias, or VARIANCE+STEP."""
    if isinstance(name, Scheme):
        return name
    known = {word: s for s in [*SCHEMES.values(), *plugins] for word in (s.name, *s.aliases)}
    variance, plus, step = str(name).rpartition("+")
    if plus and normalised_name(name) not in map(normalised_name, known):
        step = values.one_of("log-price step", STEPS)(step)
        return paired(look_up(variance, known, "scheme"), step)
    return look_up(name, known, "scheme")


def find_schemes(listed: object) -> tuple[Scheme, ...]:
    """Names, `all` for every built-in scheme, and plugins, which may be named as well."""
    members = values.items(listed, _SEPARATOR)
    plugins = [member for member in members if isinstance(member, Scheme)]
    members = [one for m in members for one in (SCHEMES if normalised_name(m) == "all" else [m])]
    schemes = values.names(lambda name: find_scheme(name, plugins))(members)
    if len({normalised_name(scheme.name) for scheme in schemes}) < len(schemes):
        raise InputError("two plugins have one name; set another NAME in one of them")
    return schemes


def find_payoffs(listed: object) -> tuple[str | UserPayoff, ...]:
    """A built-in payoff stays its name. A shipped example is loaded."""
    members = values.items(listed, _SEPARATOR)
    known: dict[str, object] = {**{name: name for name in PAYOFFS}, **ALIASES}
    known |= {name.replace("_", "-"): file for name, file in built_in("payoffs").items()}
    own = {member.name: member for member in members if isinstance(member, UserPayoff)}

    def find(member: object) -> str | UserPayoff:
        found = member
        if not isinstance(member, UserPayoff):
            found = look_up(member, known | own, "payoff")
        if not isinstance(found, str | UserPayoff):
            found = load_plugin(str(found))
        if isinstance(found, str | UserPayoff):
            return found
        raise InputError(f"{member} is no payoff")

    payoffs = values.names(find)(members)
    if len({normalised_name(payoff_name(payoff)) for payoff in payoffs}) < len(payoffs):
        raise InputError("two payoffs have one name; set another NAME in one of them")
    return payoffs


def payoff_name(payoff: str | UserPayoff) -> str:
    return payoff if isinstance(payoff, str) else payoff.name
