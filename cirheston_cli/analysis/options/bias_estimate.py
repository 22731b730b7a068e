"""The one way from evidence to a bias, which `bias`, `advise` and `price` all take."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cirheston_cli.analysis.quadrature.check import CONTRADICTED, Witness
from cirheston_cli.analysis.quadrature.record import Entry
from cirheston_cli.contracts.payoff_range import PayoffRange, unseen

QUADRATURE, SAMPLED, REFERENCE, EXTRAPOLATED = "quadrature", "sampled", "reference", "extrapolated"


class Bias(NamedTuple):
    value: float
    noise: float  # the standard error of sampling
    systematic_error: float  # for the errors that more paths would not remove
    method: str
    paths: int = 0
    note: str = ""
    unseen: float = 0.0  # for what no path saw; it falls like 1 / paths

    @property
    def sampling_error(self) -> float:
        return math.hypot(self.noise, self.unseen)

    @property
    def stderr(self) -> float:
        return math.hypot(self.sampling_error, self.systematic_error)


class Sampled(NamedTuple):
    """One sample's estimate of a bias."""

    value: float
    noise: float
    systematic_error: float
    paths: int
    telling_paths: float = math.inf


class Exact(NamedTuple):
    """What a contract with an exact price has on a grid."""

    quadrature: Entry
    price: Witness  # the sampled price less the exact one
    telling_paths: float


def estimate_bias(extent: PayoffRange, exact: Exact | None, compared: Sequence[Sampled]) -> Bias:
    """By quadrature if the sampled price bears it out, and otherwise from all the samples.

    `compared` are the independent samples that set the grid against the reference.
    """
    samples, method, note = list(compared), REFERENCE, ""
    if exact:
        entry, price = exact.quadrature, exact.price
        if not isinstance(entry, str) and not price.contradicts(*entry):
            return Bias(entry[0], 0.0, entry[1], QUADRATURE)
        method = SAMPLED
        note = f"no quadrature, since {entry if isinstance(entry, str) else CONTRADICTED}"
        if price.may_fall_short:
            note += "; a call's sample may miss its tail"
        samples.append(Sampled(price.value, price.stderr, 0.0, price.paths, exact.telling_paths))
    if not samples:
        return Bias(math.nan, math.nan, math.nan, method, note="the run is unfinished")
    total = pooled(samples, extent)
    missed = unseen(extent.rare_amount(total.telling_paths), total.paths)
    return Bias(total.value, total.noise, total.systematic_error, method, total.paths, note, missed)


def pooled(samples: Sequence[Sampled], extent: PayoffRange) -> Sampled:
    """Independent samples, weighted by their precision. Their allowances do not average out."""
    value, noise, systematic_error, paths, telling = np.array(samples, dtype=float).T
    # A sample that missed a rare event looks the most precise, so then only its size counts.
    may_have_missed = extent.rare_amount(telling.min()) > 0 or not (noise > 1e-100).all()
    weights = paths if may_have_missed else noise**-2.0
    weights = weights / weights.sum()
    return Sampled(
        value=float(weights @ value),
        noise=math.sqrt(weights**2 @ noise**2),
        systematic_error=float(weights @ systematic_error),
        paths=int(paths.sum()),
        telling_paths=float(telling.sum()),
    )
