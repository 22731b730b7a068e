"""A reference has an error of its own, which makes a rate too high if the reference is near."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cirheston_cli import fit_rates
from tests.support.commands import SAMPLES, read, run, table, words

FROM_ZERO = (
    f"simulate {SAMPLES}/from-zero.yaml --set sigma=0.8 --scheme truncated-milstein "
    "--levels 4..10 --paths 4000"
)
NOTE = "the reference is too near"


def test_a_near_reference_is_named_and_the_level_that_is_offered_does():
    printed = words(run(f"{FROM_ZERO} --reference 14 --out near").stdout)
    assert f"{NOTE}, so the rate may be too high: --reference 18 or more would do" in printed
    [near] = read("near/rates.csv").to_dict("records")
    [far] = table(f"{FROM_ZERO} --reference {near['reference_needed']:.0f}").to_dict("records")
    assert near["ci_low"] > far["ci_high"] + 0.05
    assert NOTE in near["note"] and far["note"] == ""
    assert NOTE in Path(run("report near").stdout.strip()).read_text().partition("<table")[0]
    # The table alone says as much, and a window that ends further from the reference needs no note.
    Path("near/errors.csv").rename("errors.csv")
    assert NOTE in table("rates errors.csv")["note"].item()
    assert NOTE not in table("rates near --fit 4..7")["note"].item()


@pytest.mark.parametrize(
    ("options", "is_noted"),
    [
        ("--model model3 --reference 9", True),
        ("--model model3 --reference 10", False),
        ("--model model3 --reference 9 --reference-scheme FTE", True),
        ("--model model3 --reference 9 --reference-scheme QE-M", False),
        ("--model model3", False),
        ("--model model5 --set feller=0.03 --reference 10", False),
    ],
)
def test_four_levels_do_for_ordinary_runs(options, is_noted):
    notes = table(f"simulate --scheme FTE --levels 3..6 --paths 2000 {options}")["note"]
    assert list(notes.str.contains(NOTE)) == [is_noted] * 2


def test_a_rate_that_is_too_low_for_any_level_is_told_so():
    N = 2 ** np.arange(6, 11)
    errors = pd.DataFrame({"N": N, "error": N**-0.05, "reference_N": 2**18, "feller": 0.03})
    assert "leave --reference out" in fit_rates(errors.assign(scheme="SE"), "6..10")["note"].item()
