"""A study that varies one key or several."""

from pathlib import Path

import numpy as np
import pytest

from cirheston_cli import Study, load_study
from tests.support.commands import read, refusal, run, table, words, write
from tests.support.made_up import errors_at, opened


def test_several_varied_keys_give_every_combination():
    small = "--model model5 --scheme FTE --levels 1..4 --paths 99"
    run(f"sweep {small} --vary kappa=1,4 --vary feller=0.5,1,2 --out r")
    errors = read("r/errors.csv")
    assert errors["model"].nunique() == 6 and (errors["feller"] == errors["value"]).all()
    assert list(errors["base_model"].unique()) == ["model5 kappa=1", "model5 kappa=4"]
    assert len(list(Path("r/plots").glob("sweep-*"))) == 2
    run(f"sweep {small} --set kappa=4 --vary feller=2 --out one")
    np.testing.assert_allclose(errors["error"][-8:], read("one/errors.csv")["error"], rtol=1e-9)
    assert table("rates r --model 'model5 kappa=4'")["model"].nunique() == 3

    # In the other order, it is the same study with the other key across its tables.
    again = run(f"sweep {small} --vary feller=0.5,1,2 --vary kappa=1,4 --out r")
    assert "Found 99 of 99" in again.stderr and set(read("r/errors.csv")["varied"]) == {"kappa"}
    columns = ["model", "quantity", "N"]
    assert read("r/errors.csv").set_index(columns)["error"].to_dict() == (
        errors.set_index(columns)["error"].to_dict()
    )


def test_a_file_varies_several_keys_too():
    study = load_study(write("s.yaml", "model: model5\nvary: {rho: [0, -0.5], T: [1, 2]}\n"))
    assert len(study.cases) == 4 and Study(**study.as_mapping()).identity == study.identity
    assert Study(vary=["T=1", "T=2"]).vary.values == (1, 2)
    assert "vary only one" in refusal("sweep --vary sigma=1 --vary feller=1")
    assert "limit of 1,000" in refusal("sweep --vary rho=0..1/20 --vary T=1..2/20")


def test_a_sweep_against_the_conjecture():
    def point(rate, nu):
        return errors_at(
            rate, feller=nu, model=f"nu {nu}", base_model="m", varied="feller", value=nu
        )

    results = opened(point(0.22, 0.2), point(0.45, 0.8))
    assert "0.2 0.220 ± 0.020 0.1 0.8 0.450 ± 0.020 0.4" in words(repr(results))
    [axes] = results.plot()[0].axes
    *_, conjectured, proved = (line.get_ydata() for line in axes.lines)
    assert [*conjectured[[0, -1]], *proved[[0, -1]]] == pytest.approx([0.2, 0.5, 0.1, 0.4])
    assert np.interp(0.5, *axes.lines[-2].get_data()) == pytest.approx(0.5, abs=0.005)  # the corner
    bars = np.array(axes.collections[0].get_segments())[..., 1]
    assert bars == pytest.approx(np.array([[0.2, 0.24], [0.43, 0.47]]), abs=1e-4)
