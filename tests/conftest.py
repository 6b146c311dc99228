import os
import shutil
import sys

import pytest

from gpu_pricer.backends import cupy_backend

from .cuda.standin import StandIn

os.environ.setdefault("MPLBACKEND", "Agg")


def need(lacking):
    """Skip for a missing tool, except in CI, which must have them all."""
    if lacking and os.environ.get("CI"):
        pytest.fail(lacking)
    if lacking:
        pytest.skip(lacking)


@pytest.fixture
def standin(monkeypatch):
    """Makes backend "cupy" run its own Python code on kernels that the CPU executes."""
    need(not shutil.which("g++") and "g++ is missing, so the CUDA kernels cannot be executed on the CPU")
    cupy = StandIn()
    for name, module in cupy.modules().items():
        monkeypatch.setitem(sys.modules, name, module)
    return cupy


def _backend(request):
    if request.param == "emulated":
        request.getfixturevalue("standin")
    elif request.param == "gpu" and (reason := cupy_backend.obstacle()):
        pytest.skip(f"no GPU: {reason.split(';')[0]}")
    return "cupy" if request.param in ("emulated", "gpu") else request.param


CUDA = ["emulated", pytest.param("gpu", marks=pytest.mark.gpu)]


@pytest.fixture(params=CUDA)
def cuda(request):
    return _backend(request)


@pytest.fixture(params=["numba", *CUDA])
def fast_backend(request):
    """The name of each backend that is held to NumPy."""
    return _backend(request)
