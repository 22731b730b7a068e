"""Which laws of convergence a table of errors excludes."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import curve_fit

from cirheston_cli import fit_laws, open_run
from cirheston_cli.questions.errors import laws
from cirheston_cli.questions.errors.errors import series_key
from tests.support.commands import ROOT, refusal, run, table, words, write

STEPS = 2.0 ** np.arange(6, 16)
TRUE = {
    "power": lambda N: 0.3 * N**-0.45,
    "corrected-power": lambda N: 0.3 * N**-0.5 * (1 + 6 * N**-0.6),
    "root-log": lambda N: np.sqrt((0.004 + 0.0012 * np.log(N)) / N),
}


def sampled(law, seed, paths=4000, steps=STEPS, correlation=0.8):
    """Skewed gaps with the law's mean. A path has much the same size on every level."""
    z = np.random.default_rng(seed).standard_normal((paths, len(steps) + 1))
    shared = np.sqrt(correlation) * z[:, :1] + np.sqrt(1 - correlation) * z[:, 1:]
    gaps = law(steps) * np.exp(shared - 1 / 2)
    covariance = np.cov(gaps.T) / paths
    errors = pd.DataFrame({"N": steps, "error": gaps.mean(axis=0), "paths": paths})
    errors["stderr"] = np.sqrt(np.diagonal(covariance))
    known = {
        series_key("", "", "", "", 1): {"N": steps.tolist(), "covariance": covariance.tolist()}
    }
    errors.attrs = {"covariances": json.dumps(known)}
    return errors


def by_law(errors, fit=None):
    return fit_laws(errors, fit).set_index("law")


@pytest.mark.parametrize("name", TRUE)
@pytest.mark.statistics
def test_the_true_law_is_excluded_in_at_most_2_percent_of_200_seeds(name, monkeypatch):
    monkeypatch.setattr(laws, "LAWS", [law for law in laws.LAWS if law.name == name])
    rows = pd.DataFrame([by_law(sampled(TRUE[name], seed)).loc[name] for seed in range(200)])
    assert (rows["verdict"] == "excluded").sum() <= 4 and (rows["verdict"] == "fits").sum() >= 190
    # chi² has its degrees of freedom as its mean, and twice those as its variance.
    dof = rows["dof"].iloc[0]
    assert abs(rows["chi2"].mean() - dof) < 4 * np.sqrt(2 * dof / 200)


@pytest.mark.parametrize(
    ("true", "wrong"), [("root-log", "power"), ("power", "root-log"), ("corrected-power", "power")]
)
def test_a_wrong_law_is_excluded(true, wrong):
    law = (lambda N: 0.3 * N**-0.35) if true == "power" else TRUE[true]
    found = by_law(sampled(law, 1, paths=10**5))["verdict"]
    assert (found[true], found[wrong]) == ("fits", "excluded")


def test_the_correlation_between_levels_is_what_makes_the_test_sharp():
    errors = sampled(TRUE["root-log"], 1, paths=10**4, correlation=0.98)
    assert by_law(errors).loc["power", "verdict"] == "excluded"
    errors.attrs = {}
    plain = by_law(errors).loc["power"]
    assert plain["verdict"] == "fits" and "taken as independent" in plain["note"]


@pytest.mark.parametrize(
    ("name", "form", "start", "parameters"),
    [
        ("power", lambda N, C, r: C * N**-r, [0.3, 0.5], ["C", "r"]),
        ("root-log", lambda N, a, b: np.sqrt((a + b * np.log(N)) / N), [0.004, 0.001], ["a", "b"]),
    ],
)
def test_the_fit_is_scipys_generalised_least_squares(name, form, start, parameters):
    errors = sampled(TRUE[name], 2)
    [known] = json.loads(errors.attrs["covariances"]).values()
    covariance = np.array(known["covariance"])
    best, noise = curve_fit(form, STEPS, errors["error"], start, covariance, absolute_sigma=True)
    row, residuals = by_law(errors).loc[name], errors["error"] - form(STEPS, *best)
    np.testing.assert_allclose(row[parameters].astype(float), best, rtol=1e-4)
    assert row[f"{parameters[1]}_stderr"] == pytest.approx(np.sqrt(noise[1, 1]), rel=1e-3)
    assert row["chi2"] == pytest.approx(residuals @ np.linalg.solve(covariance, residuals), 1e-5)


