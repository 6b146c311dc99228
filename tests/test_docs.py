"""The examples of the README and the manual, and the notebooks, run as written."""

import os
import re
import shlex

import pytest

import gpu_pricer as gp
from gpu_pricer.cli.main import main

from .helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)
NUMBER = re.compile(r"-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[+-]\d+)?")


def assert_same(printed, shown):
    """The words must be the same. Between processors float32 moves the decimals a little, and the paths more."""
    printed, shown = (re.sub(r"(?m)^run .*|sobol|pseudo", "", text) for text in (printed, shown))
    assert NUMBER.sub("#", printed).split() == NUMBER.sub("#", shown).split()
    for found, expected in zip(NUMBER.findall(printed), NUMBER.findall(shown), strict=True):
        if "." in expected:
            last_digit = 10.0 ** -len(expected.partition(".")[2].partition("e")[0])
            assert float(found) == pytest.approx(float(expected), abs=max(1.01 * last_digit, 0.02)), shown


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name)
@pytest.mark.integration
def test_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch, capsys):
    """A page's blocks share a folder and a namespace. A TOML or CSV block is saved under the name in its first line."""
    monkeypatch.chdir(tmp_path)
    namespace, printed = {}, ""

    def run(block):
        nonlocal printed
        language, code = block.groups()
        if language == "output" and os.environ.get("UPDATE_DOCS"):
            return f"```output\n{printed}```"
        if language == "output":
            assert_same(printed, code)
        elif language == "python":
            assert code.count("\n") < 30
            exec(code, namespace)
        elif language in ("toml", "csv"):
            (path := tmp_path / code.split()[1]).write_text(code)
            if "[model]" in code and re.search(r"\[(option|note|script)\]", code):
                gp.load_contract(path)
        elif language == "sh":
            for command in re.findall(r"^gpu-pricer (.*)", code.replace("\\\n", ""), re.MULTILINE):
                assert main(shlex.split(command, comments=True)) == 0, command
        printed = capsys.readouterr().out
        return block[0]

    if (text := BLOCK.sub(run, page.read_text())) != page.read_text():
        page.write_text(text)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        headings = re.findall(r"(?m)^#+ (.*)", target.read_text()) if anchor else []
        assert not anchor or anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]


def test_the_manual_names_the_whole_public_interface():
    manual = (ROOT / "docs" / "python.md").read_text()
    names = [*gp.__all__, *gp.plots.__all__, *gp.Result.__dataclass_fields__, *gp.price.__kwdefaults__]
    assert [name for name in names if name != "_error_parts" and not re.search(rf"\b{name}\b", manual)] == []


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
