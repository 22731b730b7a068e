"""The compiled engine against the paper's method in plain NumPy, on the same increments."""

import numpy as np
import pytest

from cirheston_cli import Study, run
from cirheston_cli.questions.errors import method
from tests.support.brownian import increments
from tests.support.models import MODELS, ODD

PATHS, FINEST, WINDOW = 200, 8, [8, 16, 32, 64, 128, 256]


def engine(model, scheme):
    """The errors as [N, (v, x)], and the two rates."""
    results = run(
        Study(models=[model], schemes=scheme, paths=PATHS, levels=(0, FINEST), fit="3..8")
    )
    errors = results.errors.pivot(index="N", columns="quantity", values="error")
    return errors.to_numpy(), results.rates["rate"].to_numpy()


def plain(model, scheme):
    dW, dB = increments(FINEST + 1, PATHS, T=model.T)
    errors = method.errors(model.parameters, scheme, dW, dB)
    return np.array([errors[N] for N in sorted(errors)]), method.rates(errors, WINDOW)


@pytest.mark.parametrize("scheme", method.FIXES)
@pytest.mark.parametrize("model", [MODELS["model1"], MODELS["model5"], ODD], ids=lambda m: m.name)
def test_the_engine_gives_the_errors_and_rates_of_the_plain_method(model, scheme):
    for ours, stated in zip(engine(model, scheme), plain(model, scheme), strict=True):
        # The two round differently, and a root near zero magnifies that.
        np.testing.assert_allclose(ours, stated, rtol=1e-7)


def test_any_other_row_of_table_1_would_fail():
    errors, _ = engine(MODELS["model5"], "FTE")
    for other in method.FIXES.keys() - {"FTE"}:
        assert not np.allclose(errors, plain(MODELS["model5"], other)[0], rtol=1e-3)
