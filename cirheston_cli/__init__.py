"""How wrong is a CIR or Heston discretisation, and how fast does that error fall?"""

from importlib import import_module

__version__ = "1.0.0"

TYPE_CHECKING = False
if TYPE_CHECKING:
    from cirheston_cli.analysis.rates import fit_rates, local_slopes
    from cirheston_cli.api import european_price, option_bias, simulate, solve
    from cirheston_cli.core.parameters import Parameters
    from cirheston_cli.problems import InputError, RunError
    from cirheston_cli.study.model import Model
    from cirheston_cli.study.plugin import load_plugin
    from cirheston_cli.study.study import Study
    from cirheston_cli.study.study_file import load_study

__all__ = [
    "InputError",
    "Model",
    "Parameters",
    "RunError",
    "Study",
    "european_price",
    "fit_rates",
    "load_plugin",
    "load_study",
    "local_slopes",
    "option_bias",
    "simulate",
    "solve",
]

# Names load on first use, so that `cirheston --help` does not wait for numba and pandas.
_HOMES = {
    "InputError": "problems",
    "Model": "study.model",
    "Parameters": "core.parameters",
    "RunError": "problems",
    "Study": "study.study",
    "fit_rates": "analysis.rates",
    "load_plugin": "study.plugin",
    "load_study": "study.study_file",
    "local_slopes": "analysis.rates",
}


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES.get(name, 'api')}"), name)
