"""The paper's study as a JAX user would write it for speed: nested scans, with a fused core."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from cirheston_cli import Study

jax.config.update("jax_enable_x64", True)

# The finest so many levels are unrolled, so that XLA fuses their steps into a few kernels.
UNROLLED = 4
_FIXES = {1.0: lambda u: u, 0.0: lambda u: jnp.maximum(u, 0), -1.0: jnp.abs}


def compiled(study: Study, unrolled: int = UNROLLED) -> Callable[[], np.ndarray]:
    """A function that gives the terminal errors as [model, scheme, (v, x), level]. T must be 1."""
    names = "v0", "kappa", "theta", "sigma", "rho", "rho_bar", "mu"
    v0, kappa, theta, sigma, rho, rho_bar, mu = (
        jnp.array([[getattr(model.parameters, name)] for model in study.models]) for name in names
    )
    fixes = [[_FIXES[f] for f in scheme.fixes] for scheme in study.schemes]
    finest = study.levels[1] + 1

    def step(grid: list, dW: jax.Array, dB: jax.Array, h: float) -> list:
        stepped = []
        for (u, x), (f1, f2, f3) in zip(grid, fixes, strict=True):
            root = jnp.sqrt(f3(u))
            u_next = f1(u) + kappa * h * (theta - f2(u)) + sigma * dW * root
            stepped.append((u_next, x + (mu - f3(u) / 2) * h + root * (rho * dW + rho_bar * dB)))
        return stepped

    def span(level: int, grids: list, key: jax.Array) -> tuple[list, jax.Array]:
        """One step of this level, and all finer ones within it. It gives the step's increments."""
        if level == finest - unrolled:
            noise = jax.random.normal(key, (2**unrolled, 2, study.paths)) * 2 ** (-finest / 2)
            # Without the barrier, XLA would draw the normals again for each model.
            noise, grids = list(jax.lax.optimization_barrier(noise)), list(grids)
            for depth in range(unrolled, 0, -1):
                for dW, dB in noise:
                    grids[depth] = step(grids[depth], dW, dB, 2.0 ** -(level + depth))
                noise = [a + b for a, b in zip(noise[::2], noise[1::2], strict=True)]
            finer, total = grids[1:], noise[0]
        else:
            halves = jax.random.split(key)
            finer, both = jax.lax.scan(lambda *given: span(level + 1, *given), grids[1:], halves)
            total = both.sum(axis=0)
        return [step(grids[0], *total, 2.0**-level), *finer], total

    @jax.jit
    def errors(key: jax.Array) -> jax.Array:
        zeros = jnp.zeros((len(study.models), study.paths))
        start = [[(v0 + zeros, zeros)] * len(fixes)] * (finest + 1)
        grids, _ = span(0, start, key)
        ends = jnp.array(
            [[(f[2](u), x) for (u, x), f in zip(grid, fixes, strict=True)] for grid in grids]
        )[study.levels[0] :]
        return jnp.abs(ends[1:] - ends[:-1]).mean(axis=-1).transpose(3, 1, 2, 0)

    return lambda: np.asarray(errors(jax.random.key(study.seed)))
