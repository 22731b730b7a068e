"""Jobs that together need every thread, every form of scheme, every norm and every payoff."""

import math

import numba
import numpy as np

from cirheston_cli import Study, load_plugin, make_payoff, make_scheme
from cirheston_cli.core.gpu import batching
from cirheston_cli.core.job import Piece
from cirheston_cli.core.measures.prices import OptionPrices
from cirheston_cli.exact.payoffs import PAYOFFS
from cirheston_cli.questions.errors.errors import errors_job
from cirheston_cli.questions.minimal.bracket import minimal_job
from cirheston_cli.study.plan import Plan
from tests.support.models import CALM, COUPLED, ODD

BOTH = [ODD, CALM]
ON_V = make_payoff(lambda s, strike, m, v, integral: (v * integral).sum(axis=1))


def errors(**keys):
    usual = {"models": BOTH, "schemes": "FTE, SE", "levels": (0, 7), "seed": 2**63 + 5}
    return errors_job(Plan(Study(**usual | keys)))


def minimal(**keys):
    usual = {"models": BOTH, "schemes": "FTE", "levels": (0, 3), "copies": 3, "substeps": 8}
    return minimal_job(Plan(Study(**usual | keys)))


def prices(continuous=False, **keys):
    payoffs = [*PAYOFFS, *["up-and-out-call", "variance-swap", ON_V] * ("fixings" in keys)]
    usual = {"models": BOTH, "schemes": "FTE, SE", "levels": (0, 5), "strikes": [85, 110]}
    plan = Plan(Study(payoffs=payoffs, **usual | keys))
    contracts = plan.sorted_contracts
    return plan.job(OptionPrices(plan.grids, contracts, contracts, 7, continuous, with_twins=True))


def _in_logs(u, w, h, m):
    v = np.maximum(np.exp(u), 1e-4)
    return math.log(max(v + m.kappa * (m.theta - v) * h + m.sigma * v**0.5 * w, 1e-4, v / 9))


@numba.njit
def _signed_root(v):
    return np.sign(v) * np.sqrt(np.absolute(v))


def _two_steps(u, w, h, m):
    v, before = u
    drift = m.kappa * (m.theta - 1.5 * v + 0.5 * before) + np.square(np.abs(w))
    return v + drift * h + m.sigma * _signed_root(v) * w, v


def plugins():
    return [
        load_plugin("ninomiya-victoir"),
        make_scheme(_in_logs, name="logs", start=lambda m: math.log(m.v0), variance=_exponential),
        make_scheme(_two_steps, name="two", start=lambda m: (m.v0, m.v0)),
    ]


def _exponential(u, m):
    return math.exp(u)


ALL_NORMS = {"norms": "terminal, max, sup", "p": [1, 2, 3.5], "negativity": True}
JOBS = {
    "every scheme": lambda: errors(schemes=list(COUPLED)),
    "every scheme and norm": lambda: errors(schemes=list(COUPLED), **ALL_NORMS),
    "other steps for x": lambda: errors(schemes="FTE+ijk, AE+ijk, QE+ijk, SE+trapezoid"),
    "plugins": lambda: errors(schemes=plugins()),
    "plugins in every norm": lambda: errors(schemes=plugins(), **ALL_NORMS),
    "a fine grid": lambda: errors(levels=(2, 5), reference=9, **ALL_NORMS),
    "another reference": lambda: errors(reference=8, reference_scheme="QE-M", norms="max, sup"),
    "an Euler reference": lambda: errors(reference=8, reference_scheme="AE"),
    "uneven steps": lambda: errors(
        schemes="FTE, foster", base_steps=11, levels=(0, 5), **ALL_NORMS
    ),
    "models that are alike": lambda: errors(models=[ODD, ODD.replace(name="again")]),
    "many series": lambda: errors(models=ODD, vary="kappa=1..9/70", levels=(1, 3), norms="max"),
    "payoffs": prices,
    "continuous payoffs": lambda: prices(continuous=True),
    "payoffs on dates": lambda: prices(fixings=6, base_steps=12, levels=(0, 3)),
    "one step": lambda: prices(schemes="foster, FTE, alfonsi2", levels=0, base_steps=3),
    "minimal errors": minimal,
    "minimal errors with areas": lambda: minimal(schemes="FTE, foster"),
}
# Two are not whole tiles, and they need not follow each other.
PIECES = [Piece(range(70)), Piece(range(2**33, 2**33 + 64)), Piece(range(500, 503))]


def on_the_device(device, job, pieces=PIECES):
    return np.array(batching.sums_of(device, job, pieces, np.zeros(1, dtype=np.int64)))


def agree(sums, job, pieces=PIECES):
    """Only rounding parts them. One wrong step of one path moves a sum by far more than this."""
    wanted = np.array([job.run(*piece) for piece in pieces])
    return np.allclose(sums, wanted, rtol=1e-6, atol=1e-8, equal_nan=True)
