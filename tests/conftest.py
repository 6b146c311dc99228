import os
import signal
from importlib import import_module

import pytest
from threadpoolctl import threadpool_limits

from gpu_pricer.backends import cupy_backend

os.environ.setdefault("MPLBACKEND", "Agg")
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it, and some tests wait for one
if "PYTEST_XDIST_WORKER" in os.environ:  # idle BLAS threads would spin on the other workers' cores
    threadpool_limits(1, "blas")


def need(lacking):
    """Skip for a missing tool, except in CI, which must have them all."""
    if lacking and os.environ.get("CI"):
        pytest.fail(lacking)
    if lacking:
        pytest.skip(lacking)


@pytest.hookimpl(tryfirst=True)  # before -m picks by marker
def pytest_collection_modifyitems(items):
    for item in items:
        if {"cuda", "emulator"} & set(item.fixturenames):
            item.add_marker("gpu")


@pytest.fixture
def cuda():
    """The name of the CUDA backend, on a real device or on the emulated one."""
    if reason := cupy_backend.obstacle():
        need(f"no GPU ({reason.split(';')[0]}); python -m tests.emulator emulates one")
    return "cupy"


@pytest.fixture
def emulator(cuda):
    """The emulated device, for tests that count what is asked of it or that break it."""
    if "CUPY_ON_CPU_RUN" not in os.environ:
        pytest.skip("this needs the emulated device")
    return import_module("cupy_on_cpu.device")


@pytest.fixture
def traffic(emulator):
    """A function that makes a call, and returns what that asked of the device."""

    def count(call):
        before = emulator.counts()
        call()
        return {name: total - before[name] for name, total in emulator.counts().items()}

    return count


@pytest.fixture(params=["numba", pytest.param("cupy", marks=pytest.mark.gpu)])
def fast_backend(request):
    """The name of each backend that is held to NumPy."""
    return request.getfixturevalue("cuda") if request.param == "cupy" else request.param
