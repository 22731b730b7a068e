"""Other pricers, each as a function of (model, steps, paths) that prices a put struck at 100."""

import math

import numpy as np
import QuantLib as ql
from finmc.calc.option import opt_price_mc
from finmc.models.heston import HestonMC

from cirheston_cli import Model
from tests.support.engines import pyfeng_model
from tests.support.models import quantlib_process, quantlib_terms

# The NumPy pricers are fastest on arrays of about this many paths, which fit the cache.
BATCH = 8192


def finmc_put(m: Model, steps: int, paths: int) -> float:
    """Partial truncation. It is antithetic, and so draws half the normals."""
    forwards = np.array([[0, m.s0], [m.T, m.parameters.forward]])
    assets = {"USD": ("ZERO_RATES", np.array([[m.T, m.mu]])), "S": ("FORWARDS", forwards)}
    heston = {"ASSET": "S", "INITIAL_VAR": m.v0, "LONG_VAR": m.theta, "VOL_OF_VOL": m.sigma}
    heston |= {"MEANREV": m.kappa, "CORRELATION": m.rho}

    def batch(seed: int) -> float:
        size = {"PATHS": BATCH, "TIMESTEP": m.T / steps, "SEED": seed}
        model = HestonMC({"MC": size, "BASE": "USD", "ASSETS": assets, "HESTON": heston})
        return opt_price_mc(100, m.T, "Put", "S", model)

    return float(np.mean([batch(seed) for seed in range(math.ceil(paths / BATCH))]))


def pyfeng_put(m: Model, steps: int, paths: int, sampler: str = "QE-M") -> float:
    """It steps v alone, with Black's formula for the rest. Its normals are antithetic."""

    def batch(seed: int) -> float:
        model = pyfeng_model(m, sampler)
        model.configure(n_path=BATCH, dt=m.T / steps, rn_seed=seed + 1)
        return model.price(100, m.s0, m.T, cp=-1)

    return float(np.mean([batch(seed) for seed in range(math.ceil(paths / BATCH))]))


def quantlib_put(discretisation: str, m: Model, steps: int, paths: int) -> float:
    option = ql.VanillaOption(*quantlib_terms(m, 100, ql.Option.Put))
    size = {"timeSteps": steps, "requiredSamples": paths, "seed": 1}
    process = quantlib_process(m, discretisation)
    option.setPricingEngine(ql.MCEuropeanHestonEngine(process, "pseudorandom", **size))
    return option.NPV()
