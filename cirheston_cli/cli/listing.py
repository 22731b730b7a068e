"""The actions of the commands that list models and schemes."""

import math
from collections.abc import Sequence

import pandas as pd

from cirheston_cli.cli import console
from cirheston_cli.core.measures.strong import NORMS, QUANTITIES
from cirheston_cli.core.schemes import SCHEMES
from cirheston_cli.core.schemes.log_price import STEPS
from cirheston_cli.core.schemes.scheme import Scheme
from cirheston_cli.display.answer import Printout
from cirheston_cli.display.text_formats import Block
from cirheston_cli.display.wording import listing
from cirheston_cli.problems import InputError, collecting, listed
from cirheston_cli.questions.common import model_listing, model_table
from cirheston_cli.reading.located import Located
from cirheston_cli.runner.reader import read_manifest
from cirheston_cli.runs import manifest as manifests
from cirheston_cli.study import values
from cirheston_cli.study.calibration.account import Account
from cirheston_cli.study.catalog import built_in
from cirheston_cli.study.key_map import KeyMap
from cirheston_cli.study.model import Model
from cirheston_cli.study.model_file import checked_models, read_models
from cirheston_cli.study.plugins.plugin import load_plugin
from cirheston_cli.study.study import Study
from cirheston_cli.study.study_file import changes_of, read_study

# Each row of a CSV file repeats what its source left out, up to so many names.
_MOST_LEFT_OUT = 100


def models(
    file: str | None,
    pick: Sequence[str],
    names: Sequence[str],
    settings: Sequence[str],
    formats: Sequence[str],
) -> None:
    console.start_messages()
    found, accounts = _models_of(file, pick, names, settings)
    console.warn(warning for account in accounts for warning in account.warnings)
    table = model_table(found)
    if file is None:
        studies = f"Built-in studies, to give as FILE: {', '.join(built_in('studies'))}."
        console.show(formats, Printout(table, [model_listing("Built-in models", found), studies]))
        return
    notes = [account.note for account in accounts if account.note]
    left_out = [
        listed(account.left_out, _MOST_LEFT_OUT) for account in accounts for _ in account.models
    ]
    blocks: list[Block] = [model_listing(f"Models of {file}", found), *notes]
    console.show(formats, Printout(table.assign(left_out=left_out), blocks, notes))


def _models_of(
    file: str | None, pick: Sequence[str], names: Sequence[str], settings: Sequence[str]
) -> tuple[list[Model], list[Account]]:
    """No limit applies here, since this list is where a user finds the names to pick."""
    if run := manifests.run_folder(file):
        written, folder = Located.at(str(file), read_manifest(run)[1].as_mapping()), run
    else:
        written, folder = read_study(file, names)
    given = {field: written[key] for key, field in Study.fields_among(written).items()}
    entries = given.get("models", list(built_in("models")))
    if pick:
        written.places["pick"] = "--pick"
    problems = written.problems + Study.mistakes_in(written)
    changes = changes_of(settings, problems)
    with collecting(problems):
        patterns = values.patterns(pick or given.get("pick", ()))
        accounts = read_models(entries, folder, patterns, KeyMap.of(given.get("map")), problems)
        found = checked_models(accounts, changes, problems)
    if problems:
        raise InputError(*map(written.locate, problems))
    return found, accounts


def schemes(feller: str | None, plugins: Sequence[str], formats: Sequence[str]) -> None:
    console.start_messages()
    nu = console.parsed("--feller", values.real_from(0), feller)
    known = [
        *SCHEMES.values(),
        *(one for one in map(load_plugin, plugins) if isinstance(one, Scheme)),
    ]
    if nu is None:
        table = pd.DataFrame(map(_description, known))
        shown = [
            listing("Schemes", table.drop(columns="proved")),
            listing("Their proved terminal L1 orders", table[["scheme", "proved"]]),
        ]
        hint = (
            "--feller NU gives the orders of every norm at one Feller index. VARIANCE+STEP, as in "
            f"FTE+ijk, pairs a scheme with a log-price step: {', '.join(STEPS)}."
        )
    else:
        table = pd.DataFrame([{"scheme": scheme.name} | _orders(scheme, nu) for scheme in known])
        shown = [listing(f"Proved L1 orders at Feller index {nu:g}", table)]
        hint = "The weak order is for smooth payoffs. A dash means that none is listed."
    console.show(formats, Printout(table, [*shown, f"Orders hold up to an epsilon. {hint}"]))


def _description(scheme: Scheme) -> dict[str, str]:
    return {
        "scheme": scheme.name,
        "aliases": ", ".join(scheme.aliases),
        "description": scheme.description,
        "proved": scheme.orders_in_words,
    }


def _orders(scheme: Scheme, nu: float) -> dict[str, float]:
    orders = {f"{norm}_{q}": scheme.order(nu, q, norm, 1) for norm in NORMS for q in QUANTITIES}
    orders["weak"] = scheme.weak_order(nu)
    return {name: math.nan if order is None else order for name, order in orders.items()}
