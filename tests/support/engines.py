"""Samplers that draw their own numbers."""

import numpy as np

_PYFENG_SCHEMES = {"chi-square": 2, "gamma": 3, "QE-M": 4}


def pyfeng_model(m, sampler):
    import pyfeng

    numbers = {"vov": m.sigma, "mr": m.kappa, "rho": m.rho, "theta": m.theta}
    numbers |= {"intr": m.mu, "divr": m.dividend}
    if sampler == "poisson":
        return pyfeng.HestonMcChoiKwok2023PoisTd(m.v0, **numbers)
    model = pyfeng.HestonMcAndersen2008(m.v0, **numbers)
    model.scheme = _PYFENG_SCHEMES[sampler]
    return model


def euler_engine(slip=None, with_v=True):
    """FTE as a `simulate`, with the price's normal first. It may have one of the usual slips."""

    def simulate(m, steps, paths, seed):
        rng = np.random.default_rng({"fixed seed": 7, "no seed": None}.get(slip, seed))
        h = m.T / steps
        rho = {"rho flipped": -m.rho, "rho dropped": 0}.get(slip, m.rho)
        rho_bar = 1 - rho**2 if slip == "no root in rho_bar" else np.sqrt(1 - rho**2)
        sigma = m.sigma**2 if slip == "sigma squared" else m.sigma
        r = m.mu * (slip != "no rate") - m.dividend * (slip != "no dividend")
        v, x = np.empty((2, steps + 1, paths))
        u = v[0] = m.v0**2 if slip == "v0 as a volatility" else m.v0
        x[0] = np.log(m.s0)
        for k in range(steps):
            if slip != "one draw for two steps" or k % 2 == 0:
                z, other = rng.standard_normal((2, paths))
            if slip == "antithetic":
                z, other = (np.append(a[: paths // 2], -a[: paths // 2]) for a in (z, other))
            elif slip == "two values":
                z, other = np.sign(z), np.sign(other)
            elif slip == "a normal twice":
                other = z
            w = np.sqrt(h) * (rho * z + rho_bar * other)
            root = v[k] if slip == "no root of v" else np.sqrt(v[k])
            taming = 1 + np.sqrt(h) * (1 + v[k]) if slip == "tamed" else 1
            u = u + (m.kappa * (m.theta - v[k]) * h + sigma * root * w) / taming
            if slip == "Milstein without -h":
                u += sigma**2 / 4 * w**2
            u = {"capped": np.minimum(u, 0.15), "stuck": np.where(v[k] > 0, u, 0)}.get(slip, u)
            v[k + 1] = np.maximum(u, 0)
            used = v[k + 1] if slip == "v from the end" else v[k]
            x[k + 1] = x[k] + (r - used / 2 * (slip != "no -v/2")) * h + np.sqrt(used * h) * z
            if slip == "Euler on s":
                x[k + 1] = x[k] + np.log(np.abs(1 + r * h + np.sqrt(used * h) * z))
        s = np.exp(x).astype(np.float32 if slip == "float32" else float)
        return (s.T, v.T) if with_v else s.T

    return simulate
