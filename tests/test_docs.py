"""Runs the manual: its Python examples, its commands and the files that it shows."""

import doctest
import re
import shlex
from itertools import pairwise
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import symqn as qn
from symqn.runtime.budget import LIMITS
from tests.support import ROOT, cli

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SLOW_PAGES = (
    "guide-teaching.md",
    "how/agents.md",
    "how/check-simulator.md",
    "how/exercises.md",
    "how/plot.md",
)
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def name_of(page):
    return page.relative_to(ROOT).as_posix().removeprefix("docs/")


def with_its_mark(page):
    if name_of(page) in SLOW_PAGES:
        return pytest.param(page, marks=pytest.mark.slow)
    return page


def links_of(page):
    """The file and the heading of each link that stays in the repository."""
    for target, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", text_of(page)):
        yield (page.parent / (target or page.name)).resolve(), anchor


@pytest.mark.parametrize("page", [with_its_mark(page) for page in PAGES], ids=name_of)
def test_a_page(page):
    text = text_of(page)
    for name, content in re.findall(r"```\w+ file=(\S+)\n(.*?)```", text, re.DOTALL):
        Path(name).write_text(content, encoding="utf-8")
    for block in re.findall(r"```console\n(.*?)```", text, re.DOTALL):
        for command, expected in re.findall(
            r"^\$ symqn (.*)\n((?:(?!\$ ).*\n)*)", block, re.MULTILINE
        ):
            result = cli(*shlex.split(command))
            assert result.exit_code == 0, result.output
            assert doctest.OutputChecker().check_output(expected, result.stdout, FLAGS), (
                result.stdout
            )
    examples = doctest.DocTestParser().get_doctest(text, {}, page.name, str(page), 0)
    assert doctest.DocTestRunner(optionflags=FLAGS).run(examples).failed == 0


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_the_links_of_a_page(page):
    for linked, anchor in links_of(page):
        assert linked.exists(), linked
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(linked), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_reference_is_complete():
    names = [*qn.__all__, *qn.algorithms.__all__, *(n for n in dir(qn.Solution) if n[0] != "_")]
    assert [name for name in names if name not in text_of("docs/api.md")] == []
    assert all(
        f"| `{name}` | {limit.default:,} |" in text_of("docs/limits.md")
        for name, limit in LIMITS.items()
    )


def test_the_contents_list_every_page():
    listed = {linked for linked, _ in links_of(ROOT / "docs/index.md")}
    assert [name_of(page) for page in PAGES[1:] if page.resolve() not in listed] == []


@pytest.mark.parametrize("page", sorted((ROOT / "docs/how").glob("*.md")), ids=name_of)
def test_a_question_is_short_and_leads_with_an_example(page):
    text = text_of(page)
    assert len(text.split()) <= 400
    assert re.search(r"^(>>>|\$ symqn) ", text.split("\n## ")[0], re.MULTILINE)


@pytest.mark.parametrize(
    ("search", "page"),
    [
        ("95th percentile", "wait"),
        ("machine repairman", "failure"),
        ("call center staffing", "agents"),
        ("impatient customers", "agents"),
        ("tandem queue", "classes"),
        ("transition matrix", "markov-chain"),
        ("preemptive priority", "priorities"),
    ],
)
def test_a_question_holds_the_words_that_are_searched_for(search, page):
    """The site's search finds only the pages that hold every word."""
    assert search in " ".join(text_of(f"docs/how/{page}.md").lower().split())


def test_the_index_lists_the_notebooks_in_order():
    listed = re.findall(r"\]\((\S+\.ipynb)\)", text_of("notebooks/README.md"))
    assert listed == [path.name for path in NOTEBOOKS] != []


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_has_a_question_a_picture_and_three_solved_exercises(path):
    cells = nbformat.read(path, as_version=4).cells
    outputs = [output for cell in cells for output in cell.get("outputs", ())]
    assert "**Question.**" in cells[0].source
    assert any("image/png" in output.get("data", ()) for output in outputs)

    prose = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    assert re.findall(r"^\*\*((?:Exercise|Solution) \d+)\.\*\*", prose, re.MULTILINE) == [
        f"{part} {number}" for part in ("Exercise", "Solution") for number in (1, 2, 3)
    ]
    for cell, following in pairwise([*cells, None]):
        if "**Solution " in cell.source:
            assert following and following.cell_type == "code"
            assert re.search(r"^ *assert ", following.source, re.MULTILINE)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_typesets_its_results_and_explains(path):
    cells = [cell for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == "code"]
    assert any("qn.explain(" in cell.source for cell in cells)
    for cell in cells:
        assert cell.outputs, cell.source
        for output in cell.outputs:
            is_report = "qn.audit(" in cell.source and cell.source.endswith("report")
            assert is_report or set(output.get("data", ())) - {"text/plain"}, cell.source


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_has_its_outputs(path, monkeypatch):
    def printed(notebook):
        cells = (cell for cell in notebook.cells if "qn.show(" in cell.source)
        return [x.data.get("text/markdown") for cell in cells for x in cell.get("outputs", ())]

    monkeypatch.delenv("MPLBACKEND")
    saved = nbformat.read(path, as_version=4)
    assert printed(
        NotebookClient(nbformat.read(path, as_version=4), timeout=300).execute()
    ) == printed(saved)
