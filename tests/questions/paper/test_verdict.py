"""The rule for a claim's verdict, on errors whose order is known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cirheston_cli.core.measures.moments import Estimate
from cirheston_cli.questions.paper.verdict import AT_LEAST, AT_MOST, judge, measured_order

N = 2.0 ** np.arange(1, 16)


def order_of(errors, noise=1e-3, fewest_steps=1):
    return measured_order(N, Estimate(errors, np.diag((noise * errors) ** 2)), fewest_steps)


@pytest.mark.parametrize(
    ("errors", "noise", "bound", "verdict", "reason"),
    [
        (N**-0.5, 1e-3, AT_LEAST, "agrees", ""),
        (-(N**-0.5), 1e-3, AT_MOST, "agrees", ""),
        (N**-1.0, 1e-3, AT_LEAST, "agrees", ""),
        (N**-1.0, 1e-3, AT_MOST, "differs", "misses by 0.50, and has settled"),
        (N**-0.4, 1e-3, AT_LEAST, "differs", "misses by 0.10"),
        (N**-0.4, 1e-3, AT_MOST, "agrees", ""),
        (N**-0.4, 2e-2, AT_LEAST, "undecided", "a slow drift could still make up"),
        (N**-0.5, 0.05, AT_LEAST, "undecided", "leaves open which side"),
        (N**-0.5, 0.25, AT_LEAST, "undecided", "too few grids"),
        (N**-0.6 + 30 / N, 1e-3, AT_LEAST, "undecided", "still drifts, from 0.88 to 0.78"),
        (0 * N, 0, AT_LEAST, "undecided", "too few grids"),
        (np.where(N < 2**13, 1, -1) / N, 1e-3, AT_LEAST, "undecided", "too few grids"),
    ],
)
def test_the_verdict_on_the_order_one_half(errors, noise, bound, verdict, reason):
    found, why = judge(order_of(errors, noise), 0.5, bound)
    assert found == verdict and (reason in why if reason else why is None)


@given(st.floats(0.05, 2), st.floats(-3, 3), st.sampled_from([AT_LEAST, AT_MOST]))
def test_a_logarithmic_factor_never_contradicts_a_true_order(order, power, bound):
    errors = N**-order * np.log(N) ** power
    assert judge(order_of(errors, noise=1e-6), order, bound)[0] != "differs"


def test_noise_neither_refutes_a_true_order_nor_confirms_a_false_one():
    random = np.random.default_rng(1)
    orders = [order_of(N**-0.5 * random.normal(1, 0.02, len(N)), 0.02) for _ in range(300)]
    assert "differs" not in {judge(order, 0.5, AT_LEAST)[0] for order in orders}
    assert "agrees" not in {judge(order, 0.55, AT_LEAST)[0] for order in orders}
    # The spread of 300 values has a relative standard error of 4%.
    for fits in ([order.rate for order in orders], [order.drift for order in orders]):
        assert np.std([fit.value for fit in fits]) == pytest.approx(fits[0].stderr, rel=0.16)


def test_it_fits_the_finest_grids_that_are_clear_and_not_too_coarse():
    assert order_of(1 / N)[1:3] == (2**11, 2**15)
    assert order_of(1 / N, fewest_steps=2**10)[1:3] == (2**13, 2**15)
    assert order_of(1 / N, noise=1e-3 * N)[1:3] == (2**4, 2**7)