@pytest.mark.statistics
def test_the_miss_on_the_finest_grid_is_standard_normal_under_the_true_law(monkeypatch):
    monkeypatch.setattr(laws, "LAWS", laws.LAWS[::2])

    def miss(seed, paths=2000):
        return by_law(sampled(TRUE["root-log"], seed, paths), "6..11")["miss"]

    misses = np.array([miss(seed)["root-log"] for seed in range(100)])
    assert abs(misses.mean()) < 4 / 10 and abs(misses.std() - 1) < 4 / np.sqrt(200)
    assert miss(1, 2 * 10**5)["power"] < -4


@given(r=st.floats(0.1, 2), D=st.floats(-0.5, 5), s=st.floats(0.2, 2), size=st.floats(-12, 6))
def test_an_exact_corrected_power_fits_at_any_scale(r, D, s, size):
    error = 10**size * STEPS**-r * (1 + D * (STEPS / 64) ** -s)
    found = by_law(pd.DataFrame({"N": STEPS, "error": error, "stderr": error / 1000}))
    assert found.loc["corrected-power", "verdict"] == "fits"


@pytest.mark.parametrize("form", ["{:.1e}", "{:.4f}"])
def test_the_rounding_of_a_table_excludes_nothing(form):
    rows = "".join(f"{N:.0f},{form.format(TRUE['power'](N))},1e-7\n" for N in STEPS)
    write("t.csv", f"N,error,stderr\n{rows}")
    found = table("rates t.csv --laws")
    assert found["verdict"][0] == "fits"


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda errors: errors.drop(columns="stderr"), "no standard errors"),
        (lambda errors: errors.assign(stderr=0.0), "no standard errors"),
        (lambda errors: errors.assign(paths=50), "fewer than 500 paths"),
        (lambda errors: errors.assign(note="heavy tails"), "tails too heavy"),
        (lambda errors: errors[:2], "fewer than three levels"),
    ],
)
def test_what_cannot_be_tested_gets_no_verdict(change, said):
    found = fit_laws(change(sampled(TRUE["corrected-power"], 1, paths=10**5)))
    assert set(found["verdict"]) == {"undecided"} and all(said in note for note in found["note"])


def test_the_command_says_that_a_law_fits_and_not_that_it_is_true():
    chosen = f"{ROOT}/results/feller-sweep --model 'model5 feller=0.5' --scheme FTE --fit 6..15"
    found = table(f"rates {chosen} --laws").query("quantity == 'v'").set_index("law")
    assert (found["verdict"]["power"], found["verdict"]["root-log"]) == ("excluded", "fits")
    assert found["dof"].tolist() == [8, 6, 8]
    said = words(run(f"rates {chosen} --laws").stdout)
    assert "That a law fits does not make it true" in said
    assert "no table for --laws" in refusal(f"rates {ROOT}/results/cost --laws")
    assert "one at a time" in refusal(f"rates {chosen} --laws --errors")
    assert open_run(ROOT / "results/cost").laws is None


def laws_of(errors):
    rows = (f"{2**k},{error!r},{error / 100!r}\n" for k, error in enumerate(errors, start=1))
    write("e.csv", "N,error,stderr\n" + "".join(rows))
    return table("rates e.csv --laws")


@pytest.mark.parametrize("unit", [1e-170, 1e170])
def test_the_unit_of_the_errors_changes_no_verdict(unit):
    errors = [2 ** (-k / 2) * (1 + 0.1 / k) for k in range(1, 12)]
    usual, scaled = laws_of(errors), laws_of([unit * one for one in errors])
    assert scaled["verdict"].equals(usual["verdict"])
    assert scaled["chi2"].tolist() == pytest.approx(usual["chi2"].tolist(), abs=1e-5)
    assert scaled["C"][0] == pytest.approx(unit * usual["C"][0], rel=1e-5, abs=0)


def test_errors_may_span_all_that_a_float_holds():
    found = laws_of([10.0 ** (210 - 40 * k) for k in range(1, 10)]).set_index("law")
    assert found["r"]["power"] == pytest.approx(40 * np.log2(10))
    assert found["verdict"]["root-log"] == "excluded"


@pytest.mark.parametrize("stderr", ["", "1e-4"])
def test_the_miss_is_explained_only_where_it_is_shown(stderr):
    rows = [f"{N},{TRUE['power'](N)},{stderr}" for N in STEPS]
    write("t.csv", "\n".join(["N,error,stderr", *rows]))
    assert run("rates t.csv --laws --fit 6..12").stdout.count("Miss") == 2 * bool(stderr)
