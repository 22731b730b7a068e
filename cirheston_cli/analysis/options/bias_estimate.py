"""The one way from evidence to a bias, which `bias`, `advise` and `price` all take."""

import math
from collections.abc import Sequence
from enum import auto
from typing import NamedTuple

import numpy as np

from cirheston_cli.analysis.quadrature.check import CHECK_STDERRS, SampledMean
from cirheston_cli.analysis.quadrature.objections import Objection
from cirheston_cli.analysis.quadrature.record import Entry, Integrated
from cirheston_cli.contracts.payoff_range import PayoffRange, unseen
from cirheston_cli.remarks import General, Remarks, Status, among

QUADRATURE, SAMPLED, REFERENCE, EXTRAPOLATED = "quadrature", "sampled", "reference", "extrapolated"


class OfABias(Status):
    NO_QUADRATURE, CONTROLLED, HEAVY_TAILS = auto(), auto(), auto()
    # The first says which of the difference and the bias may as well be zero.
    WITHIN_NOISE, WITHIN_ITS_ERROR = auto(), auto()


class Bias(NamedTuple):
    value: float
    # This is the standard error of sampling.
    noise: float
    # More paths would not reduce this error.
    systematic_error: float
    method: str
    paths: int = 0
    remarks: Remarks = ()
    # This error allows for rare outcomes that no path had. It falls like 1 / paths.
    unseen: float = 0.0

    @property
    def objection(self) -> Status | None:
        """For a contract with an exact price, why the bias is not by quadrature."""
        found = among(self.remarks, OfABias.NO_QUADRATURE)
        return found[0].details[0].status if found else None

    @property
    def is_unknown(self) -> bool:
        """No sample can bound it, though the scheme has not diverged."""
        return self.systematic_error == math.inf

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
    # So many of its paths, in effect, pay something other than the usual amount.
    informative_paths: float = math.inf


class Controlled(NamedTuple):
    """A built-in scheme's bias by quadrature, plus a sample of the difference from that scheme."""

    scheme: str
    sampled: Sampled


class Exact(NamedTuple):
    """The evidence on one grid for a contract that has an exact price."""

    quadrature: Entry
    # This is the sampled price less the exact one.
    sampled: SampledMean
    informative_paths: float
    # If this is set, the same paths are also in a comparison, which tells the bias far better.
    is_compared: bool = False
    controlled: Controlled | None = None


def estimate_bias(
    payoff_range: PayoffRange,
    exact: Exact | None,
    compared: Sequence[Sampled],
    has_heavy_tails: bool = False,
) -> Bias:
    """By quadrature if the sampled price bears it out, and otherwise from all the samples.

    `compared` are the independent samples that set the grid against the reference.
    """
    samples, method, remarks = list(compared), REFERENCE, Remarks()
    if exact:
        entry = exact.quadrature
        if isinstance(entry, Integrated):
            if not exact.sampled.contradicts(*entry):
                return Bias(entry.bias, 0.0, entry.error, QUADRATURE)
            entry = Objection.CONTRADICTED()
        remarks += (OfABias.NO_QUADRATURE(entry),)
    if has_heavy_tails:
        remarks += (OfABias.HEAVY_TAILS(),)
        return Bias(math.nan, 0.0, math.inf, SAMPLED if exact else REFERENCE, remarks=remarks)
    if exact and not exact.is_compared:
        method, own = SAMPLED, exact.sampled
        samples.append(Sampled(own.value, own.stderr, 0.0, own.paths, exact.informative_paths))
    if exact and exact.controlled:
        # That quadrature is checked by the scheme's own sample, as any other is.
        value, noise, systematic_error, *_ = sampled = exact.controlled.sampled
        if not exact.sampled.contradicts(value, CHECK_STDERRS * noise + 2 * systematic_error):
            remarks += (OfABias.CONTROLLED(exact.controlled.scheme),)
            samples.append(sampled)
    if not samples:
        return Bias(math.nan, math.nan, math.nan, method, remarks=(General.UNFINISHED(),))
    total = pooled(samples, payoff_range)
    missed = unseen(payoff_range.rare_amount(total.informative_paths), total.paths)
    return Bias(
        total.value, total.noise, total.systematic_error, method, total.paths, remarks, missed
    )


def pooled(samples: Sequence[Sampled], payoff_range: PayoffRange) -> Sampled:
    """Independent samples, weighted by their precision. Systematic errors do not average out."""
    value, noise, systematic_error, paths, informative = np.array(samples, dtype=float).T
    # A sample that missed a rare event looks the most precise, so then only its size counts.
    may_have_missed = payoff_range.rare_amount(informative.min()) > 0 or not (noise > 1e-100).all()
    weights = paths if may_have_missed else noise**-2.0
    weights = weights / weights.sum()
    return Sampled(
        value=float(weights @ value),
        noise=math.sqrt(weights**2 @ noise**2),
        systematic_error=float(weights @ systematic_error),
        paths=int(paths.sum()),
        informative_paths=float(informative.sum()),
    )
