"""What is installed, which backend would run, and whether it prices rightly."""

import platform
from collections.abc import Callable
from functools import partial
from importlib import metadata

from .. import backends, machine, selftest
from ..backends.cupy_backend import BrokenInstallationError
from ..display import Table
from ..errors import BackendUnavailableError
from ..examples import EXAMPLES
from ..pricing.price import price
from ..version import __version__

PACKAGES = {"numpy": "", "scipy": "", "numba": "", "distributed": "dask", "matplotlib": "plot", "pandas": "notebook"}
FAILED = 2


def _packages() -> list[list[str]]:
    rows = [["gpu-pricer", __version__], ["Python", platform.python_version()]]
    for name, extra in PACKAGES.items():
        try:
            rows.append([name, metadata.version(name)])
        except metadata.PackageNotFoundError:
            rows.append([name, f"not installed (optional: the extra {extra!r})" if extra else "not installed"])
    wheels = sorted(
        {(each.name, each.version) for each in metadata.distributions() if (each.name or "").startswith("cupy")}
    )
    clash = "; these clash, so keep only one" if len(wheels) > 1 else ""
    return [*rows, ["cupy", ", ".join(map(" ".join, wheels)) + clash or "not installed"]]


def _kernel(case: str, dtype: str) -> str:
    return f"within {selftest.check(backends.select('cupy', dtype), case):.1e}"


def _pricing(backend: str) -> str:
    """Training, testing and the duality gap, with every library that they need."""
    option, model, truth = EXAMPLES["paper"]
    result = price(option, model, eps=0.05, seed=1, backend=backend, progress=False)
    found = f"{result.price:.3f} for a true price of {truth}"
    if not abs(result.price - truth) < 4 * 0.05:
        raise ArithmeticError(found)
    return found


def examine() -> int:
    """Print the findings. The status is 0 unless a test fails, or a GPU is there but lacks a library."""
    rows, ready, failed = [], [], False
    for name in backends.NAMES:
        try:
            device = backends.select(name).device
            rows.append(
                [name, f"ready on {device}, {machine.cores()} cores" if name == "numba" else f"ready on {device}"]
            )
            ready.append(name)
        except BackendUnavailableError as error:
            rows.append([name, str(error)])
            failed |= isinstance(error, BrokenInstallationError)
    print(Table(_packages()).text(), Table([*rows, ["auto", f"would run {ready[0]}"]]).text(), "", sep="\n\n", end="")
    tests: dict[str, Callable[[], str]] = {}
    if ready[0] == "cupy":
        tests = {
            f"{case}, {dtype}": partial(_kernel, case, dtype) for dtype in backends.DTYPES for case in selftest.CASES
        }
    tests["a whole pricing"] = partial(_pricing, ready[0])
    for name, test in tests.items():
        try:
            verdict = f"ok, {test()}"
        except Exception as error:  # whatever a device raises is a finding here
            verdict, failed = f"FAILED: {error}", True
        print(f"{name:<26}{verdict}", flush=True)
    return FAILED if failed else 0
