from .api.engines import verify as verify
from .api.one_model import european_price as european_price
from .api.one_model import scheme_price as scheme_price
from .api.one_model import solve as solve
from .api.rates import fit_laws as fit_laws
from .api.rates import fit_rates as fit_rates
from .api.rates import local_slopes as local_slopes
from .api.studies import advise as advise
from .api.studies import minimal_error as minimal_error
from .api.studies import open_run as open_run
from .api.studies import option_bias as option_bias
from .api.studies import price as price
from .api.studies import run as run
from .api.studies import simulate as simulate
from .core.parameters import Parameters as Parameters
from .problems import InputError as InputError
from .problems import RunError as RunError
from .runner.results import Results as Results
from .study.model import Model as Model
from .study.plugins.plugin import load_plugin as load_plugin
from .study.plugins.plugin import make_payoff as make_payoff
from .study.plugins.plugin import make_scheme as make_scheme
from .study.study import Study as Study
from .study.study_file import load_study as load_study

__version__: str
