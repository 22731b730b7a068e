import base64
import html
import json
import os
import re
from pathlib import Path

import pandas as pd
import pytest

from cirheston_cli import Study, simulate
from tests.support.commands import MODEL1, SMALL, in_a_new_interpreter, read, run, table, write

NASTY = "<b>&$x_1$ 50%"
COLUMNS = {
    "errors.csv": "model feller scheme quantity norm p N reference_N dt paths error stderr",
    "rates.csv": "model feller scheme quantity norm p N_from N_to rate stderr ci_low ci_high "
    "proved note",
    "comparison.csv": "model scheme quantity N_from N_to rate stderr published difference",
    "negativity.csv": "model scheme N share_of_steps share_of_paths",
    "bias.csv": "model scheme payoff strike N paths price price_stderr difference "
    "difference_stderr bias bias_stderr exact",
    "advice.csv": "model scheme payoff strike tolerance N bias bias_stderr seconds note",
}


def run_named(name, more=""):
    write("m.yaml", f"{MODEL1}name: {json.dumps(name)}")
    run(f"simulate m.yaml --paths 200 --levels 3..8 --out r {more}")


def test_the_released_columns():
    run(f"reproduce {SMALL} --negativity --out r")
    run(f"advise {SMALL} --payoff asian-put --strike 100 --fixings 1 --tolerance 1 --out r/advice")
    for name, columns in COLUMNS.items():
        [file] = Path("r").rglob(name)
        assert list(read(file))[: len(columns.split())] == columns.split()


def test_the_file_holds_the_very_floats_that_python_gets():
    run(f"simulate {SMALL} --out r")
    errors = simulate(Study(models="model1", schemes="FTE", paths=500, levels=(3, 8)))
    pd.testing.assert_frame_equal(read("r/errors.csv"), errors, check_exact=True, check_dtype=False)


def test_json_is_strict():
    printed = run(f"simulate {SMALL} --set sigma=0 --format json").stdout
    rows = json.loads(printed, parse_constant=pytest.fail)
    assert (rows[0]["rate"], rows[0]["feller"], rows[0]["N_to"]) == (None, None, 256)


def test_a_name_stays_text_in_tables():
    run_named(NASTY)
    latex = run("rates r --format latex").stdout
    assert r"\textless{}b\textgreater{}\&\$x\_1\$ 50\%" in latex
    assert all(rule in latex for rule in (r"\toprule", r"\midrule", r"\bottomrule"))
    assert r"\<b\>\&\$x_1\$ 50%" in run("rates r --format markdown").stdout
    assert set(table("rates r/errors.csv")["model"]) == {NASTY}


@pytest.mark.real_figures
def test_a_name_stays_text_in_figures_and_the_page():
    run_named(NASTY)
    svg = Path(run("plot r --format svg").stdout.strip()).read_text()
    assert "DejaVuSans-24" in svg  # the glyph of $, which mathematics would have swallowed
    page = Path(run("report r").stdout.strip()).read_text()
    assert html.escape(NASTY) in page and "<b>" not in page


@pytest.mark.parametrize("name", ["../x", "a/b", "=1+1", "_a\\b", "NA", "12e345"])
def test_a_name_stays_text_in_paths_and_spreadsheets(name):
    run_named(name)
    figure = Path(run("plot r").stdout.strip())
    assert figure.parent == Path("r/plots") and figure.is_file()
    assert not re.search("(?m)^=", Path("r/errors.csv").read_text())
    assert {row["model"] for row in json.loads(run("rates r/errors.csv --format json").stdout)} == {
        name
    }


@pytest.mark.real_figures
def test_pdf_and_svg_are_vector_graphics():
    run(f"simulate {SMALL} --out r")
    run("plot r --format pdf --format svg --width 3.4 --out figures")
    pdf, svg = (Path(f"figures/model1.{form}").read_bytes() for form in ("pdf", "svg"))
    assert b"/Subtype /Image" not in pdf and b"/Type3" not in pdf and b"<image" not in svg
    assert b'width="244.8pt"' in svg


@pytest.mark.parametrize(
    ("command", "finding", "legend"),
    [
        ("reproduce", "No verdict: the paper fits", "reference slope 1/2"),
        ("sweep --vary feller=0.25,2", "conjectured", "min(ν, 1/2)"),
        ("bias --payoff lookback-put --strike 130", "The bias of the", "proved order 0.5"),
    ],
)
@pytest.mark.real_figures
def test_the_report_is_one_page_with_computed_findings(command, finding, legend):
    run(f"{command} {SMALL} --paths 4000 --out r")
    page = Path(run("report r").stdout.strip()).read_text()
    assert finding in page.partition("</section>")[0]
    links = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert all(link.startswith(("data:", "#")) for link in links)
    assert legend in base64.b64decode(links[-1].partition(",")[2]).decode()
    assert (
        f"cirheston {'simulate' if command == 'reproduce' else command.split()[0]} manifest" in page
    )


def test_a_backend_that_is_not_installed_does_not_stop_a_plot():
    write("e.csv", "N,error\n2,0.5\n4,0.25\n8,0.125\n")
    environment = os.environ | {"MPLBACKEND": "inline_of_another_environment"}
    in_a_new_interpreter("plot e.csv --out plots", env=environment)
    assert list(Path("plots").glob("*.png"))
