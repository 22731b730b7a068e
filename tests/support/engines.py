"""Samplers that draw their own numbers."""

import functools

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


def pyfeng_engine(sampler):
    def simulate(m, steps, paths, seed):
        model, h = pyfeng_model(m, sampler).configure(n_path=paths, rn_seed=seed), m.T / steps
        v, x = [np.full(paths, m.v0)], [np.full(paths, np.log(m.s0))]
        for _ in range(steps):
            v_next, mean, _ = model.cond_states_step(h, v[-1])
            x.append(x[-1] + model.draw_log_return(h, v[-1], v_next, mean))
            v.append(v_next)
        return np.exp(x), np.array(v)

    return simulate


def quantlib_engine(discretisation):
    def simulate(m, steps, paths, seed):
        import QuantLib as ql

        rate, dividend = (
            ql.YieldTermStructureHandle(
                ql.FlatForward(0, ql.NullCalendar(), r, ql.Actual365Fixed())
            )
            for r in (m.mu, m.dividend)
        )
        numbers = m.v0, m.kappa, m.theta, m.sigma, m.rho, getattr(ql.HestonProcess, discretisation)
        process = ql.HestonProcess(rate, dividend, ql.QuoteHandle(ql.SimpleQuote(m.s0)), *numbers)
        uniforms = ql.UniformRandomSequenceGenerator(2 * steps, ql.UniformRandomGenerator(seed))
        normals = ql.GaussianRandomSequenceGenerator(uniforms)
        generator = ql.GaussianMultiPathGenerator(process, ql.TimeGrid(m.T, steps), normals)
        s, v = np.empty((2, paths, steps + 1))
        for path in range(paths):
            both = generator.next().value()
            s[path], v[path] = list(both[0]), list(both[1])
        return s, v

    return simulate


SLIPS = [
    *("rho flipped", "rho dropped", "no root in rho_bar", "a normal twice", "v0 as a volatility"),
    *("sigma squared", "no root of v", "no -v/2", "no rate", "v from the end", "no dividend"),
    *("Milstein without -h", "capped", "stuck", "one draw for two steps"),
]
ODDITIES = [
    *(None, "antithetic", "antithetic side by side", "Sobol", "matched moments", "float32"),
    *("state before its fix", "no first column", "four steps in one", "fixed seed", "no seed"),
    *("two values", "Euler on s", "Milstein", "tamed", "tiny floor"),
]


@functools.lru_cache(maxsize=3)
def _drawn(steps, paths, seed):
    """`verify` gives one seed to several calls in a row."""
    z = np.random.default_rng(seed).standard_normal((steps, 2, paths))
    z.flags.writeable = False
    return z


