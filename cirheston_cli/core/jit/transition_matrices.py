"""The hot loops of the quadrature: one step's matrix for each argument of phi, and its powers.

`analysis/quadrature/chain.py` states the recursion for g that they carry out.
"""

import math

import numpy as np
from numpy.typing import NDArray

from cirheston_cli.core.jit.vector_math import cos_sin, exp
from cirheston_cli.core.tile import Floats, Integers

Complexes = NDArray[np.complex128]

# Squaring a matrix costs about as much as this many products with a vector.
_SQUARING = 16


def add_transitions(
    rows: Integers,
    # Each transition touches the basis functions from this one on.
    columns: Integers,
    weights: Floats,  # [transition, basis function]
    mean: Floats,
    variance: Floats,
    real_z: Floats,
    imaginary_z: Floats,
    matrices: Floats,  # [row, column, (real parts, imaginary parts) by z]
) -> None:
    """Add weight · exp(i z mean - z² variance / 2), for every z at once."""
    count = len(real_z)
    factor = np.empty(2 * count)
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


def first_values(matrices: Floats, coefficients_from_values: Floats, steps: int) -> Complexes:
    """For each z, g_0 at the last row's state. The other rows are the splines' nodes."""
    size, count = matrices.shape[1], matrices.shape[2] // 2
    values, at_nodes = np.zeros(count, dtype=np.complex128), np.empty((size, 2 * size))
    for k in range(count):
        for i in range(size):
            for j in range(size):
                at_nodes[i, 2 * j] = matrices[i, j, k]
                at_nodes[i, 2 * j + 1] = matrices[i, j, count + k]
        # Real and imaginary parts alternate, so one real product gives the complex matrix.
        step = (coefficients_from_values @ at_nodes).view(np.complex128)
        # The splines add up to one, so g_N has ones as its coefficients.
        g, power = np.ones(size, dtype=np.complex128), steps - 1
        # Square the matrix while that saves work, and then apply what is left of its power.
        while power > 2 * _SQUARING:
            if power % 2:
                g = step @ g
            step, power = step @ step, power // 2
        for _ in range(power):
            g = step @ g
        for j in range(size):
            values[k] += complex(matrices[size, j, k], matrices[size, j, count + k]) * g[j]
    return values
