"""How a scheme is drawn and labelled. It has one colour and one marker in every figure."""

import functools
import itertools
import math
import zlib
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from matplotlib.colors import to_hex, to_rgb
from matplotlib.lines import Line2D

from cirheston_cli.core.tile import Floats
from cirheston_cli.display.figures.page import THEORY
from cirheston_cli.display.wording import Row

Choice = TypeVar("Choice")
Marker = str | tuple[int, int, int]

# These colours are Okabe and Ito's and Paul Tol's, which colour-blind readers can tell apart.
BLUE, VERMILION, GREEN, PINK, BLACK = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#000000"
_ORANGE, _SKY, _INDIGO, _WINE, _OLIVE = "#E69F00", "#56B4E9", "#332288", "#882255", "#999933"
_LOOKS = {
    "SE": (BLUE, "o"),
    "AE": (VERMILION, "s"),
    "FTE": (GREEN, "^"),
    "PTE": (PINK, "v"),
    "HM": (BLACK, "D"),
    "QE": (_ORANGE, "p"),
    "QE-M": (_INDIGO, "d"),
    "truncated-milstein": (_SKY, "h"),
    "implicit-sqrt": (_WINE, "<"),
    "implicit-milstein": (_OLIVE, ">"),
    "foster": ("#AA4499", "*"),
    "ivi": ("#EE7733", "o"),
    "exact-variance": ("#CC6677", "s"),
    "poisson": ("#33BBEE", "v"),
    "alfonsi2": ("#997700", "D"),
    "euler-id-sym-pos": (BLUE, "<"),
    "euler-id-pos-sym": (VERMILION, ">"),
    "euler-id-sym-sym": ("#777777", "s"),
}
# A pairing has the marker of its log-price step, and a shade of its scheme's colour: a mixture with
# this share of a grey from 0, which is black, to 1.
_LOOKS_OF_STEPS = {
    "ijk": ("X", 0.5, 0.1),
    "trapezoid": ("P", 0.4, 0.95),
    "lookahead": ("*", 0.3, 0.5),
}
# Any other name gets one of these by its hash. No built-in scheme has these colours or these
# markers, which are stars with so many points, turned by so many degrees.
_OTHER_COLOURS = ("#CC3311", "#117733", "#7F3C8D", "#8C564B", "#0099BB", "#EE3377", "#555555")
_OTHER_MARKERS: tuple[Marker, ...] = ((4, 1, 0), (3, 1, 0), (6, 1, 0), (4, 1, 45), (3, 1, 180))
# With more schemes of a user's than that, these follow.
_SPARE_MARKERS: tuple[Marker, ...] = tuple("osDpXP")
# Shapes of one nominal size do not look alike in size.
_SIZES: dict[Marker, float] = {"o": 5.0, "s": 4.0, "D": 3.6, "*": 6.5}
_SIZES |= dict.fromkeys(_OTHER_MARKERS, 7.0)
# One scheme from several sources differs in its dashes.
_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (4, 1, 1, 1)))


REFERENCE: dict[str, Any] = {"color": "0.5", "linewidth": 1.2, "zorder": 1.5, "gid": THEORY}
# The points are joined this faintly, so that the fitted line stands out.
JOINING: dict[str, Any] = {"linewidth": 0.35}


def style(name: str, names: Sequence[str]) -> dict[str, Any]:
    """`names` are all that share the figure. They matter only if two would look alike."""
    scheme = _without_its_source(name)
    colour, marker = _looks(tuple(names))[scheme]
    place = [other for other in names if _without_its_source(other) == scheme].index(name)
    return {
        "color": colour,
        "linestyle": _DASHES[place % len(_DASHES)],
        "marker": marker,
        "markersize": _SIZES.get(marker, 4.6) * (0.6 if place % 2 else 1),
        "markerfacecolor": "none",
        "markeredgewidth": 0.7,
    }


def _without_its_source(name: str) -> str:
    scheme, bracket, _ = name.rpartition(" (")
    return scheme if bracket and name.endswith(")") else name


@functools.lru_cache(maxsize=16)
def _looks(names: tuple[str, ...]) -> dict[str, tuple[str, Marker]]:
    """A user's scheme gets a marker that no other line has, and so stands out in grey too."""
    schemes = sorted(set(map(_without_its_source, names)))
    looks: dict[str, tuple[str, Marker]] = {
        scheme: look for scheme in schemes if (look := _built_in_look(scheme))
    }
    for scheme in [scheme for scheme in schemes if scheme not in looks]:
        colours, markers = _liked_by(scheme)
        taken = list(looks.values())
        looks[scheme] = min(
            itertools.product(colours, markers),
            key=lambda look: (
                look in taken,
                sum(marker == look[1] for _, marker in taken),
                sum(colour == look[0] for colour, _ in taken),
            ),
        )
    return looks


def _liked_by(scheme: str) -> tuple[list[str], list[Marker]]:
    """Its choices in their order. A pairing first takes the colour least like its scheme's."""
    variance, _, step = scheme.partition("+")
    first = zlib.crc32(variance.casefold().encode())
    colours = _from(first, _OTHER_COLOURS)
    if step:
        own = to_rgb(colours[0])
        colours.sort(key=lambda colour: -math.dist(to_rgb(colour), own))
    return colours, [*_from(first + bool(step), _OTHER_MARKERS), *_SPARE_MARKERS]


def _from(first: int, choices: Sequence[Choice]) -> list[Choice]:
    return [choices[(first + at) % len(choices)] for at in range(len(choices))]


def _built_in_look(scheme: str) -> tuple[str, str] | None:
    variance, _, step = scheme.partition("+")
    if variance not in _LOOKS or step not in _LOOKS_OF_STEPS:
        return _LOOKS.get(scheme)
    marker, share, grey = _LOOKS_OF_STEPS[step]
    red, green, blue = ((1 - share) * part + share * grey for part in to_rgb(_LOOKS[variance][0]))
    return to_hex((red, green, blue)), marker


def column(rows: Sequence[Row], name: str) -> Floats:
    return np.array([row[name] for row in rows], dtype=float)


def key(label: str, **look: Any) -> tuple[Line2D, str]:
    """An entry of the legend that explains a mark, and stands for no line."""
    return Line2D([], [], linestyle="none", color="0.3", markersize=4.5, **look), label
