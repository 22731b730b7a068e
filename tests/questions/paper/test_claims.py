"""`reproduce --claims`: its cases, what it measures in each, and the rule for its verdicts."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cirheston_cli import Study, open_run
from cirheston_cli.core.measures.moments import Estimate
from cirheston_cli.questions.paper import claims
from cirheston_cli.questions.paper.verdict import AT_LEAST, AT_MOST, judge, measured_order
from tests.support.commands import SAMPLES, SMALL, read, refusal, run, table, words
from tests.support.models import MODELS

GRIDS = "--levels 4..8 --paths 2000"
STUDY = f"--model model1 --model model5 --scheme SE --scheme FTE {GRIDS}"
N = 2.0 ** np.arange(1, 16)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A folder, and what the command printed."""
    folder = tmp_path_factory.mktemp("claims") / "r"
    return folder, run(f"reproduce --claims {STUDY} --out {folder}").stdout


def test_each_claim_has_the_cases_and_orders_that_the_paper_states(finished):
    claims = read(finished[0] / "claims.csv")
    cases = claims.round({"stated": 3}).groupby("source")
    found = {
        source: set(zip(rows.model, rows.scheme, rows.stated, strict=True))
        for source, rows in cases
    }
    both, swept = ("SE", "FTE"), {0.1: 0.1, 0.2: 0.2, 0.5: 0.5, 0.75: 0.5}
    assert found == {
        "Theorem 1.1": {("model1", scheme, 0.5) for scheme in both},
        "Proposition 1.2": {("model5", "FTE", 0.18)},
        "Proposition 1.3": {("model1", scheme, 0.5) for scheme in both},
        "Lemma 2.9": {("model1", "SE", 1.075), ("model5", "SE", 0.36)},
        "Section 1.1": {("model1", "", 1), ("model5", "", 0.36)},
        "Section 1.2": {("model1", "", 0.5)},
        "Section 5": {("model5", scheme, 0.36) for scheme in both}
        | {(f"model5 feller={nu}", scheme, swept[nu]) for nu in swept for scheme in both},
    }
    assert set(claims.query("bound == 'at most'")["source"]) == {"Section 1.1", "Section 1.2"}


def test_each_measured_order_is_the_one_that_its_own_command_gives(finished):
    claims = read(finished[0] / "claims.csv").set_index(["source", "model", "scheme", "quantity"])
    copies = "--paths 200 --copies 8 --substeps 32 --p 1"
    for case, command, line in [
        (("Theorem 1.1", "model1", "SE", "x"), "simulate --model model1 --norm max", "SE"),
        (("Section 5", "model5", "FTE", "v"), "simulate --model model5", "FTE"),
        (
            ("Section 5", "model5 feller=0.2", "SE", "v"),
            "sweep --model model5 --vary feller=0.2",
            "SE",
        ),
        (
            ("Section 1.2", "model1", "", "x"),
            f"minimal-error --model model1 {copies}",
            "minimal error",
        ),
    ]:
        shutil.rmtree("own", ignore_errors=True)
        run(command.replace(" ", f" {GRIDS} --out own ", 1))
        rates = read("own/rates.csv").set_index(["scheme", "quantity"])
        own, claim = rates.loc[line, case[3]], claims.loc[case]
        assert list(claim[["measured", "stderr"]]) == pytest.approx(list(own[["rate", "stderr"]]))

    def slope(values):
        return -np.polyfit([6, 7, 8], np.log2(np.abs(values[-3:])), 1)[0]

    shares = read(finished[0] / "negativity.csv").query("model == 'model5' and scheme == 'SE'")
    measured = claims["measured"]
    assert measured["Lemma 2.9", "model5", "SE", "v"] == pytest.approx(slope(shares.share_of_steps))
    put = table(f"bias --model model1 --scheme FTE --payoff lookback-put --strike 110 {GRIDS}")
    lookback = measured["Proposition 1.3", "model1", "FTE", "lookback-put"]
    assert lookback == pytest.approx(slope(put["difference"]))


def test_it_prints_one_table_and_ends_in_the_verdict(finished):
    folder, printed = finished
    claims = read(folder / "claims.csv")
    count = claims["verdict"].value_counts()
    assert words(printed).endswith(
        f"Verdict: of {len(claims)} cases, {count['agrees']} agree, {count['undecided']} are "
        "undecided and none differs."
    )
    weakest = claims.query("source == 'Proposition 1.2'").nsmallest(1, "measured").iloc[0]
    figures = f"{weakest['measured']:.3f} ({weakest['stderr']:.3f})"
    assert f"Proposition 1.2 model5 >= 0.180 {figures} 2/2 agrees" in words(printed)
    page = (folder / "report.html").read_text()
    assert page.count("<td>lookback-put</td>") == 2 and "Lemma 2.9" in page


