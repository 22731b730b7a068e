"""The actions of the commands that list what is built in."""

import math
from collections.abc import Sequence

import pandas as pd

from cirheston_cli.cli.actions import console
from cirheston_cli.core.measures.strong import NORMS, QUANTITIES
from cirheston_cli.core.schemes.log_price import STEPS
from cirheston_cli.core.schemes.scheme import Scheme
from cirheston_cli.output.layouts import common as layouts
from cirheston_cli.study import values
from cirheston_cli.study.catalog import built_in
from cirheston_cli.study.lookup import with_built_ins
from cirheston_cli.study.model_file import find_models
from cirheston_cli.study.plugin import load_plugin


def models(formats: Sequence[str]) -> None:
    table = layouts.model_table(find_models(list(built_in("models"))))
    studies = f"Built-in studies, to give as FILE: {', '.join(built_in('studies'))}."
    console.show(formats, table, [layouts.listing("Built-in models", table, ".5g"), studies])


def schemes(feller: str | None, plugins: Sequence[str], formats: Sequence[str]) -> None:
    console.start_messages()
    nu = console.parsed("--feller", values.real_from(0), feller)
    listed = with_built_ins([one for one in map(load_plugin, plugins) if isinstance(one, Scheme)])
    if nu is None:
        table = pd.DataFrame(map(_description, listed))
        shown = [
            layouts.listing("Schemes", table.drop(columns="proved")),
            layouts.listing("Their proved terminal L1 orders", table[["scheme", "proved"]]),
        ]
        hint = (
            "--feller NU gives the orders of every norm at one Feller index. VARIANCE+STEP, as in "
            f"FTE+ijk, pairs a scheme with a log-price step: {', '.join(STEPS)}."
        )
    else:
        table = pd.DataFrame([{"scheme": scheme.name} | _orders(scheme, nu) for scheme in listed])
        shown = [layouts.listing(f"Proved L1 orders at Feller index {nu:g}", table)]
        hint = "The weak order is for smooth payoffs. A dash means that none is listed."
    console.show(formats, table, [*shown, f"Orders hold up to an epsilon. {hint}"])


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
