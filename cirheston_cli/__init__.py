"""How wrong is a CIR or Heston discretisation, and how fast does that error fall?"""

import lazy_loader

__version__ = "1.3.0"

# The public names are listed in __init__.pyi. Each loads on first use, so that `cirheston --help`
# does not wait for numba and pandas.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
