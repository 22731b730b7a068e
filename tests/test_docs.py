"""The manual says what the product does. `make examples` runs its commands."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import cirheston_cli
from cirheston_cli import Model, Study, open_run
from cirheston_cli.core.schemes import SCHEMES
from cirheston_cli.exact.payoffs import PAYOFFS
from cirheston_cli.questions.paper.words import account
from tests.support.commands import ROOT, read, run, words
from tests.support.manual import PAGES, blocks_of, is_shown

WITH_EXAMPLES = [page for page in PAGES if re.search("```(sh|python)\n", page.read_text())]


def page_text(name):
    return words((ROOT / name).read_text().replace("\n>", "\n"))


@pytest.mark.examples
@pytest.mark.real_figures
@pytest.mark.real_compiler
@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_the_examples_print_what_the_page_shows(page, monkeypatch, capsys):
    """Blocks marked `bash` install something, need a cluster or take minutes, and are not run."""
    monkeypatch.setenv("COLUMNS", "80")
    for folder in ("results", "examples"):
        shutil.copytree(ROOT / folder, folder, ignore=shutil.ignore_patterns("chunks"))
    before = files_outside_runs()
    blocks = [block for block in blocks_of(page) if block.language != "bash" and not block.file]
    assert blocks
    for example, shown in zip(blocks[::2], blocks[1::2], strict=True):
        assert shown.language == "text"
        if example.language == "python":
            exec(example.code, {})
            printed = capsys.readouterr().out
        else:
            # A page shows the output of the last command in a block.
            for line in example.code.replace("\\\n", "").splitlines():
                program, *arguments = shlex.split(line)
                assert program == "cirheston"
                fails = re.search("(?m)^Error:", shown.code) is not None
                printed = run(shlex.join(arguments), exits=int(fails)).output
        assert is_shown(printed, shown.code), f"{example.code}printed:\n{printed}"
    assert files_outside_runs() == before


def files_outside_runs():
    files = (path for path in Path().rglob("*") if path.is_file() and path.parts[0] != "runs")
    return {path: path.read_bytes() for path in files}


ADVICE = "FTE  within  256  0.67 (0.01)  0.11\nQE-M  within  8  0.15 (0.01)  0.012\nDone.\n"


@pytest.mark.parametrize(
    ("shown", "matches"),
    [
        (ADVICE, True),
        (ADVICE.replace("0.012", "0.3"), True),
        ("...\nDone.\n", True),
        (ADVICE.replace("Done.\n", "...\n"), True),
        (ADVICE.replace("Done.\n", ""), False),
        (ADVICE.replace("0.67", "0.68"), False),
        (ADVICE.replace("256", "25"), False),
        ("...\none.\n", False),
        ("...\nDone.\n...\nFTE\n...\n", False),
    ],
)
def test_only_times_and_marked_gaps_may_differ_from_the_real_output(shown, matches):
    assert is_shown(ADVICE, shown) == matches


def test_a_file_that_a_page_shows_is_the_one_in_examples():
    shown = [block for page in PAGES for block in blocks_of(page) if block.file]
    assert len(shown) > 5
    assert [block.file for block in shown if block.code != block.file.read_text()] == []


@pytest.mark.parametrize("page", sorted(ROOT.glob("docs/guides/*.md")), ids=lambda page: page.name)
def test_a_guide_starts_with_a_command_and_its_output(page):
    assert [block.language for block in blocks_of(page)[:2]] == ["sh", "text"]
    assert page.name in page_text("README.md") and page.name in page_text("docs/index.md")


@pytest.mark.parametrize(
    "page",
    [*PAGES, ROOT / "results/README.md", ROOT / "CONTRIBUTING.md", ROOT / "CHANGELOG.md"],
    ids=lambda page: page.name,
)
def test_links_and_named_files_exist(page):
    for link in re.findall(r'(?:\]\(|src=")(?!https:)(.+?)[)"]', page.read_text()):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        if anchor:
            headings = re.findall("(?m)^#+ (.*)", target.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
    folders = "cirheston_cli|configs|examples|results|tests"
    for path in re.findall(rf"`((?:{folders})/[\w./-]*)`", page.read_text()):
        assert (ROOT / path).exists() or (ROOT / "cirheston_cli" / path).exists(), path


def test_the_listed_columns_are_those_of_the_files():
    terms = "--model model3 --scheme FTE --payoff put --strike 90 --strike 100 --levels 1..3"
    paper = "--model model3 --scheme FTE --levels 1..3 --paths 9"
    run(f"reproduce --explain --negativity {paper} --out a")
    run(f"advise {terms} --tolerance 1 --paths 99 --out b")
    run(f"price {terms} --rmse 1 --out c")
    run(f"minimal-error {paper} --out d")
    run(f"reproduce --claims {paper} --out e")
    run(f"verify --model model5 --prices {ROOT}/examples/prices.csv --out f", exits=1)
    page = (ROOT / "docs/reference/output-files.md").read_text()
    listed = re.findall(r"(?m)^\| `(\w+\.csv)` \| (.*) \|$", page)
    # The first folder's rates.csv is the plain one, to which the minimal error adds columns.
    files = sorted(Path().glob("*/*.csv"), reverse=True)
    written = {file.name: ", ".join(read(file)) for file in files}
    assert dict(listed) == written


def test_the_quoted_explanation_is_that_of_the_committed_data():
    page = page_text("docs/guides/reproduce-the-paper.md")
    sentences = list(account(read(ROOT / "results/paper-explained/explanation.csv")))
    assert len(sentences) == 2 and all(sentence in page for sentence in sentences)


def test_the_distances_from_the_paper_are_those_of_the_committed_run():
    comparison, close = open_run(ROOT / "results/paper").comparison, {}
    for first, rows in comparison.groupby("N_from"):
        cir, heston = (rows["difference"][rows["quantity"] == q].abs() for q in "vx")
        close[first] = cir.max(), (heston <= 0.005).sum()
        row = f"| {cir.max():.4f} | {close[first][1]} of 25 | {heston.max():.3f} |"
        assert row in page_text("docs/guides/reproduce-the-paper.md")
    cir_distance, close_heston_rates = close[32]
    assert cir_distance <= 0.001 and "CIR rates are within 0.001 of" in page_text("README.md")
    assert f"Heston rates, {close_heston_rates} are within 0.005" in page_text("README.md")


def test_the_reference_is_complete():
    def missing(names, page, form="{}"):
        text = (ROOT / "docs/reference" / page).read_text()
        return [name for name in names if form.format(name) not in text]

    assert missing(SCHEMES, "schemes.md") == []
    assert missing(PAYOFFS, "contracts.md") == []
    assert missing(cirheston_cli.__all__, "python.md", "::: cirheston_cli.{}\n") == []
    keys = {*Study.model_fields, *Model.model_fields} - {"omitted"}
    assert missing(keys, "input-files.md", "`{}`") == []


def test_the_source_files_that_the_architecture_names_exist():
    named = re.findall(r"`(?!tests/)([\w/]+\.py)`", (ROOT / "docs/architecture.md").read_text())
    assert named and [name for name in named if not (ROOT / "cirheston_cli" / name).exists()] == []
