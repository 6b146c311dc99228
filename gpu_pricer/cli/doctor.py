"""What is installed, which backend would run, and whether the GPU's kernels are right."""

import platform
from importlib import metadata

from .. import backends, selftest
from ..backends import host
from ..display import Table
from ..errors import BackendUnavailableError
from ..version import __version__

PACKAGES = {"numpy": "", "scipy": "", "numba": "", "distributed": "dask", "matplotlib": "plot", "pandas": "notebook"}
FAILED = 2


def _packages() -> list[list[str]]:
    rows = [["gpu-pricer", __version__], ["Python", platform.python_version()]]
    for name, extra in PACKAGES.items():
        try:
            rows.append([name, metadata.version(name)])
        except metadata.PackageNotFoundError:
            rows.append([name, "not installed" + f" (optional: the extra {extra!r})" * bool(extra)])
    wheels = sorted(
        {(each.name, each.version) for each in metadata.distributions() if (each.name or "").startswith("cupy")}
    )
    clash = "; these clash, so keep only one" * (len(wheels) > 1)
    return [*rows, ["cupy", ", ".join(map(" ".join, wheels)) + clash or "not installed"]]


def examine() -> int:
    """Print the findings. The status is 0 unless a GPU is there and fails its self-test."""
    rows = []
    for name in backends.NAMES:
        try:
            device = backends.select(name).device
            rows.append([name, f"ready on {device}" + f", {host.cores()} cores" * (name == "numba")])
        except BackendUnavailableError as error:
            rows.append([name, str(error)])
    chosen = backends.select().name
    print(Table(_packages()).text(), Table([*rows, ["auto", f"would run {chosen}"]]).text(), sep="\n\n", flush=True)
    if chosen != "cupy":
        return 0
    print("\nself-test of each kernel against NumPy")
    failures = 0
    for dtype in backends.DTYPES:
        for name in selftest.CASES:
            try:
                verdict = f"ok, within {selftest.check(backends.select('cupy', dtype), name):.1e}"
            except Exception as error:  # whatever a device raises is a finding here
                verdict, failures = f"FAILED: {error}", failures + 1
            print(f"{name:<18}{dtype}  {verdict}", flush=True)
    return FAILED if failures else 0
