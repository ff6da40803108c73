"""The README, the docs and the notebooks run, and describe the product as it is."""

import re

import nbformat
import pytest
from nbclient import NotebookClient

import fpm
from docs.hooks import examples
from fpm.cli.arguments import build_parser
from tests.model import cases as model
from tests.nonparametric import cases as nonparametric
from tests.support.shared import ROOT

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


def text_of(page):
    return page.read_text(encoding="utf-8")


def code_in(page, language):
    return re.findall(f"^```{language}\n(.*?)^```", text_of(page), re.S | re.M)


def name_of(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("page", [p for p in PAGES if code_in(p, "python")], ids=name_of)
def test_python_runs_without_warnings(page):
    blocks = code_in(page, "python")
    assert "import fpm\n" in blocks[0]
    assert len(examples.run(text_of(page), page.name)) == len(blocks)


def test_the_site_shows_what_a_block_prints_returns_and_draws():
    blocks = [
        "x = 6\nprint('<b>')",
        "x * 7",
        "from matplotlib import pyplot\npyplot.gca()",
        "y = x",
    ]
    page = "".join(f"```python\n{block}\n```\n" for block in blocks)
    printed, returned, drawn, silent = examples.run(page, "page.md")
    assert "&lt;b&gt;" in printed and ">42\n" in returned and silent == ""
    assert drawn.count("<img") == 1 and "<pre>" not in drawn


@pytest.mark.filterwarnings("ignore")
def test_a_warning_in_a_block_stops_the_site():
    with pytest.raises(UserWarning, match="doubtful"):
        examples.run("```python\nimport warnings\nwarnings.warn('doubtful')\n```\n", "page.md")


def test_commands_have_real_flags():
    shell = "".join(block for page in PAGES for block in code_in(page, "sh")).replace("\\\n", "")
    commands = re.findall(r"fpm-survival (.*)", shell)
    assert {build_parser().parse_args(c.split()).command for c in commands} == {
        "demo",
        "analyse",
        "tables",
    }


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        titles = re.findall("^#+ (.*)", text_of(target), re.M) if anchor else [""]
        assert anchor in {re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles}


def test_the_api_reference_names_every_public_name():
    modules = {"datasets": fpm.datasets, "simulation": fpm.simulation}
    public = {f"fpm.{name}" for name in fpm.__all__ if name not in modules}
    public |= {f"fpm.{m}.{name}" for m, module in modules.items() for name in module.__all__}
    assert public <= set(re.findall("^::: (.*)", text_of(ROOT / "docs" / "api.md"), re.M))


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