def normals(kind, steps, paths, seed):
    """As [step, 2, path]."""
    if kind == "Sobol":
        from scipy.stats import norm, qmc

        sobol = qmc.Sobol(2 * steps, rng=np.random.default_rng(seed))
        points = sobol.random_base2(int(paths - 1).bit_length())[:paths]
        return norm.ppf(np.maximum(points.T, 1e-12)).reshape(steps, 2, paths)
    if kind == "no seed":
        return np.random.default_rng().standard_normal((steps, 2, paths))
    z = _drawn(steps, paths, 7 if kind == "fixed seed" else seed)
    if kind == "antithetic":
        z = np.dstack([z[..., : paths // 2], -z[..., : paths // 2]])
    elif kind == "antithetic side by side":
        z = np.repeat(z[..., ::2], 2, axis=2) * np.resize([1, -1], paths)
    elif kind == "matched moments":
        z = (z - z.mean(axis=2, keepdims=True)) / z.std(axis=2, keepdims=True)
    elif kind == "a normal twice":
        z = z[:, [0, 0]]
    elif kind == "one draw for two steps":
        z = z[np.arange(steps) // 2 * 2]
    return np.sign(z) if kind == "two values" else z


def euler_engine(slip=None, with_v=True):
    """FTE as a `simulate`, with the price's normal first. It may have a slip or an oddity."""

    def simulate(m, steps, paths, seed):
        inner = 4 if slip == "four steps in one" else 1
        steps *= inner
        h = m.T / (steps + (slip == "a step short") - (slip == "a step long" and steps > 1))
        rho = {"rho flipped": -m.rho, "rho dropped": 0}.get(slip, m.rho)
        rho_bar = 1 - rho**2 if slip == "no root in rho_bar" else np.sqrt(1 - rho**2)
        sigma = m.sigma**2 if slip == "sigma squared" else m.sigma
        r = m.mu * (slip != "no rate") - m.dividend * (slip != "no dividend")
        v, x = np.empty((2, steps + 1, paths))
        u = v[0] = m.v0**2 if slip == "v0 as a volatility" else m.v0
        states, x[0] = [v[0]], np.log(m.s0)
        for k, (z, other) in enumerate(normals(slip, steps, paths, seed)):
            w = np.sqrt(h) * rho * z + np.sqrt(h) * rho_bar * other
            root = v[k] if slip == "no root of v" else np.sqrt(v[k])
            change = m.kappa * h * (m.theta - v[k]) + sigma * root * w
            u = u + (change / (1 + np.sqrt(h) * (1 + v[k])) if slip == "tamed" else change)
            if slip in ("Milstein", "Milstein without -h"):
                u += sigma**2 / 4 * (w**2 - h * (slip == "Milstein"))
            if slip == "capped":
                u = np.minimum(u, 0.15)
            elif slip == "stuck":
                u = np.where(v[k] > 0, u, 0)
            elif slip == "back to theta":
                u = np.where(u > 0, u, m.theta)
            elif slip == "state before its fix":
                states.append(u)
            np.maximum(u, 1e-10 * (slip == "tiny floor"), out=v[k + 1])
            used = h * v[k + (slip == "v from the end")]
            move = r * h + np.sqrt(used) * z
            if slip == "Euler on s":
                move = np.log(np.abs(1 + move))
            elif slip != "no -v/2":
                move -= used / 2
            np.add(x[k], move, out=x[k + 1])
        s = np.exp(x, out=x).astype(np.float32 if slip == "float32" else float, copy=False)
        v = np.array(states) if slip == "state before its fix" else v
        shown = slice(int(slip == "no first column"), None, inner)
        return (s[shown].T, v[shown].T) if with_v else s[shown].T

    return simulate


def qe_engine(own_uniform=False, floor=0.0, with_v=True, guard=0.0):
    """Andersen's QE. Near zero it takes its uniform from its normal, or else draws one."""

    def simulate(m, steps, paths, seed):
        from scipy.special import ndtr

        rng, h = np.random.default_rng(seed), m.T / steps
        v, x = np.empty((2, steps + 1, paths))
        v[0], x[0] = m.v0, np.log(m.s0)
        for k in range(steps):
            w, b = rng.standard_normal((2, paths))
            tail = 1 - rng.random(paths) if own_uniform else ndtr(-w)
            mean, variance = m.moments_of_v(h, v[k])
            psi = variance / mean**2 + guard
            twice = 2 / np.minimum(psi, 1.5)
            b2, p = twice - 1 + np.sqrt(twice * (twice - 1)), np.maximum(psi - 1, 0) / (psi + 1)
            exponential = np.maximum(np.log((1 - p) / tail), 0) * mean / (1 - p)
            drawn = np.where(psi <= 1.5, mean / (1 + b2) * (np.sqrt(b2) + w) ** 2, exponential)
            x[k + 1] = x[k] + _trapezoid_move(m, h, v[k], drawn, b)
            v[k + 1] = np.maximum(drawn, floor)
        return (np.exp(x), v) if with_v else np.exp(x)

    return simulate


def exact_engine(m, steps, paths, seed):
    """It rejects numbers, so no two models share their normals."""
    rng, h = np.random.default_rng(seed), m.T / steps
    v, x = np.empty((2, steps + 1, paths))
    v[0], x[0] = m.v0, np.log(m.s0)
    scale = -(m.sigma**2) * np.expm1(-m.kappa * h) / (4 * m.kappa)
    for k in range(steps):
        centre = v[k] * np.exp(-m.kappa * h) / scale
        v[k + 1] = scale * rng.noncentral_chisquare(4 * m.kappa * m.theta / m.sigma**2, centre)
        x[k + 1] = x[k] + _trapezoid_move(m, h, v[k], v[k + 1], rng.standard_normal(paths))
    return np.exp(x), v


def _trapezoid_move(m, h, v, v_next, b):
    integral = h * (v + v_next) / 2
    of_w = (v_next - v - m.kappa * (m.theta * h - integral)) / m.sigma
    drift = (m.mu - m.dividend) * h - integral / 2
    return drift + m.rho * of_w + m.rho_bar * np.sqrt(integral) * b


def skipping_engine(m, steps, paths, seed):
    """FTE with a stream for each path, in which it skips a step's numbers whenever v is zero."""
    streams = np.random.default_rng(seed).standard_normal((2 * steps, 2, paths))
    h, at, lanes = m.T / steps, np.zeros(paths, dtype=int), np.arange(paths)
    v, x = np.empty((2, steps + 1, paths))
    v[0], x[0], u = m.v0, np.log(m.s0), m.v0
    for k in range(steps):
        w, b = np.sqrt(v[k] * h) * streams[at, :, lanes].T
        x[k + 1] = x[k] + (m.mu - m.dividend - v[k] / 2) * h + m.rho * w + m.rho_bar * b
        u = u + m.kappa * (m.theta - v[k]) * h + m.sigma * w
        v[k + 1] = np.maximum(u, 0)
        at += 1 + (v[k + 1] == 0)
    return np.exp(x), v


def with_a_factor(engine, name, factor):
    """The engine with one parameter off."""

    def simulate(m, steps, paths, seed):
        return engine(m._replace(**{name: factor * getattr(m, name)}), steps, paths, seed)

    return simulate


def in_single_precision(scheme, with_v):
    """All its arithmetic is in float32, and not only what it returns."""

    def simulate(m, steps, paths, seed):
        m, h = m._make(np.float32(m)), np.float32(m.T / steps)
        rng, fading = np.random.default_rng(seed), np.exp(-m.kappa * h)
        v, x = np.empty((2, steps + 1, paths), np.float32)
        v[0], x[0] = m.v0, np.log(m.s0)
        for k in range(steps):
            w, b = rng.standard_normal((2, paths), np.float32)
            if scheme == "Euler":
                v[k + 1] = v[k] + m.kappa * (m.theta - v[k]) * h + m.sigma * np.sqrt(v[k] * h) * w
                noise = np.sqrt(v[k] * h) * (m.rho * w + m.rho_bar * b)
                x[k + 1] = x[k] + (m.mu - m.dividend - v[k] / 2) * h + noise
            else:
                mean = m.theta + (v[k] - m.theta) * fading
                spread = (1 - fading) / m.kappa * (v[k] * fading + m.theta * (1 - fading) / 2)
                v[k + 1] = mean + m.sigma * np.sqrt(spread) * w
                x[k + 1] = x[k] + _trapezoid_move(m, h, v[k], np.maximum(v[k + 1], 0), b)
            v[k + 1] = np.maximum(v[k + 1], 0)
        return (np.exp(x), v) if with_v else np.exp(x)

    return simulate
