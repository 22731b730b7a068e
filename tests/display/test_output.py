import base64
import html
import json
import os
import re
from pathlib import Path

import pandas as pd
import pytest

from cirheston_cli import Study, simulate
from cirheston_cli.display.answer import Answer, Section
from cirheston_cli.display.report import report_html
from cirheston_cli.display.text_formats import Table, render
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
    Path("r/errors.csv").rename("errors.csv")
    assert set(table("rates errors.csv")["model"]) == {NASTY}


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
    Path("r/errors.csv").rename("errors.csv")
    assert {row["model"] for row in json.loads(run("rates errors.csv --format json").stdout)} == {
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
        ("sweep --vary feller=0.25,2", "falls at rates from", "min(ν, 1/2)"),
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


@pytest.mark.parametrize("form", ["latex", "markdown", "table"])
@pytest.mark.parametrize("line_break", ["\n", "\r", "\r\n", "\x0c", "\x85", "\u2028"])
def test_a_line_break_in_a_name_stays_text(form, line_break):
    def rendered(name):
        return render([name, Table(name, [name, "b"], [[name, "c"]], [name])], form)

    broken = rendered(f"x{line_break}\\input{{y}}")
    assert broken == rendered(f"x{' ' * len(line_break)}\\input{{y}}")


def test_a_line_break_in_a_table_or_its_name_splits_no_row():
    rows = "".join(f'"a\n\\input{{y}}",{n},{1 / n}\n' for n in (2, 4, 8))
    write("x\n\\input{y}.csv", f"scheme,N,error\n{rows}")
    write("other.csv", "N,error\n2,3\n4,2\n8,1\n")
    for form in ("latex", "markdown"):
        lines = run(f"rates 'x\n\\input{{y}}.csv' other.csv --format {form}").stdout.splitlines()
        assert not any(line.lstrip("\\").startswith(("input", "textbackslash")) for line in lines)


def test_a_report_opens_with_one_screen_and_its_contents_and_folds_the_detail():
    tables = [Table(f"case {number}", ["N"], [["1"]]) for number in range(6)]
    findings = ["The answer.", *(f"Finding {number}. " + "x" * 200 for number in range(5))]
    sections = [Section("Advice", lambda: tables[:2]), Section("Each case", lambda: tables)]
    said = {"findings": findings, "sections": sections, "provisos": ["But."]}
    page = report_html(Answer(heading="Advice", tables={}, main=None, **said), None, "")
    opening, _, rest = page.partition("</section>")
    assert re.findall(r"<p[^>]*>(\w+ ?\w*)", opening) == [
        "But",
        "The answer",
        "Finding 0",
        "Finding 1",
    ]
    assert "Finding 4" in rest
    assert re.findall(r'<a href="#([\w-]+)"', rest) == re.findall(r'<h2 id="([\w-]+)"', rest)
    advice, _, each = rest.partition('<h2 id="each-case">')
    assert "<details" not in advice and "<summary>6 tables</summary>" in each
    assert "<details open" not in page


def test_redirected_output_is_utf_8_in_any_locale():
    write("m.yaml", f"{MODEL1}name: Jäckel σ")
    run("simulate m.yaml --levels 1..3 --paths 50 --out r")
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    ended = in_a_new_interpreter("rates r --format csv", env=environment, errors="replace")
    assert "Jäckel σ" in ended.stdout
