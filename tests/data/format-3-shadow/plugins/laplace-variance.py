import numpy as np
def payoff(s, strike, m):
    return np.maximum(strike - s[:, -1], 0)
