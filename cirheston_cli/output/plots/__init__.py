"""Figures. Each module describes its panels; `page` lays them out and saves them."""

import os
import sys
from contextlib import suppress


def _import_matplotlib() -> None:
    """Its import fails if MPLBACKEND names a backend that is not installed.

    That happens to any command that is started from a notebook in another environment. No figure
    here needs a backend, so the name is set afterwards, for the user's own figures, if it is valid.
    """
    if "matplotlib" in sys.modules or "MPLBACKEND" not in os.environ:
        return
    backend = os.environ.pop("MPLBACKEND")
    try:
        import matplotlib
    finally:
        os.environ["MPLBACKEND"] = backend
    with suppress(ValueError):
        matplotlib.rcParams["backend"] = backend


_import_matplotlib()
