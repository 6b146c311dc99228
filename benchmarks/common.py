"""Timing, tables and the description of the machine."""

import argparse
import statistics
import sys
import time
import tracemalloc

import gpu_pricer as gp
from gpu_pricer import backends
from gpu_pricer.common import machine

from .peers import quantlib_run

ONE_THREAD = dict.fromkeys(("NUMBA_NUM_THREADS", "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "1")


def options(description: str, **defaults: int) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--backend", default="auto", choices=("auto", *backends.NAMES))
    parser.add_argument("--only", default="", help="run the rows whose name contains this")
    for name, value in defaults.items():
        kind = {"action": "store_true"} if value is False else {"type": int, "default": value}
        parser.add_argument(f"--{name}", **kind)
    chosen = parser.parse_args()
    backend = backends.select(chosen.backend)
    chosen.backend = backend.name
    where = f"backend {backend.name} on {backend.device}; {machine.cores()} CPU cores"
    print(f"gpu-pricer {gp.__version__}, {where}\n", file=sys.stderr)
    return chosen


def header(*names: str) -> None:
    row(*names)
    print("|" + "---|" * len(names))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def seconds(taken: float) -> str:
    """To two digits, which is all that repeats."""
    return f"{taken:.0f}" if taken >= 9.95 else f"{taken:#.2g}"


def timings(*functions, repeats: int) -> list[list[float]]:
    """The seconds of each function after a warm-up. They take turns, so that a noisy machine hits all alike."""
    times: list[list[float]] = [[] for _ in functions]
    for _ in range(repeats + 1):
        for function, record in zip(functions, times, strict=True):
            started = time.perf_counter()
            function()
            record.append(time.perf_counter() - started)
    return [record[1:] for record in times]


def medians(*functions, repeats: int = 7) -> list[float]:
    return list(map(statistics.median, timings(*functions, repeats=repeats)))


def warm_bracket(contract: tuple, eps: float, backend: str) -> gp.Result:
    """A pricing with a bracket, after a rough one that compiles its code."""
    gp.price(*contract, eps=1, upper_bound=True, seed=0, backend=backend)
    return gp.price(*contract, eps=eps, upper_bound=True, seed=1, backend=backend)


def quantlib_seconds() -> float:
    """The time of the QuantLib run, which is the yardstick for work that has no peer."""
    started = time.perf_counter()
    quantlib_run()
    taken = time.perf_counter() - started
    print(f"The QuantLib run takes {taken:.1f} s.\n")
    return taken


def max_call(assets: int, dates: int = 9, **changes: object) -> tuple[gp.Bermudan, gp.BlackScholes]:
    """The benchmark contract of Broadie and Glasserman."""
    settings = {"spot": 100, "assets": assets, "rate": 0.05, "dividend": 0.10, "vol": 0.20} | changes
    return gp.Bermudan(gp.MaxCall(100), 3, dates), gp.BlackScholes(**settings)


def peak_memory(backend: str, function) -> float:
    """The most MiB of arrays alive during a warm call: the host's, or on a GPU the size to which its pool grows."""
    function()
    if backend == "cupy":
        pool = backends.select(backend).xp.get_default_memory_pool()
        pool.free_all_blocks()
        function()
        return pool.total_bytes() / 2**20
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20
