"""No file that cirheston did not write is ever changed or deleted."""

import io
import json
import os
import shutil
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from PIL import Image

from cirheston_cli import InputError, Study, open_run, simulate
from cirheston_cli.runner import seals
from tests.support.commands import DATA, ROOT, SMALL, contents, read, refusal, run, write
from tests.support.processes import start

SIMULATE = f"simulate {SMALL}"
PUTS = "--model model1 --scheme FTE --payoff put --strike 90 --strike 100 --levels 2..4"
PLUGIN = ROOT / "configs" / "plugins" / "ninomiya_victoir.py"
MINE = b"my own work\n"


@pytest.mark.parametrize(
    ("command", "name"),
    [
        (f"price {PUTS} --rmse 1", "levels.csv"),
        (f"advise {PUTS} --tolerance 1", "overall.csv"),
        (f"bias {PUTS}", "weak_rates.csv"),
        (f"{SIMULATE} --negativity", "negativity.csv"),
        (f"{SIMULATE} --plugin {PLUGIN}", "plugins/ninomiya-victoir.py"),
        (SIMULATE, "facts/flaws.json"),
        (SIMULATE, "manifest.json"),
        (SIMULATE, ".lock"),
    ],
)
def test_a_file_in_the_way_is_refused_before_anything_is_written(command, name):
    write(f"r/{name}", MINE)
    message = refusal(f"{command} --out r")
    assert name.split("/")[0] in message and "another --out" in message
    assert contents("r") == {name: MINE}


def test_files_that_are_not_in_the_way_stay_through_a_run_and_a_top_up():
    theirs = dict.fromkeys(["levels.csv", "report.html", "plots/model1.png", "plugins/a.py"], MINE)
    for name, content in theirs.items():
        write(f"r/{name}", content)
    for paths in (200, 300):
        messages = run(f"reproduce {SMALL} --paths {paths} --out r").stderr
        assert "report.html was not written by cirheston" in messages
        assert "model1.png was not written by cirheston" in messages
        assert theirs.items() <= contents("r").items()
    listed = json.loads(Path("r/manifest.json").read_text())["files"]
    assert set(listed) == {"errors.csv", "rates.csv", "comparison.csv"}


def test_a_table_that_appears_later_is_not_taken_over_by_a_richer_command():
    run(f"{SIMULATE} --out r")
    write("r/comparison.csv", MINE)
    assert "comparison.csv: was not written by this run" in refusal(f"reproduce {SMALL} --out r")


def test_an_old_folder_does_not_claim_a_users_table_either():
    shutil.copytree(DATA / "format-2" / "price", "old")
    write("old/levels.csv", MINE)
    assert "levels.csv: was not written by this run" in refusal("price old")


def test_a_plugin_may_lie_where_its_copy_would_go():
    source = PLUGIN.read_bytes().replace(b"\n", b"\r\n")
    write("plugins/ninomiya-victoir.py", source)
    run(f"{SIMULATE} --plugin plugins/ninomiya-victoir.py --out .")
    assert Path("plugins/ninomiya-victoir.py").read_bytes() == source


def test_each_edit_of_our_table_is_kept_beside_the_new_one():
    run(f"{SIMULATE} --paths 100 --out r")
    for paths, kept in ((200, "rates.edited.csv"), (300, "rates.edited-2.csv")):
        edited = Path("r/rates.csv").read_bytes() + MINE
        write("r/rates.csv", edited)
        assert f"kept as {kept}" in run(f"{SIMULATE} --paths {paths} --out r").stderr
        assert contents("r")[kept] == edited and len(read("r/rates.csv")) == 2
    assert not list(Path("r").glob("errors.edited*"))


@pytest.mark.real_figures
def test_plot_and_report_renew_their_own_files_and_refuse_others():
    run(f"{SIMULATE} --set kind=cir --out r")
    formats = "--format png --format svg --format pdf"
    for width in (4, 5):
        files = run(f"plot r {formats} --width {width}").stdout.split()
    files += run("report r").stdout.split()
    Image.open(files[0]).verify()
    ElementTree.parse(files[1])
    for file in map(Path, files):
        assert seals.may_write(file)
        file.write_bytes(file.read_bytes() + b" ")
        assert not seals.may_write(file)
    before = contents("r")
    assert "was edited since" in refusal("plot r") and "was edited since" in refusal("report r")
    with pytest.raises(InputError, match=r"report\.html"):
        open_run("r").report()
    assert contents("r") == before


def own_figure(form):
    """As the releases without seals drew theirs: at 160 dpi, and without a date."""
    content, undated = io.BytesIO(), {"pdf": {"CreationDate": None}, "svg": {"Date": None}}
    Figure().savefig(content, format=form, dpi=160, metadata=undated.get(form))
    return content.getvalue()


@pytest.mark.parametrize("form", ["png", "svg", "pdf"])
def test_a_users_own_figure_is_kept_however_much_it_looks_like_ours(form):
    run(f"{SIMULATE} --out r")
    file = write(f"r/plots/model1.{form}", own_figure(form))
    assert "was not written by cirheston" in refusal(f"plot r --format {form}")
    assert file.read_bytes() == own_figure(form)


