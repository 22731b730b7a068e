"""The Python names, as a script or a notebook uses them."""

import doctest
import inspect
import json
from math import sqrt
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cirheston_cli
from cirheston_cli import InputError, Study, fit_rates, make_payoff, make_scheme, open_run, simulate
from tests.support.commands import ROOT, SMALL, contents, run
from tests.support.models import MODELS

STUDY = Study(models="model1", schemes="FTE", paths=500, levels=(3, 8))
DAMPING = 1.0


@pytest.mark.parametrize(
    "name", sorted({*cirheston_cli.__all__} - {"InputError", "RunError", "Parameters"})
)
def test_each_public_name_has_an_example_that_runs(name):
    public = getattr(cirheston_cli, name)
    example = doctest.DocTestParser().get_doctest(
        inspect.getdoc(public), {**vars(inspect.getmodule(public))}, name, None, 0
    )
    example.globs |= {key: getattr(cirheston_cli, key) for key in cirheston_cli.__all__}
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed
    if inspect.isfunction(public):
        assert "Returns:" in public.__doc__
        assert [p for p in inspect.signature(public).parameters if p not in public.__doc__] == []


def test_completion_sees_every_name():
    assert set(cirheston_cli.__all__) <= set(dir(cirheston_cli))


def test_a_type_checker_sees_every_name_and_no_other():
    from mypy import api

    Path("use.py").write_text(
        f"from cirheston_cli import {', '.join(cirheston_cli.__all__)}, rnu\n"
    )
    Path("mypy.ini").write_text(
        f"[mypy]\nmypy_path = {ROOT}\nfollow_imports = silent\nno_site_packages = True"
    )
    [line, _] = api.run(["use.py"])[0].splitlines()
    assert 'no attribute "rnu"' in line


def test_python_and_the_command_share_a_folder(computed):
    results = cirheston_cli.run(STUDY, out="r")
    assert list(Path().iterdir()) == [Path("r")]
    run(f"simulate {SMALL} --out shell")
    assert contents("r")["rates.csv"] == contents("shell")["rates.csv"]
    computed.clear()
    cirheston_cli.run(STUDY.replace(paths=600), out="shell")
    assert computed == list(range(500, 600))
    pd.testing.assert_frame_equal(open_run("r").errors, results.errors)
    pd.testing.assert_frame_equal(cirheston_cli.run(STUDY).rates, results.rates)
    assert (results.bias, results.advice, results.negativity) == (None, None, None)
    assert results.report("page.html").read_text().startswith("<!doctype html>")
    assert "<td>FTE</td>" in results._repr_html_() and "Rate CIR" in repr(results)


def helper(v, m):
    return DAMPING * m.sigma * sqrt(v)


def step(u, w, h, m):
    return u + m.kappa * (m.theta - max(u, 0.0)) * h + helper(max(u, 0.0), m) * w


def test_a_made_scheme_is_identified_by_its_source_and_its_constants(monkeypatch, computed):
    mine = make_scheme(step, name="mine")
    both = STUDY.replace(schemes=["FTE", mine, "mine+ijk", "FTE+ijk"])
    errors = cirheston_cli.run(both, out="r").errors.groupby("scheme")["error"]
    for ours, theirs in (("mine", "FTE"), ("mine+ijk", "FTE+ijk")):
        np.testing.assert_allclose(errors.get_group(ours), errors.get_group(theirs), rtol=1e-7)
    computed.clear()
    [figure] = open_run("r").plot(cost=True)
    assert len(figure.axes[0].lines) == 4
    run("simulate r --plugin r/plugins/mine.py")  # the folder's copy is a working plugin
    assert computed == []
    monkeypatch.setitem(globals(), "DAMPING", 0.5)
    with pytest.raises(InputError, match="mine: source"):
        cirheston_cli.run(
            both.replace(schemes=["FTE", make_scheme(step), "mine+ijk", "FTE+ijk"]), out="r"
        )
    with pytest.raises(InputError, match="never runs code"):
        cirheston_cli.run(open_run("r").study)


def test_a_scheme_that_is_only_the_reference_opens_again():
    study = STUDY.replace(reference=10, reference_scheme=make_scheme(step, name="best"))
    errors = cirheston_cli.run(study, out="r").errors
    pd.testing.assert_frame_equal(open_run("r").errors, errors)


def test_lambdas_and_closures_are_told_apart():
    def shifted(by):
        return make_payoff(lambda s, strike, m: s[:, -1] + by)

    assert shifted(1).kernel == shifted(1).kernel != shifted(2).kernel
    pair = make_payoff(lambda s, strike, m: s[:, 0]), make_payoff(lambda s, strike, m: s[:, 1])
    assert pair[0].kernel != pair[1].kernel


def test_replace_takes_any_spelling_and_copies_get_names():
    assert [scheme.name for scheme in STUDY.replace(scheme="AE").schemes] == ["AE"]
    copies = [MODELS["model1"].replace(sigma=sigma) for sigma in (0.5, 1)]
    assert [model.name for model in Study(models=copies).models] == [
        "model1 sigma=0.5",
        "model1 sigma=1",
    ]
    assert Study(payoffs="bond", fixings=4).replace(fixings=6).base_steps == 6


def test_fit_rates_of_odd_input(caplog):
    errors = simulate(STUDY.replace(fit=(3, 5)))
    assert (
        list(fit_rates(errors[:0])) == list(fit_rates(errors)) and fit_rates(pd.DataFrame()).empty
    )
    with pytest.raises(InputError, match="expected a DataFrame"):
        fit_rates("errors.csv")
    assert set(fit_rates(errors)["N_to"]) == {32} and not caplog.text
    fit_rates(pd.concat([errors, simulate(STUDY.replace(schemes="AE"))]))
    assert "lost its study's fit window" in caplog.text


@pytest.mark.examples
def test_the_example_notebook_runs():
    import nbclient
    import nbformat

    text = (ROOT / "examples" / "own-scheme.ipynb").read_text()
    assert not any(cell.get("outputs") for cell in json.loads(text)["cells"])
    notebook = nbformat.reads(text.replace("paths=100_000", "paths=500"), as_version=4)
    # Over local files, not the network.
    nbclient.NotebookClient(notebook, timeout=120, config=_over_files()).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    shown = [form for output in outputs for form in output.get("data", {})]
    assert shown.count("image/png") == 2 and shown.count("text/html") >= 2
    assert not [output for output in outputs if output.get("name") == "stderr"]


def _over_files():
    from traitlets.config import Config

    return Config({"KernelManager": {"transport": "ipc"}})
