"""How wrong is a CIR or Heston discretisation, and how fast does that error fall?"""

__version__ = "1.2.0"

TYPE_CHECKING = False
if TYPE_CHECKING:
    from cirheston_cli.analysis.strong.rates import fit_rates, local_slopes
    from cirheston_cli.api import advise, simulate
    from cirheston_cli.api.one_model import european_price, scheme_price, solve
    from cirheston_cli.api.studies import open_run, option_bias
    from cirheston_cli.core.parameters import Parameters
    from cirheston_cli.kinds import price
    from cirheston_cli.kinds.results import Results
    from cirheston_cli.problems import InputError, RunError
    from cirheston_cli.study import run
    from cirheston_cli.study.model import Model
    from cirheston_cli.study.plugin import load_plugin, make_payoff, make_scheme
    from cirheston_cli.study.study import Study
    from cirheston_cli.study.study_file import load_study

__all__ = [
    "InputError",
    "Model",
    "Parameters",
    "Results",
    "RunError",
    "Study",
    "advise",
    "european_price",
    "fit_rates",
    "load_plugin",
    "load_study",
    "local_slopes",
    "make_payoff",
    "make_scheme",
    "open_run",
    "option_bias",
    "price",
    "run",
    "scheme_price",
    "simulate",
    "solve",
]

# Names load on first use, so that `cirheston --help` does not wait for numba and pandas.
_HOMES = {
    "InputError": "problems",
    "Model": "study.model",
    "Parameters": "core.parameters",
    "Results": "kinds.results",
    "RunError": "problems",
    "Study": "study.study",
    "fit_rates": "analysis.strong.rates",
    "load_plugin": "study.plugin",
    "load_study": "study.study_file",
    "local_slopes": "analysis.strong.rates",
    "make_payoff": "study.plugin",
    "make_scheme": "study.plugin",
}

if not TYPE_CHECKING:  # or a type checker would accept any misspelt name

    def __getattr__(name: str) -> object:
        from importlib import import_module

        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
