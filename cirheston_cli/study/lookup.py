"""Finds the schemes and payoffs that a study lists: by name, or as a user's own objects."""

from collections.abc import Sequence
from pathlib import Path
from typing import cast

from cirheston_cli.core.schemes import SCHEMES
from cirheston_cli.core.schemes.log_price import STEPS, paired
from cirheston_cli.core.schemes.scheme import Scheme
from cirheston_cli.exact.payoffs import ALIASES, PAYOFFS
from cirheston_cli.exact.user_payoff import UserPayoff
from cirheston_cli.problems import InputError
from cirheston_cli.reading.names import is_among, look_up, normalised_name
from cirheston_cli.study import values
from cirheston_cli.study.catalog import built_in
from cirheston_cli.study.plugins.plugin import load_plugin, payoff_as_of_now, scheme_as_of_now


def find_scheme(name: object, plugins: Sequence[Scheme] = ()) -> Scheme:
    """By its name, an alias, or VARIANCE+STEP."""
    if isinstance(name, Scheme):
        return scheme_as_of_now(name)
    known: dict[str, Scheme] = {}
    for scheme in [*SCHEMES.values(), *plugins]:
        known |= dict.fromkeys((scheme.name, *scheme.aliases), scheme)
    variance, plus, step = str(name).rpartition("+")
    if plus and not is_among(name, known):
        step = values.one_of("log-price step", STEPS)(step)
        scheme = look_up(variance, known, "scheme")
        if not scheme.has_strong_errors:
            raise InputError(f"{scheme.name} takes no other step for x, since it does not follow W")
        return paired(scheme, step)
    return look_up(name, known, "scheme")


def find_schemes(listed: object) -> tuple[Scheme, ...]:
    """Names, `all` for every built-in scheme, and plugins, which may be named as well."""
    entries: list[object] = []
    plugins = []
    for entry in values.items(listed, values.NAME_SEPARATOR):
        if isinstance(entry, Scheme):
            plugins.append(scheme_as_of_now(entry))
        entries += SCHEMES if normalised_name(entry) == "all" else [entry]
    schemes = values.names(lambda entry: find_scheme(entry, plugins))(entries)
    if len({normalised_name(scheme.name) for scheme in schemes}) < len(schemes):
        raise InputError("two plugins have one name; set another NAME in one of them")
    return schemes


def find_payoffs(listed: object) -> tuple[str | UserPayoff, ...]:
    """A built-in payoff stays its name. A shipped example is loaded from its file."""
    entries = values.items(listed, values.NAME_SEPARATOR)
    known: dict[str, str | Path | UserPayoff] = {name: name for name in PAYOFFS}
    known |= ALIASES
    known |= {name.replace("_", "-"): file for name, file in built_in("payoffs").items()}
    known |= {entry.name: entry for entry in entries if isinstance(entry, UserPayoff)}

    def find(entry: object) -> str | UserPayoff:
        found = entry if isinstance(entry, UserPayoff) else look_up(entry, known, "payoff")
        if isinstance(found, Path):
            return cast(UserPayoff, load_plugin(found))
        if isinstance(found, UserPayoff):
            return payoff_as_of_now(found)
        return found

    payoffs = values.names(find)(entries)
    if len({normalised_name(payoff_name(payoff)) for payoff in payoffs}) < len(payoffs):
        raise InputError("two payoffs have one name; set another NAME in one of them")
    return payoffs


def payoff_name(payoff: str | UserPayoff) -> str:
    return payoff if isinstance(payoff, str) else payoff.name
