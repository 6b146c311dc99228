"""`gp.explore` in JupyterLab, in a headless browser. With UPDATE_DOCS set, it also takes the manual's screenshots."""

import json
import os
import re
import secrets
import shutil
import subprocess
import sys

import pytest

from .conftest import need
from .helpers import ROOT, wait_for

pytestmark = pytest.mark.integration

CELLS = [
    """import gpu_pricer as gp
model = gp.BlackScholes(spot=[100] * 5, rate=0.05, dividend=0.10, vol=0.20)
view = gp.explore(gp.Bermudan(gp.MaxCall(strike=100), maturity=3, dates=9), model, seed=1)
view""",
    "print('taken back:', view.option.payoff, view.model.correlation)",
    'gp.explore(*gp.example("max-call-2"), view="paper", seed=1)',
]
OFFLINE = [
    "--LabApp.extension_manager=readonly",
    "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
]
SETTINGS = {
    "apputils-extension/notification": {"fetchNews": "false"},
    "notebook-extension/tracker": {"windowingMode": "none"},
}
PATIENCE = 180_000  # milliseconds, which cover the first compilation


@pytest.fixture
def notebook_address(tmp_path):
    """Of a notebook with those cells, on a server that listens on loopback alone."""
    import nbformat

    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, CELLS)))
    notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python 3"}
    nbformat.write(notebook, tmp_path / "explore.ipynb")
    for name, settings in SETTINGS.items():
        path = tmp_path / "settings" / "@jupyterlab" / f"{name}.jupyterlab-settings"
        path.parent.mkdir(parents=True)
        path.write_text(json.dumps(settings))
    folders = {f"JUPYTER_{name}_DIR": str(tmp_path / name) for name in ("RUNTIME", "CONFIG", "DATA")}
    folders |= {f"JUPYTERLAB_{name.upper()}_DIR": str(tmp_path / name) for name in ("settings", "workspaces")}
    token = secrets.token_hex()
    command = [sys.executable, "-m", "jupyterlab", "--no-browser", "--allow-root", "--ip=127.0.0.1", "--port=0"]
    environment = os.environ | folders | {"JUPYTER_TOKEN": token}
    with subprocess.Popen([*command, *OFFLINE], cwd=tmp_path, env=environment) as lab:
        try:
            wait_for(lambda: list((tmp_path / "RUNTIME").glob("jpserver-*-open.html")))
            (record,) = (tmp_path / "RUNTIME").glob("jpserver-*.json")
            yield f"{json.loads(record.read_text())['url']}lab/tree/explore.ipynb?token={token}"
        finally:
            lab.terminate()


@pytest.fixture
def page(notebook_address):
    from playwright.sync_api import sync_playwright

    program = shutil.which("chromium") or shutil.which("google-chrome")
    need(not program and "no Chromium")
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=program) as browser:
        page = browser.new_page(viewport={"width": 1400, "height": 1400})
        page.set_default_timeout(PATIENCE)
        page.goto(notebook_address)
        page.get_by_text("Python 3 (ipykernel) | Idle").wait_for()
        yield page


def run_cell(page, place):
    cell = page.locator(".jp-Notebook .jp-CodeCell").nth(place)
    cell.locator(".cm-content").click()
    page.keyboard.press("Control+Enter")
    return cell


def slider(cell, name):
    return cell.locator(".widget-slider").filter(has=cell.page.get_by_text(name, exact=True))


def type_in(cell, name, value):
    readout = slider(cell, name).locator(".widget-readout")
    readout.fill(value)
    readout.press("Enter")


def photograph(cell, name):
    if os.environ.get("UPDATE_DOCS"):
        cell.page.wait_for_timeout(1000)
        cell.locator(".jp-OutputArea-output .widget-vbox").first.screenshot(path=ROOT / "docs" / "figures" / name)


def test_sliders_price_draw_and_show_errors(page):
    cell = run_cell(page, 0)
    cell.get_by_text("eps = 0.0065, met").wait_for()
    assert float(re.search(r"price ([\d.]+)", cell.inner_text())[1]) == pytest.approx(26.155, abs=4 * 0.0065)
    assert cell.locator("img.widget-image").evaluate("image => image.naturalWidth") > 0
    photograph(cell, "explore.png")

    handle = slider(cell, "strike").locator(".noUi-handle").bounding_box()
    page.mouse.move(handle["x"] + 5, handle["y"] + 5)
    page.mouse.down()
    page.mouse.move(handle["x"] - 25, handle["y"] + 5, steps=10)
    page.mouse.up()
    cell.get_by_text(re.compile(r"price [4-9]\d\.")).wait_for()
    strike = slider(cell, "strike").locator(".widget-readout").inner_text()

    type_in(cell, "correlation", "-0.9")
    cell.get_by_text("error: correlation").wait_for()
    cell.locator("img.widget-image").wait_for(state="hidden")
    type_in(cell, "correlation", "0.5")
    cell.get_by_text(", met").wait_for()
    run_cell(page, 1).get_by_text(f"taken back: MaxCall(strike={strike}.0) 0.5").wait_for()

    paper = run_cell(page, 2)
    paper.get_by_text("on common paths").wait_for()
    assert paper.locator("img.widget-image:visible").count() == 3
    photograph(paper, "explore-paper.png")
