"""The hot loop of the quadrature: one step's matrix for each argument of phi.

`exact/quadrature/chain.py` states the recursion for g that these matrices carry out.
"""

import math

import numpy as np

from cirheston_cli.core.jit.vector_math import cos_sin, exp
from cirheston_cli.core.tile import Floats, Integers


def add_transitions(
    rows: Integers,
    # Each transition touches the basis functions from this one on.
    columns: Integers,
    weights: Floats,  # [transition, basis function]
    mean: Floats,
    variance: Floats,
    real_z: Floats,
    imaginary_z: Floats,
    # This is scratch space, with two places for each z.
    factor: Floats,
    matrices: Floats,  # [row, column, (real parts, imaginary parts) by z]
) -> None:
    """Add weight · exp(i z mean - z² variance / 2), for every z at once."""
    count = len(real_z)
    real_parts, imaginary_parts = factor[:count], factor[count:]
    for transition in range(len(rows)):
        mu, sigma_squared = mean[transition], variance[transition]
        for k in range(count):
            # With z = a + i b, the factor has this modulus, and this argument in whole turns.
            a, b = real_z[k], imaginary_z[k]
            modulus = exp(-b * mu - (a * a - b * b) * sigma_squared / 2)
            turns = a * (mu - b * sigma_squared) * (1 / (2 * math.pi))
            # A quarter of the angle is within the range of cos_sin; then it is doubled twice.
            cos, sin = cos_sin((turns - np.rint(turns)) * (math.pi / 2))
            cos, sin = 1 - 2 * sin * sin, 2 * sin * cos
            real_parts[k] = modulus * (1 - 2 * sin * sin)
            imaginary_parts[k] = modulus * (2 * sin * cos)
        for j in range(weights.shape[1]):
            entry = matrices[rows[transition], columns[transition] + j]
            weight = weights[transition, j]
            for k in range(2 * count):
                entry[k] += weight * factor[k]
