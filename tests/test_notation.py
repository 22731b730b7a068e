"""How numbers are written."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cirheston_cli import notation
from cirheston_cli.display.wording import with_stderr
from cirheston_cli.notation import figure, with_error


def test_a_written_rate_has_seven_digits_and_nine_decimals():
    written = [notation.as_written(one) for one in (1.23456789, 1.23456789e-5, -1e-12)]
    assert list(map(repr, written)) == ["1.234568", "1.2346e-05", "0.0"]


@pytest.mark.parametrize(
    ("value", "digits", "text"),
    [
        (1.5e-9, 3, "0.0000000015"),
        (-0.9e-9, 3, "-9e-10"),
        (9.87e14, 2, "990,000,000,000,000"),
        (1.5e15, 3, "1.5e+15"),
        (9870, 2, "9900"),
        (-12_345, 2, "-12,000"),
        (12_345.678, 6, "12345.7"),
    ],
)
def test_a_figure_at_the_edges_of_its_forms(value, digits, text):
    assert figure(value, digits) == text


@pytest.mark.parametrize(
    ("value", "error", "digits", "texts"),
    [
        (1.23456e-11, 1.234e-13, 9, ("1.235e-11", "1.2e-13")),
        (1.23456e-11, 1.234e-13, 2, ("1.2e-11", "1.2e-13")),
        (-5e-9, 1.1e-12, 9, ("-0.0000000050", "0.0000000001")),
        (1.23456, 0.00201, 4, ("1.235", "0.003")),
        (1.23456, 0.0996, 4, ("1.23", "0.10")),
        (98765, 1234, 9, ("98800", "1200")),
    ],
)
def test_a_value_with_its_error(value, error, digits, texts):
    assert with_error(value, error, digits) == texts


@pytest.mark.parametrize(
    ("value", "stderr", "text"),
    [
        (0.05123, 0.00314, "0.0512 (0.0031)"),
        (1234.5, 56, "1234 (56)"),
        (-1.399e-05, 9.4e-08, "-0.00001399 (0.00000010)"),
        (0.0337651, 0.0000038, "0.03377 (0.00001)"),
        (-1e-6, 0.05, "0.000 (0.050)"),
        (1.5, 0, "1.5"),
        (3e-12, 1e-12, "3e-12 (1e-12)"),
    ],
)
def test_a_value_is_shown_to_the_digits_that_matter(value, stderr, text):
    assert with_stderr(value, stderr) == text


@given(st.floats(1e-9, 1e14), st.integers(1, 9), st.floats(1e-12, 1e3))
def test_a_figure_is_plain_and_reads_back(value, digits, share):
    text = figure(value, digits)
    assert re.fullmatch(r"[\d,]+(\.\d*[1-9])?", text)
    assert float(text.replace(",", "")) == float(f"{value:.{digits}g}")
    shown, error = map(
        float, with_stderr(value, value * share).strip(")").replace(",", "").split(" (")
    )
    assert error >= 0.95 * value * share and abs(shown - value) <= error