@pytest.mark.real_figures
def test_an_edit_that_drops_the_seal_is_kept():
    run(f"{SIMULATE} --set kind=cir --out r")
    png, svg = run("plot r --format png --format svg").stdout.split()
    ElementTree.parse(svg).write(svg, xml_declaration=True)
    image = Image.open(png)
    image.copy().save(png, dpi=image.info["dpi"])
    before = contents("r/plots")
    assert not any(b"cirheston seal" in content for content in before.values())
    for form in ("png", "svg"):
        assert "was edited since" in refusal(f"plot r --format {form}")
    assert "is left as it is" in run(f"{SIMULATE} --set kind=cir --paths 600 --out r").stderr
    assert contents("r/plots") == before


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("plot old", "plots/model3.png"),
        ("report old", "report.html"),
        ("simulate old --paths 300", "plots/model3.png"),
        ("simulate old --paths 300", "report.html"),
        ("simulate old --paths 300", "rates.csv"),
    ],
)
def test_what_an_earlier_release_wrote_is_set_aside_once(command, name):
    shutil.copytree(DATA / "format-2" / "paper", "old")
    file = Path("old", name)
    edited, kept = file.read_bytes() + MINE, file.with_suffix(f".edited{file.suffix}")
    write(file, edited)
    assert f"is kept as {kept.name}" in run(command).stderr
    assert kept.read_bytes() == edited != file.read_bytes()
    assert "is kept as" not in run(command.replace("300", "400")).stderr


def test_the_line_ends_of_windows_are_no_edit():
    run(f"reproduce {SMALL} --format svg --plugin {PLUGIN} --out r")
    for name, content in contents("r").items():
        if not name.endswith(".sums"):
            write(f"r/{name}", content.replace(b"\n", b"\r\n"))
    run("report r")
    messages = run(f"reproduce {SMALL} --paths 600 --plugin {PLUGIN} --out r").stderr
    assert "Found 500 of 600" in messages and "written by" not in messages
    assert not list(Path("r").glob("*.edited*"))


def test_a_folder_may_have_a_name_that_is_no_utf8():
    folder = os.fsdecode(b"r\xe9sultats")
    for command in (f"reproduce {SMALL} --out {folder}", f"report {folder}", f"plot {folder}"):
        start(command).finish()
    assert folder in json.loads(Path(folder, "manifest.json").read_bytes())["command"]
    assert len(open_run(folder).rates) == 2


def test_a_terminal_without_a_size_gets_a_run(monkeypatch, caplog):
    caplog.set_level("INFO", "cirheston_cli")
    with Path(os.devnull).open("w") as nul:
        monkeypatch.setattr(nul, "isatty", lambda: True)
        monkeypatch.setattr(sys, "stderr", nul)
        assert len(simulate(Study(models="model1", schemes="FTE", levels=1, paths=64))) == 2


@given(st.binary(min_size=1, max_size=200), st.data())
def test_any_changed_byte_breaks_a_seal(content, data):
    sealed = bytearray(seals.sealed(content))
    assert seals.may_write(write("page.html", bytes(sealed)))
    sealed[data.draw(st.integers(0, len(sealed) - 1))] ^= data.draw(st.integers(1, 255))
    assert not seals.may_write(write("page.html", bytes(sealed)))


@pytest.mark.parametrize("sources", ["r/mine.csv", "other --out r/plots", "r other --out r/plots"])
def test_a_later_run_leaves_a_figure_of_another_source_alone(sources):
    run(f"simulate {SMALL} --out r")
    run(f"simulate {SMALL} --seed 2 --out other")
    write("r/mine.csv", "model,N,error\nmodel1,2,0.4\nmodel1,4,0.2\nmodel1,8,0.1\n")
    figure = Path(run(f"plot {sources}").stdout.strip())
    drawn = figure.read_bytes()
    assert "made from another source" in run(f"simulate {SMALL} --paths 600 --out r").stderr
    assert figure.read_bytes() == drawn


def test_a_runs_own_table_stands_for_the_run_until_it_is_edited():
    run(f"simulate {SMALL} --out r")
    figure = Path(run("plot r/errors.csv").stdout.strip())
    drawn = figure.read_bytes()
    assert "another source" not in run("simulate r --paths 600").stderr
    assert figure.read_bytes() != drawn
    write("r/errors.csv", Path("r/errors.csv").read_text().replace("FTE", "mine"))
    assert "mine" in run("rates r/errors.csv").stdout


def test_a_table_beside_a_run_does_not_take_its_window():
    run(f"simulate {SMALL} --fit 3..5 --out r")
    mine = "N,error\n" + "".join(f"{2**level},{1 / level}\n" for level in range(1, 11))
    inside, outside = (write(name, mine) for name in ("r/mine.csv", "mine.csv"))
    assert run(f"rates {inside}").stdout == run(f"rates {outside}").stdout


def test_a_file_is_in_the_way_only_of_a_run_that_would_write_it():
    mine = write("r/negativity.csv", MINE)
    assert "holds negativity.csv" in refusal(f"simulate {SMALL} --negativity --out r")
    run(f"simulate {SMALL} --out r")
    assert mine.read_bytes() == MINE
