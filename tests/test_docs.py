"""The examples of the README and the manual, and the notebooks, run as written."""

import re
import shlex

import pytest

import gpu_pricer as gp
from gpu_pricer.cli.main import main

from .helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    """A page's blocks share a folder and a namespace. A TOML block is saved under the name in its first line."""
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for language, code in blocks(page):
        if language == "python":
            assert code.count("\n") < 30
            exec(code, namespace)
        elif language == "toml":
            (path := tmp_path / code.split()[1]).write_text(code)
            assert gp.price(*gp.load_contract(path), seed=1).converged
        elif language == "sh":
            for command in re.findall(r"^gpu-pricer (.*)", code.replace("\\\n", ""), re.MULTILINE):
                assert main(shlex.split(command, comments=True)) == 0, command


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target


def test_the_manual_names_the_whole_public_interface():
    manual = (ROOT / "docs" / "python.md").read_text()
    names = [*gp.__all__, *gp.plots.__all__, *gp.Result.__dataclass_fields__, *gp.price.__kwdefaults__]
    assert [name for name in names if not re.search(rf"\b{name}\b", manual)] == []


@pytest.mark.integration
@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_execute_and_draw(path, tmp_path, monkeypatch):
    import nbclient
    import nbformat

    def pictures(notebook):
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
        return sum("image/png" in output.get("data", {}) for output in outputs)

    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, 4)
    saved = pictures(notebook)
    nbclient.execute(notebook, cwd=tmp_path)
    assert pictures(notebook) == saved > 0
