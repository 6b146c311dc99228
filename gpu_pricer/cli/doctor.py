"""What is installed, which backend would run, and whether it prices rightly."""

import math
import platform
from collections.abc import Callable
from functools import partial
from importlib import metadata
from statistics import NormalDist

import numpy as np

from .. import backends
from ..backends.cupy_backend import BrokenInstallationError
from ..common import machine
from ..common.display import Table
from ..contracts.script.script import Script
from ..contracts.terms import Contract
from ..errors import BackendUnavailableError
from ..examples import EXAMPLES
from ..models.base import Model
from ..models.black_scholes import BlackScholes
from ..pricing.price import price
from ..version import __version__
from . import selftest

PACKAGES = {"numpy": "", "scipy": "", "numba": "", "distributed": "dask", "matplotlib": "plot", "pandas": "notebook"}
FAILED = 2
EPS = 0.05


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


def _scripted_asian() -> tuple[Script, BlackScholes, float]:
    """A call on the geometric mean of four prices. That mean is log-normal, which gives the call's price."""
    times = np.array([0.25, 0.5, 0.75, 1])
    rate = 0.05
    vol = 0.3
    events = [
        {"dates": times.tolist(), "do": "total += log(S[0] / 100)"},
        {"dates": [1], "do": "pay(100 * max(exp(total / 4) - 1, 0))"},
    ]
    logarithm = NormalDist((rate - vol**2 / 2) * times.mean(), vol * math.sqrt(np.minimum.outer(times, times).mean()))
    forward = math.exp(logarithm.mean + logarithm.variance / 2)
    call = forward * (1 - logarithm.cdf(-logarithm.variance)) - (1 - logarithm.cdf(0))
    script = Script(events=events, state={"total": 0})
    model = BlackScholes(spot=100, rate=rate, vol=vol)
    return script, model, 100 * math.exp(-rate) * call


def _pricing(backend: str, option: Contract, model: Model, truth: float) -> str:
    result = price(option, model, eps=EPS, seed=1, backend=backend, progress=False)
    found = f"{result.price:.3f} for a true price of {truth:.3f}"
    if not abs(result.price - truth) < 4 * EPS:
        raise ArithmeticError(found)
    return found


def examine() -> int:
    """Print the findings. The status is 0 unless a test fails, or a GPU is there but its libraries cannot serve it."""
    rows = []
    ready = []
    failed = False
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
    tests["a whole pricing"] = partial(_pricing, ready[0], *EXAMPLES["paper"])  # with training and a duality gap
    tests["a script"] = partial(_pricing, ready[0], *_scripted_asian())
    for name, test in tests.items():
        try:
            verdict = f"ok, {test()}"
        except Exception as error:  # whatever a device raises is a finding here
            verdict = f"FAILED: {error}"
            failed = True
        print(f"{name:<26}{verdict}", flush=True)
    return FAILED if failed else 0
