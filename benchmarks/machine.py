"""The machine and the version that the manual's figures are of, with the yardstick's time."""

import platform
import subprocess

import numba

import gpu_pricer as gp
from gpu_pricer import backends
from gpu_pricer.common import machine

from .common import header, medians, options, row
from .peers import quantlib_run

if __name__ == "__main__":
    chosen = options(__doc__)
    commit = subprocess.run(["git", "rev-parse", "--short", "HEAD"], capture_output=True, text=True).stdout.strip()
    header("gpu-pricer", "Processor", "Python", "Numba", "The QuantLib run")
    row(
        f"{gp.__version__}, commit {commit or 'unknown'}",
        f"{backends.select(chosen.backend).device}, {machine.cores()} cores",
        platform.python_version(),
        numba.__version__,
        f"{medians(quantlib_run, repeats=3)[0]:.1f} s",
    )
