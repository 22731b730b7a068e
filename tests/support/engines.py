"""Samplers that other people wrote."""

import pyfeng

_PYFENG_SCHEMES = {"chi-square": 2, "gamma": 3, "QE-M": 4}


def pyfeng_model(m, sampler):
    numbers = {"vov": m.sigma, "mr": m.kappa, "rho": m.rho, "theta": m.theta}
    numbers |= {"intr": m.mu, "divr": m.dividend}
    if sampler == "poisson":
        return pyfeng.HestonMcChoiKwok2023PoisTd(m.v0, **numbers)
    model = pyfeng.HestonMcAndersen2008(m.v0, **numbers)
    model.scheme = _PYFENG_SCHEMES[sampler]
    return model
