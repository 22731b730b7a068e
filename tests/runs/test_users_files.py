"""No file that cirheston did not write is ever changed or deleted."""

import io
import json
import shutil
from pathlib import Path
from xml.etree import ElementTree

import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from PIL import Image

from cirheston_cli import InputError, open_run
from cirheston_cli.store import seals
from tests.support.commands import DATA, ROOT, SMALL, contents, read, refusal, run, write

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


@pytest.mark.parametrize("form", ["png", "svg", "pdf"])
def test_a_users_own_matplotlib_figure_is_not_taken_for_an_old_one_of_ours(form):
    content = io.BytesIO()
    Figure().savefig(content, format=form)
    assert not seals.may_write(write(f"model1.{form}", content.getvalue()))


def test_the_figures_and_reports_of_earlier_releases_are_ours():
    files = [file for suffix in ("png", "html") for file in DATA.glob(f"format-*/**/*.{suffix}")]
    assert len(files) > 3 and all(map(seals.may_write, files))


@given(st.binary(min_size=1, max_size=200), st.data())
def test_any_changed_byte_breaks_a_seal(content, data):
    sealed = bytearray(seals.sealed(content))
    assert seals.may_write(write("page.html", bytes(sealed)))
    sealed[data.draw(st.integers(0, len(sealed) - 1))] ^= data.draw(st.integers(1, 255))
    assert not seals.may_write(write("page.html", bytes(sealed)))
