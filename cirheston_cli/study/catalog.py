"""The models, studies and plugins that ship with the package."""

import os
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the folder inside the package, and a checkout beside it.
_IN_A_WHEEL, _IN_A_CHECKOUT = _PACKAGE / "configs", _PACKAGE.parent / "configs"
CONFIGS = _IN_A_WHEEL if _IN_A_WHEEL.is_dir() else _IN_A_CHECKOUT

# Unlike Path.exists, this takes text that is no possible path at all.
exists = os.path.exists


def built_in(kind: str) -> dict[str, Path]:
    """The files of `models`, `studies`, `plugins` or `payoffs`, by name."""
    return {path.stem: path for path in sorted((CONFIGS / kind).glob("*.*"))}
