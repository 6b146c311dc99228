"""usage: python -m tests.emulator COMMAND [ARGUMENT ...]

Runs the command with CuPy on an emulated GPU, and then reports what was asked of that GPU."""

import array
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from .cupy_on_cpu import COUNTERS, cache

HERE = Path(__file__).resolve().parent


def driver_folder():
    """Holds an empty libcuda.so.1, for programs that load it to learn whether there is a driver."""
    folder = cache() / "driver"
    if not (folder / "libcuda.so.1").exists():
        folder.mkdir(exist_ok=True)
        subprocess.run(["gcc", "-shared", "-xc", os.devnull, "-o", folder / str(os.getpid())], check=True)
        os.replace(folder / str(os.getpid()), folder / "libcuda.so.1")
    return folder


def report(run):
    rows = [array.array("q", file.read_bytes()) for file in run.glob("*.counts")]
    seconds = dict(line.split()[:2] for file in run.glob("*.modules") for line in file.read_text().splitlines())
    parts = [f"{sum(column):,} {name}" for name, column in zip(COUNTERS, zip(*rows, strict=True), strict=False)]
    parts.append(f"{len(seconds)} NVRTC compilations of {sum(map(float, seconds.values())):.1f} s from a cold cache")
    print("cupy-on-cpu:", "; ".join(parts) if rows else "CuPy was not imported", file=sys.stderr)


def main():
    if len(sys.argv) < 2 or sys.argv[1] in ("-h", "--help"):
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory(dir=cache()) as run:
        settings = {"CUPY_ON_CPU_RUN": run, "CUPY_CACHE_DIR": str(cache() / "cupy"), "CUPY_COMPILE_WITH_PTX": "0"}
        settings["GPU_PRICER_CACHE_DIR"] = str(cache() / "generated")  # what it compiles would fail on a real device
        for name, first in {"PYTHONPATH": HERE, "LD_LIBRARY_PATH": driver_folder()}.items():
            settings[name] = os.pathsep.join(filter(None, [str(first), os.environ.get(name)]))
        try:
            status = subprocess.call(sys.argv[1:], env=os.environ | settings)
        except OSError as error:
            sys.exit(f"cupy-on-cpu: {error}")
        report(Path(run))
    return status if status >= 0 else 128 - status


if __name__ == "__main__":
    sys.exit(main())
