"""What a new shape of contract costs to compile, with no generated code in the cache. It needs the extra `dev`."""

import os
import tempfile
import time
from unittest.mock import patch

import gpu_pricer as gp
from gpu_pricer.backends.cupy_backend import generator, sources
from gpu_pricer.backends.numba_backend import jit
from gpu_pricer.backends.numba_backend.backend import NumbaBackend
from tests import floor_cases
from tests.cuda import nvrtc
from tests.term_sheets import PHOENIX, PHOENIX_MARKET

from .common import header, options, row

RUNS = {
    "max-call": floor_cases.max_call,
    "Phoenix, as a script": lambda backend: gp.price(PHOENIX["script"], PHOENIX_MARKET, seed=1, backend=backend),
    "Bermudan Asian, with a learned control": floor_cases.asian,
    "second best of 5, with a learned control": floor_cases.function,
    "callable note on 5, with a learned control": floor_cases.note,
}


def routes_of(run) -> list:
    with patch.object(NumbaBackend, "run_compiled", autospec=True, side_effect=NumbaBackend.run_compiled) as watched:
        run("numba")
    return list(dict.fromkeys(call.args[1] for call in watched.call_args_list))


def cpu_seconds(shapes: set) -> float:
    with tempfile.TemporaryDirectory() as folder, patch.dict(os.environ, GPU_PRICER_CACHE_DIR=folder):
        started = time.process_time()
        for shape in shapes:
            jit.function.__wrapped__(shape, False)
        return time.process_time() - started


def nvrtc_seconds(kernels: set) -> float:
    name, started = sources.instance("simulate", "float", generator.NAME), time.process_time()
    for text in kernels:
        nvrtc.compiled.__wrapped__(sources.source("simulate.cu") + text, (name,), "sm_80")
    return time.process_time() - started


if __name__ == "__main__":
    chosen = options(__doc__)
    header("Contract", "CPU functions", "Seconds", "CUDA kernels", "Seconds under NVRTC")
    for name, run in RUNS.items():
        if chosen.only in name:
            routes = routes_of(run)
            shapes = {each.shape for route in routes for each in route.compiled}
            kernels = {generator.source(route).text for route in routes}
            on_cpu, on_gpu = min(cpu_seconds(shapes) for _ in range(3)), min(nvrtc_seconds(kernels) for _ in range(2))
            row(name, len(shapes), f"{on_cpu:.2f}", len(kernels), f"{on_gpu:.1f}")
