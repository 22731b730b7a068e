import numba
import numpy as np
import pytest
from scipy import special

from cirheston_cli.core.jit import vector_math

RANDOM = np.random.default_rng(1)
ULP = np.finfo(float).eps


def mapped(function, values, *leading):
    compiled = numba.njit(lambda x: function(*leading, x), error_model="numpy")
    return np.array([compiled(value) for value in values])


@pytest.mark.parametrize(
    ("function", "reference", "values"),
    [
        (vector_math.log, np.log, np.exp(RANDOM.uniform(-700, 700, 20_000))),
        (vector_math.log, np.log, 1 + RANDOM.uniform(-1, 1, 20_000) ** 9),
        (vector_math.exp, np.exp, RANDOM.uniform(-700, 700, 20_000)),
        (vector_math.exprel, special.exprel, RANDOM.uniform(-3, 3, 20_000) ** 5),
        (
            vector_math.cos_sin,
            lambda x: np.c_[np.cos(x), np.sin(x)],
            RANDOM.uniform(-np.pi / 4, np.pi / 4, 20_000),
        ),
    ],
)
def test_a_function_is_good_to_a_few_units_in_the_last_place(function, reference, values):
    np.testing.assert_allclose(mapped(function, values), reference(values), rtol=8 * ULP)


def test_the_normal_tail():
    z = np.linspace(-1, 30, 20_000)
    expected = np.log(0.7) - special.log_ndtr(-z)
    np.testing.assert_allclose(
        mapped(vector_math.log_over_normal_tail, z, 0.7), expected, rtol=1e-14, atol=1e-14
    )


def test_exp_keeps_overflow_and_nan():
    results = mapped(vector_math.exp, [-np.inf, -800.0, 800.0, np.inf, np.nan])
    np.testing.assert_array_equal(results, [0, 0, np.inf, np.inf, np.nan])