def test_with_another_run_of_the_claims_it_shares_its_figures_of_errors(finished):
    run(f"reproduce --claims {SMALL} --paths 64 --out other")
    drawn = run(f"plot {finished[0]} other --model model1 --scheme FTE").stdout
    assert drawn.split() == ["plots/model1.png"]


def test_a_statement_that_is_false_differs():
    """With rho = -1, B drops out. No Lévy area is then left in x, and its lower bound fails."""
    options = "--model model3 --set rho=-1 --scheme FTE --levels 5..9 --paths 5000"
    printed = words(run(f"reproduce --claims {options} --out r").stdout)
    [row] = read("r/claims.csv").query("verdict == 'differs'").to_dict("records")
    assert row["source"] == "Section 1.2" and row["measured"] == pytest.approx(
        1, abs=4 * row["stderr"]
    )
    assert "needs |rho| < 1" in row["note"]
    assert printed.endswith(
        f"and 1 differs. The furthest off is x on model3, at {row['measured']:.3f} where "
        "Section 1.2 has at most 0.5."
    )


def test_a_folder_that_lost_a_sample_set_says_so_and_is_finished_by_its_command(finished, computed):
    shutil.copytree(finished[0], "r")
    shutil.rmtree("r/parts/puts")
    results = open_run("r")
    assert "Proposition 1.3" not in set(results.claims["source"])
    assert results.findings[0].endswith("To finish it, run: cirheston reproduce --claims r")
    assert set(results.select(models="model1", schemes="SE").claims["scheme"]) == {"SE", ""}

    run("reproduce --claims r")
    assert len(computed) == 2000
    assert Path("r/claims.csv").read_bytes() == (finished[0] / "claims.csv").read_bytes()
    assert "has claims.csv of another kind of study" in refusal("reproduce r")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--explain", "run one after the other"),
        ("--quick paper", "give --paths instead"),
        ("--norm sup", "needs the norms terminal and max"),
        ("--reference 10", "neither a reference"),
        ("--scheme FTE+ijk", "states nothing of FTE+ijk"),
        ("--set sigma=0", "v0, kappa, theta, sigma > 0"),
    ],
)
def test_what_the_paper_does_not_speak_of_is_refused(options, message):
    assert message in refusal(f"reproduce --claims {SMALL} {options}")


def test_the_further_studies_of_the_claims():
    paper = Study(norms="terminal, max", negativity=True, paths=1001)
    puts, least, sweep = claims.further_studies(paper).values()
    assert (puts.levels, [model.name[-1] for model in puts.models]) == ((1, 12), ["1", "2", "3"])
    assert (least.levels, least.paths, least.copies, least.substeps) == ((1, 10), 101, 8, 32)
    assert least.p == (1,) and sweep.models == (MODELS["model5"],)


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


def test_a_logarithmic_factor_leaves_the_drift_that_is_said_to_come():
    steps = 2.0 ** np.arange(8, 17)
    values = Estimate(np.log(steps) / steps, np.zeros((9, 9)))
    order = measured_order(steps, values, fewest_steps=1)
    assert order.drifts_to_come == pytest.approx(10 / (14 - 10))
    limit = order.rate.value + order.drifts_to_come * order.drift.value
    assert limit == pytest.approx(1, abs=0.003) and order.rate.value < 0.9


def test_a_proved_bound_is_undecided_on_grids_that_cannot_show_it():
    command = f"reproduce --claims {SAMPLES}/short-and-calm.csv --scheme FTE --levels 1..9"
    claims = table(f"{command} --paths 5000 --out r").set_index(["source", "model"]).sort_index()
    assert "differs" not in set(claims["verdict"])
    for case, reason in [
        (("Section 1.1", "week"), "of the paths reach zero by T"),
        (("Section 1.1", "month"), "only 0.78% of the paths reach zero by T"),
        (("Section 1.2", "calm"), "the Lévy areas are only"),
    ]:
        [row] = claims.loc[[case]].to_dict("records")
        assert row["verdict"] == "undecided" and reason in row["note"]
        assert row["measured"] > row["stated"] + 0.4
    assert claims.loc[[("Section 1.1", "rho-1")], "verdict"].item() == "agrees"
    assert "none differs" in words(run(f"{command} --paths 5000 --out r").stdout)
