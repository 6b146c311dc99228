"""The package as users install it."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from .helpers import PAPER_PRICE, ROOT

pytestmark = pytest.mark.integration


def call(*command, **settings):
    done = subprocess.run(command, capture_output=True, text=True, **settings)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(("route", "backend"), [("wheel", "auto"), ("git", "numpy")])
def test_an_install_prices_outside_the_checkout_and_carries_the_kernels(route, backend, tmp_path):
    source, site, pip = tmp_path / "source", tmp_path / "site", [sys.executable, "-m", "pip"]
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "build", "__pycache__"))
    if route == "wheel":
        call(*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, source)
        requirement = next(tmp_path.glob("*-py3-none-any.whl"))
    else:
        for step in ("init", "add .", "-c user.name=test -c user.email=test@example.invalid commit -m test"):
            call("git", *step.split(), cwd=source)
        requirement = f"git+{source.as_uri()}"
    call(*pip, "install", "--no-deps", "--target", site, requirement)
    shutil.rmtree(source)
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    flags = f"price --example paper --eps 0.02 --seed 1 --json --backend {backend}"
    result = json.loads(call(site / "bin" / "gpu-pricer", *flags.split(), **outside))
    assert abs(result["price"] - PAPER_PRICE) < 3 * 0.02
    code = "from gpu_pricer.backends.cupy_backend import sources; print(sources.directory())"
    assert call(sys.executable, "-c", code, **outside).strip() == str(site / "gpu_pricer" / "cuda_kernels")
    assert sorted(os.listdir(site / "gpu_pricer" / "cuda_kernels")) == sorted(os.listdir(ROOT / "cuda_kernels"))
    assert not (site / "cuda_kernels").exists()
