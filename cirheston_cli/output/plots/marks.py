"""What the kinds of figure share: line styles, legend labels and log-log axes."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from cirheston_cli.analysis.flaws import INCONSISTENT
from cirheston_cli.core.tile import Floats
from cirheston_cli.output import wording
from cirheston_cli.output.wording import Row

# Okabe and Ito's colours. The shapes are hollow and shrink, so that lines which coincide
# nest inside each other, and differ in grey too.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#000000", "#E69F00", "#56B4E9")
_MARKERS = (
    ("o", 7.5),
    ("s", 5.2),
    ("^", 4.6),
    ("x", 3.6),
    ("+", 3.6),
    ("D", 4.4),
    ("v", 4.6),
    ("p", 5),
)
_DASHES = ("-", (0, (5, 2)), (0, (1, 1.5)), (0, (5, 1.5, 1, 1.5)), (0, (2.5, 2.5)))

REFERENCE: dict[str, Any] = {"color": "0.45", "linewidth": 1.4, "zorder": 1.5}


def style(scheme: str, schemes: Sequence[str]) -> dict[str, Any]:
    index = schemes.index(scheme)
    marker, size = _MARKERS[index % len(_MARKERS)]
    return {
        "color": _COLOURS[index % len(_COLOURS)],
        "linestyle": _DASHES[index % len(_DASHES)],
        "marker": marker,
        "markersize": size,
        "markerfacecolor": "none",
        "markeredgewidth": 0.7,
    }


def column(rows: Sequence[Row], name: str) -> Floats:
    return np.array([row[name] for row in rows], dtype=float)


def rate_label(fit: Row, decimals: int, word: str = "") -> str:
    rate = "no rate" if math.isnan(fit["rate"]) else f"{word}{wording.rate(fit, decimals)}"
    proof = "no order listed" if math.isnan(fit["proved"]) else f"proved {wording.proved(fit)}"
    return f"{fit['scheme']}: {rate}{flaw_mark(fit) or f', {proof}'}" if fit["scheme"] else rate


def flaw_mark(row: Row) -> str:
    return ", WRONG LIMIT" * (INCONSISTENT in row["note"])


def log_log(axes: Axes, steps: Floats, label: str) -> None:
    doubling = np.all(np.log2(steps) % 1 == 0)
    axes.set_xscale("log", base=2 if doubling else 10)
    axes.set_yscale("log")
    axes.set_xlim(steps.min() / 1.5, steps.max() * 1.5)
    axes.set_xlabel("steps N")
    axes.set_ylabel(label)


def say_empty(axes: Axes, reason: str) -> None:
    axes.set_yscale("linear")
    axes.set_yticks([])
    axes.text(0.5, 0.5, reason, transform=axes.transAxes, ha="center", va="center")


def varied_axis(axes: Axes, rows: list[Row]) -> None:
    varied, value = rows[0]["varied"], column(rows, "value")
    axes.set_xlabel("Feller index ν" if varied == "feller" else varied)
    if value.min() > 0 and value.max() / value.min() >= 10:
        axes.set_xscale("log")
