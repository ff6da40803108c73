"""The README, the docs and the notebooks run, and describe the product as it is."""

import re

import nbformat
import pytest
from matplotlib import pyplot
from nbclient import NotebookClient

import fpm
from docs import generate
from fpm.cli.arguments import build_parser
from tests.model import cases as model
from tests.nonparametric import cases as nonparametric
from tests.support.shared import ROOT

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


def text_of(page):
    return page.read_text(encoding="utf-8")


def code_in(page, language):
    return re.findall(f"^```{language}\n(.*?)^```", text_of(page), re.S | re.M)


@pytest.mark.parametrize("page", [p for p in PAGES if code_in(p, "python")], ids=lambda p: p.name)
def test_python_runs_without_warnings(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for block in code_in(page, "python"):
        exec(compile(block, page.name, "exec"), names)
        pyplot.close("all")
    assert names["fpm"] is fpm


def test_commands_have_real_flags():
    shell = "".join(block for page in PAGES for block in code_in(page, "sh")).replace("\\\n", "")
    commands = re.findall(r"fpm-survival (.*)", shell)
    assert {build_parser().parse_args(c.split()).command for c in commands} == {
        "demo",
        "analyse",
        "tables",
    }


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        titles = re.findall("^#+ (.*)", text_of(target), re.M) if anchor else [""]
        assert anchor in {re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles}


def test_the_api_reference_is_complete_and_current():
    written = text_of(ROOT / "docs" / "api.md")
    assert written == generate.api_reference(), "run: python -m docs.generate"
    assert all(f"### fpm.{name}" in written for name in fpm.__all__)


def test_validation_lists_every_reference_case():
    written = text_of(ROOT / "docs" / "validation.md")
    assert all(f"`{name}`" in written for name in [*model.CASES, *nonparametric.CASES])


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_runs_and_is_committed_with_its_output(path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, as_version=4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert all(cell.execution_count for cell in cells) and any(cell.outputs for cell in cells)
    NotebookClient(notebook, resources={"metadata": {"path": path.parent}}).execute()
    assert not [out for cell in cells for out in cell.outputs if "Warning" in out.get("text", "")]
