"""The schemes that an engine is compared with, and what a reviewer must know of each."""

from typing import NamedTuple

from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.schemes import SCHEMES


class Known(NamedTuple):
    meaning: str
    source: str


_LORD = "Lord, Koekkoek and van Dijk (2010), doi:10.1080/14697680802392496"
_ANDERSEN = "Andersen (2008), doi:10.21314/JCF.2008.189"

# The three Euler schemes without a name are left out, since we know of no engine that has one.
KNOWN = {
    "FTE": Known(
        "Full truncation Euler. The variance may go below zero, and counts as zero in both its "
        "drift and its noise.",
        _LORD,
    ),
    "PTE": Known(
        "Partial truncation Euler. The variance may go below zero, and counts as zero in its "
        "noise, but not in its drift.",
        _LORD,
    ),
    "AE": Known("Absorbed Euler. A variance below zero is replaced by zero.", _LORD),
    "SE": Known(
        "Symmetrised Euler, or reflection. A variance below zero has its sign changed.",
        _LORD,
    ),
    "HM": Known(
        "Higham and Mao's Euler scheme. The variance may go below zero, and its noise takes the "
        "absolute value.",
        _LORD,
    ),
    "QE": Known(
        "Quadratic-exponential. The next variance has the exact mean and variance, and is a "
        "squared normal, or else zero or exponential.",
        _ANDERSEN,
    ),
    "QE-M": Known("QE with a drift that makes the discounted price a martingale.", _ANDERSEN),
    "truncated-milstein": Known(
        "Milstein's step for the variance, cut off so that it stays at or above zero.",
        "Hefter and Herzwurm (2018), arXiv:1608.00410",
    ),
    "implicit-milstein": Known(
        "Milstein's step for the variance, with the drift taken at the end of the step.",
        "Kahl and Jäckel (2006), doi:10.1080/14697680600841108",
    ),
    "implicit-sqrt": Known(
        "Euler's step for the root of the variance, with the drift taken at the end of the step.",
        "Alfonsi (2005), Monte Carlo Methods and Applications 11(4)",
    ),
    "foster": Known(
        "A splitting of the variance's step that also uses the Lévy area.",
        "Foster, dos Reis and Strange, arXiv:2210.17543",
    ),
    "ivi": Known(
        "It draws the step's integrated variance from an inverse Gaussian law.",
        "Abi Jaber, arXiv:2412.11264",
    ),
    "exact-variance": Known(
        "It draws the variance from its exact law, and integrates it by the trapezoid rule.",
        "The model's own transition law",
    ),
    "poisson": Known(
        "It draws the variance from its exact law, and takes the conditional mean of its integral.",
        "Choi and Kwok, arXiv:2301.02800",
    ),
    "alfonsi2": Known(
        "A second-order scheme, whose variance moves to one of three values.",
        "Alfonsi (2010), doi:10.1090/S0025-5718-09-02252-2",
    ),
}


def known_for(m: Parameters) -> list[str]:
    return [name for name in KNOWN if not SCHEMES[name].undefined(m)]
