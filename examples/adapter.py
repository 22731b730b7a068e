import numpy as np
import QuantLib as ql


def curve(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(0, ql.NullCalendar(), rate, ql.Actual360()))


def simulate(m, steps, paths, seed):
    market = curve(m.mu), curve(m.dividend), ql.makeQuoteHandle(m.s0)
    numbers = m.v0, m.kappa, m.theta, m.sigma, m.rho
    process = ql.HestonProcess(*market, *numbers, ql.HestonProcess.FullTruncation)
    uniforms = ql.UniformRandomSequenceGenerator(2 * steps, ql.UniformRandomGenerator(seed))
    normals = ql.GaussianRandomSequenceGenerator(uniforms)
    generator = ql.GaussianMultiPathGenerator(process, ql.TimeGrid(m.T, steps), normals)
    drawn = [[list(one) for one in generator.next().value()] for _ in range(paths)]
    return np.array(drawn).swapaxes(0, 1)
