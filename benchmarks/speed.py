"""gpu-pricer beside its peers. Every ratio comes from one run, and every answer is checked."""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np

import gpu_pricer as gp
from gpu_pricer import backends
from gpu_pricer.backends import specs
from gpu_pricer.common import machine

from . import peers
from .common import header, max_call, medians, options, peak_memory, row, timings

TRUE_PRICE = 26.155  # the middle of this contract's bracket in benchmarks.brackets


class Run(NamedTuple):
    """The backend, and how far the work is shrunk: --tiny shows that every row runs, and its times mean nothing."""

    backend: str
    tiny: bool

    def size(self, full: float) -> int:
        return max(int(full) // 100, 1) if self.tiny else int(full)

    def eps(self, full: float) -> float:
        return 0.5 if self.tiny else full

    def medians(self, *functions, repeats: int) -> list[float]:
        return medians(*functions, repeats=self.size(repeats))


def alone(work: str, seconds: float) -> None:
    row(work, "", f"{seconds * 1e3:,.0f} ms", "", "")


def compare(work: str, peer: str, ours: float, theirs: float) -> None:
    row(work, peer, f"{ours * 1e3:,.1f} ms", f"{theirs * 1e3:,.1f} ms", f"{theirs / ours:.2f}")


def pricing(run: Run) -> None:
    def prices(assets: int, eps: float, seeds: int, **settings: bool) -> tuple[list[gp.Result], float]:
        """The results after a warm-up, and their median seconds."""
        settings |= {"eps": run.eps(eps), "backend": run.backend}
        results = [gp.price(*max_call(assets), seed=seed, **settings) for seed in range(1 + run.size(seeds))][1:]
        return results, float(np.median([result.seconds for result in results]))

    values = []
    (quantlib,) = run.medians(lambda: values.append(peers.quantlib_run(run.size(200_000))), repeats=3)
    assert run.tiny or abs(values[0][0] - 25.975) < 5 * values[0][1], values
    results, seconds = prices(5, 0.01, 30)
    rmse = np.sqrt(np.mean([(result.price - TRUE_PRICE) ** 2 for result in results]))
    peer = f"QuantLib, 1 thread, error {TRUE_PRICE - values[0][0]:.2f}"
    compare(f"max-call, eps {run.eps(0.01)}: RMSE {rmse:.4f} over {len(results)} seeds", peer, seconds, quantlib)
    results, seconds = prices(5, 0.0009, 3, upper_bound=True)
    width = max(result.bracket[1] - result.bracket[0] for result in results)
    compare(f"the same to a bracket {width:.4f} wide", "the same", seconds, quantlib)
    for assets in (2, 20) if run.tiny else (2, 20, 100):
        alone(f"the same at eps {run.eps(0.01)}, {assets} assets", prices(assets, 0.01, 7)[1])


def _our_sum(backend, kernel, queries, nodes, weights):
    columns = weights[None] if kernel == specs.GAUSSIAN else [weights, weights**0]  # the boxcar needs its count too
    squares = (queries**2).sum(axis=1)
    inputs = [
        backend.asarray(part)
        for part in (queries.T, 2 * nodes.T, (kernel == specs.BOXCAR) - (nodes**2).sum(axis=1), columns)
    ]

    def run():
        level, sums = map(backend.to_host, backend.pairwise(kernel, *inputs))
        return sums[0] * np.exp2(level - squares)

    return run


def _points(run: Run, assets: int, spread: float):
    """Queries, nodes and the nodes' weights."""
    random, sizes = np.random.default_rng(assets), (run.size(20_000), run.size(4096))
    points = [random.normal(0, spread, (size, assets)).astype(np.float32) for size in sizes]
    return [*points, random.random(sizes[1], np.float32)]


def gaussian(run: Run) -> None:
    backend = backends.select(run.backend)
    for assets in (5, 2, 20, 100):
        data, rivals = _points(run, assets, (2.5 / assets) ** 0.5), {"blocked NumPy": peers.numpy_gaussian}
        if find_spec("pykeops") and "Emulated" not in backend.device:  # KeOps calls the driver itself
            rivals["KeOps"] = partial(peers.keops_gaussian, on_gpu=run.backend == "cupy")
        if assets == 5:
            rivals["SciPy cdist and exp"] = peers.scipy_gaussian
        if run.backend == "cupy":
            rivals["CuPy arrays"] = peers.cupy_gaussian
        ours = _our_sum(backend, specs.GAUSSIAN, *data)
        for peer, theirs in rivals.items():
            np.testing.assert_allclose(ours(), theirs(*data), rtol=1e-3)
            compare(f"Gaussian sum, {assets} assets", peer, *run.medians(ours, partial(theirs, *data), repeats=5))
        if run.backend == "numba" and assets == 5:
            from . import peak

            operations, pairs = peak.run_peak(backend), len(data[0]) * len(data[1])
            times, flops = timings(ours, lambda: peak.run_peak(backend), repeats=run.size(200)), peak.gaussian_flops(5)
            for which, summary in {"fastest": min, "median": np.median}.items():  # a shared core slows only the sum
                seconds, busy = map(summary, times)
                peer = f"its {flops} operations a pair at the peak, {operations / busy / 1e9:.0f} GFLOP/s"
                compare(f"Gaussian sum, 5 assets, {which} run", peer, seconds, pairs * flops / operations * busy)
            row("its vector multiply-adds", peak.vector_registers(), "", "", "")


def boxcar(run: Run) -> None:
    for assets in (5, 2, 20):
        # The paper's bandwidth, for prices that have spread by a quarter.
        data = _points(run, assets, 0.25 * run.size(4096) ** (1 / (assets + 2)))
        ours = _our_sum(backends.select(run.backend), specs.BOXCAR, *data)
        for peer, theirs in {"SciPy cdist": peers.scipy_boxcar, "SciPy k-d tree": peers.tree_boxcar}.items():
            assert np.mean(np.abs(ours() - theirs(*data)) > 1e-2) < 0.05  # float32 moves a few nodes across the edge
            compare(f"boxcar sum, {assets} assets", peer, *run.medians(ours, partial(theirs, *data), repeats=3))


def normals(run: Run) -> None:
    for dtype in backends.DTYPES:
        backend, generator = backends.select(run.backend, dtype), np.random.default_rng(0)
        backend.threads, size = 1, 2**22 if run.backend == "cupy" and not run.tiny else 2**14
        ids, stream = backend.xp.arange(size), specs.Stream.of(1, specs.Purpose.TEST)

        def ours(backend=backend, ids=ids, stream=stream):
            for step in range(10):
                found = backend.philox_normals(stream, step, ids, 20)
            return backend.to_host(found[0])

        def theirs(generator=generator, size=size, dtype=dtype):
            for _ in range(10):
                generator.standard_normal((20, size), dtype)

        assert abs(ours().std() - 1) < 0.03
        compare(f"normal variates, {dtype}, 1 thread", "NumPy's Generator", *run.medians(ours, theirs, repeats=21))


def threads(run: Run) -> None:
    if run.backend != "numba" or machine.cores() < 2:
        return
    one, two = backends.select("numba"), backends.select("numba")
    one.threads, two.threads = 1, 2
    sums = (_our_sum(backend, specs.GAUSSIAN, *_points(run, 5, 0.7)) for backend in (two, one))
    compare("2 threads: Gaussian sum", "1 thread", *run.medians(*sums, repeats=5))
    for work, (dates, settings) in {
        "regression, 2 million paths": (9, {"train": 20_000, "paths": run.size(2e6)}),
        "mesh, 500,000 paths": (3, {"method": "mesh", "train": 2000, "paths": run.size(5e5)}),
        "default call, eps 0.01": (9, {"eps": run.eps(0.01)}),
        "default call, eps 0.003": (9, {"eps": run.eps(0.003)}),
    }.items():
        calls = (partial(gp.price, *max_call(5, dates), seed=1, backend=backend, **settings) for backend in (two, one))
        compare(f"2 threads: {work}", "1 thread", *run.medians(*calls, repeats=5))


def start_up(run: Run) -> None:
    command = [sys.executable, *f"-m gpu_pricer price --example paper --eps 0.05 --backend {run.backend}".split()]
    imports = [sys.executable, "-c", "import numpy, scipy.special, numba"]
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache, "CUPY_CACHE_DIR": cache}
        call = partial(subprocess.run, check=True, capture_output=True, env=environment)
        started = time.perf_counter()
        call(command)
        alone("the command's first run, which compiles", time.perf_counter() - started)
        times = run.medians(partial(call, command), partial(call, imports), repeats=7)
    compare("the command's second run", "importing NumPy, SciPy and Numba", *times)


def memory(run: Run) -> None:
    for method, train in (("mesh", run.size(4000)), ("regression", run.size(50_000))):
        price, paths = (
            partial(gp.price, *max_call(5, 3), method=method, seed=1, backend=run.backend),
            run.size(run.size(4e6)),
        )
        sizes = {"n": ((train // 10, paths), (train // 10, 10 * paths)), "k": ((train, 100), (10 * train, 100))}
        for letter, pair in sizes.items():
            small, large = (peak_memory(run.backend, partial(price, train=k, paths=n)) for k, n in pair)
            work = f"peak memory of the {method} at {letter}"
            row(work, f"at 10 {letter}", f"{small:.1f} MiB", f"{large:.1f} MiB", f"{large / small:.2f}")


if __name__ == "__main__":
    chosen = options(__doc__, tiny=False)
    print(f"Each side has {machine.cores()} threads unless its row says otherwise.\n")
    header("Work", "Beside", "Ours", "Theirs", "Theirs / ours")
    for part in (pricing, gaussian, boxcar, normals, threads, start_up, memory):
        if chosen.only in part.__name__:
            part(Run(chosen.backend, chosen.tiny))
