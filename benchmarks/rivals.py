"""Other ways to take the same steps. Each trial gives seconds a step."""

import importlib.util
import math
from typing import Any

import numpy as np
import QuantLib as ql

from benchmarks import numpy_script
from benchmarks.timing import Trial, per
from cirheston_cli import Model, Study
from cirheston_cli.study.plan import Plan
from tests.support.models import quantlib_process, quantlib_terms

_STEPS = 1024


def numpy_trial(study: Study, cores: int) -> Trial:
    """It counts the steps that the product takes for the same table, so times compare directly."""
    models = np.array([[m.v0, m.kappa, m.theta, m.sigma, m.rho, m.mu] for m in study.models])
    levels = range(study.levels[0], study.levels[1] + 1)
    steps = cores * numpy_script.CHUNK * Plan(study).job.steps_per_path
    return per(steps, lambda: numpy_script.errors(models, levels, cores))


def quantlib_trial(m: Model, discretisation: str) -> Trial:
    """A European put by QuantLib's Monte Carlo engine, which uses one core."""
    paths, process = 2000, quantlib_process(m, discretisation)

    def price() -> None:
        option = ql.VanillaOption(*quantlib_terms(m, m.s0, ql.Option.Put))
        size = {"timeSteps": _STEPS, "requiredSamples": paths, "seed": 1}
        option.setPricingEngine(ql.MCEuropeanHestonEngine(process, "pseudorandom", **size))
        option.NPV()

    return per(paths * _STEPS, price)


def jax_trial(m: Model) -> Trial | None:
    """FTE as a compiled scan in float64, if JAX is installed."""
    if importlib.util.find_spec("jax") is None:
        return None
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    paths, h = 8192, m.T / _STEPS

    def step(state: Any, key: Any) -> Any:
        (u, x), (w, b) = state, math.sqrt(h) * jax.random.normal(key, (2, paths))
        v = jnp.maximum(u, 0)
        u += m.kappa * (m.theta - v) * h + m.sigma * jnp.sqrt(v) * w
        x += (m.mu - v / 2) * h + jnp.sqrt(v) * (m.rho * w + math.sqrt(1 - m.rho**2) * b)
        return (u, x), None

    start = jnp.full(paths, m.v0), jnp.zeros(paths)
    scan = jax.jit(lambda key: jax.lax.scan(step, start, jax.random.split(key, _STEPS))[0])
    trial = per(paths * _STEPS, lambda: jax.block_until_ready(scan(jax.random.key(1))))
    trial()  # compiles
    return trial
