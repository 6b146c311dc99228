"""Runs CuPy on the CPU. Importing this does nothing; `install` arranges to patch CuPy's modules as they load."""

import importlib
import importlib.machinery
import os
import sys
import tempfile
from pathlib import Path

COUNTERS = (
    "kernel launches",
    "cuBLAS calls",
    "Thrust calls",
    "CUB calls",
    "synchronisations",
    "copies to host",
    "bytes to host",
    "copies to device",
    "bytes to device",
    "copies and fills on device",
    "device allocations",
    "peak device bytes",
    "PTX instructions",
    "global memory accesses",
    "faults",
)
PATCHES = {
    "cupy_backends.cuda.api.runtime": "api.patch_runtime",
    "cupy_backends.cuda.api.driver": "api.patch_driver",
    "cupy_backends.cuda.libs": "libraries.patch_cublas",
    "cupy_backends.cuda.libs.nvrtc": "api.patch_nvrtc",
    "cupy.cuda.thrust": "libraries.patch_thrust",
    "cupy.cuda.cub": "libraries.patch_cub",
    "cupy": "api.watch_pool",
}


def cache():
    """A private folder, since code is loaded from it."""
    folder = Path(os.environ.get("CUPY_ON_CPU_CACHE") or Path(tempfile.gettempdir(), f"cupy-on-cpu-{os.getuid()}"))
    folder.mkdir(0o700, parents=True, exist_ok=True)
    if folder.stat().st_uid != os.getuid():
        raise PermissionError(f"{folder} belongs to another user")
    return folder


class Finder:
    @staticmethod
    def find_spec(name, path=None, target=None):
        spec = importlib.machinery.PathFinder.find_spec(name, path) if name in PATCHES else None
        if spec:
            execute, (file, function) = spec.loader.exec_module, PATCHES[name].split(".")

            def execute_and_patch(module):
                execute(module)
                getattr(importlib.import_module(f"{__name__}.{file}"), function)(module)

            spec.loader.exec_module = execute_and_patch
        return spec


def install():
    if os.environ.get("CUPY_ON_CPU_NO_CUBLAS"):  # CuPy then looks for the real library, as on a broken installation
        del PATCHES["cupy_backends.cuda.libs"]
    sys.meta_path.insert(0, Finder)
