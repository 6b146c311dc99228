"""gpu-pricer beside its peers. Every ratio comes from one run, and every answer is checked."""

import os
import subprocess
import sys
import tempfile
import time

import numpy as np

import gpu_pricer as gp
from gpu_pricer import backends
from gpu_pricer.backends import host, specs

from . import peers
from .common import header, max_call, medians, options, peak_memory, row

QUERIES, NODES = 20_000, 4096
TRUE_PRICE = 26.156  # the middle of this contract's bracket in benchmarks.brackets


def alone(work: str, seconds: float) -> None:
    row(work, "", f"{seconds * 1e3:,.0f} ms", "", "", "")


def compare(work: str, peer: str, ours: float, theirs: float, target: str) -> None:
    row(work, peer, f"{ours * 1e3:,.1f} ms", f"{theirs * 1e3:,.1f} ms", f"{theirs / ours:.2f}", target)


def pricing(name: str) -> None:
    values, seconds = [], []
    (quantlib,) = medians(lambda: values.append(peers.quantlib_run()), repeats=3)
    assert abs(values[0][0] - 25.975) < 5 * values[0][1], values
    for seed in range(31):
        started = time.perf_counter()
        values.append(gp.price(*max_call(5), eps=0.01, seed=seed, backend=name).price)
        seconds.append(time.perf_counter() - started)
    rmse = np.sqrt(np.mean((np.array(values[-30:]) - TRUE_PRICE) ** 2))
    peer = f"QuantLib, 1 thread, error {TRUE_PRICE - values[0][0]:.2f}"
    compare(f"max-call, eps 0.01: RMSE {rmse:.4f} over 30 seeds", peer, float(np.median(seconds[1:])), quantlib, "50")
    runs = [gp.price(*max_call(5), eps=0.0009, upper_bound=True, seed=seed, backend=name) for seed in range(3)]
    width = max(run.bracket[1] - run.bracket[0] for run in runs)
    compare(
        f"the same to a bracket {width:.4f} wide",
        "the same",
        float(np.median([run.seconds for run in runs])),
        quantlib,
        "0.5",
    )
    for assets in (2, 20, 100):
        runs = [gp.price(*max_call(assets), eps=0.01, seed=seed, backend=name) for seed in range(7)]
        alone(f"the same at eps 0.01, {assets} assets", float(np.median([run.seconds for run in runs])))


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


def _points(assets: int, spread: float):
    random = np.random.default_rng(assets)
    return [
        *(random.normal(0, spread, (size, assets)).astype(np.float32) for size in (QUERIES, NODES)),
        random.random(NODES, np.float32),
    ]


def gaussian(name: str) -> None:
    backend = backends.select(name)
    for assets in (5, 2, 20, 100):
        data = _points(assets, (2.5 / assets) ** 0.5)
        rivals = {
            "KeOps": lambda data=data: peers.keops_gaussian(*data, name == "cupy"),
            "blocked NumPy": lambda data=data: peers.numpy_gaussian(*data),
        }
        if assets == 5:
            rivals["SciPy cdist and exp"] = lambda data=data: peers.scipy_gaussian(*data)
        if name == "cupy":
            rivals["CuPy arrays"] = lambda data=data: peers.cupy_gaussian(*data)
        ours = _our_sum(backend, specs.GAUSSIAN, *data)
        for peer, run in rivals.items():
            np.testing.assert_allclose(ours(), run(), rtol=1e-3)
            target = {"KeOps": "12", "blocked NumPy": "4"}.get(peer, "") if assets == 5 else ""
            compare(f"Gaussian sum, {assets} assets", peer, *medians(ours, run, repeats=5), target)
        if name == "numba" and assets == 5:
            from . import peak

            operations = peak.run_peak(backend)
            seconds, busy = medians(ours, lambda: peak.run_peak(backend))
            peer = f"its {peak.gaussian_flops(5)} operations a pair at the peak, {operations / busy / 1e9:.0f} GFLOP/s"
            compare(
                "Gaussian sum, 5 assets",
                peer,
                seconds,
                QUERIES * NODES * peak.gaussian_flops(5) / operations * busy,
                "0.5",
            )
            row("its vector multiply-adds", peak.vector_registers(), "", "", "", "")


def boxcar(name: str) -> None:
    for assets in (5, 2, 20):
        # The paper's bandwidth, for prices that have spread by a quarter.
        data = _points(assets, 0.25 * NODES ** (1 / (assets + 2)))
        ours = _our_sum(backends.select(name), specs.BOXCAR, *data)
        for peer, run, target in (
            ("SciPy cdist", peers.scipy_boxcar, "15"),
            ("SciPy k-d tree", peers.tree_boxcar, "3"),
        ):
            assert np.mean(np.abs(ours() - run(*data)) > 1e-2) < 0.05  # float32 moves a few nodes across the edge
            compare(
                f"boxcar sum, {assets} assets",
                peer,
                *medians(ours, lambda run=run, data=data: run(*data), repeats=3),
                target * (assets == 5),
            )


def normals(name: str) -> None:
    for dtype in backends.DTYPES:
        backend, generator = backends.select(name, dtype), np.random.default_rng(0)
        backend.threads, size = 1, 2**22 if name == "cupy" else 2**14
        ids, stream = backend.xp.arange(size), specs.Stream.of(1, specs.Purpose.TEST)

        def ours(backend=backend, ids=ids, stream=stream):
            for step in range(10):
                found = backend.philox_normals(stream, step, ids, 20)
            return backend.to_host(found[0])

        def theirs(generator=generator, size=size, dtype=dtype):
            for _ in range(10):
                generator.standard_normal((20, size), dtype)

        assert abs(ours().std() - 1) < 0.03
        times = medians(ours, theirs, repeats=21)
        compare(f"normal variates, {dtype}, 1 thread", "NumPy's Generator", *times, "3")


def threads(name: str) -> None:
    if name != "numba" or host.cores() < 2:
        return
    one, two = backends.select(name), backends.select(name)
    one.threads, two.threads = 1, 2
    runs = {
        "Gaussian sum": lambda backend: _our_sum(backend, specs.GAUSSIAN, *_points(5, 0.7)),
        "regression, 2 million paths": lambda backend: (
            lambda: gp.price(*max_call(5), train=20_000, paths=2e6, seed=1, backend=backend)
        ),
        "mesh, 500,000 paths": lambda backend: (
            lambda: gp.price(*max_call(5, 3), method="mesh", train=2000, paths=5e5, seed=1, backend=backend)
        ),
        "default call, eps 0.01": lambda backend: lambda: gp.price(*max_call(5), eps=0.01, seed=1, backend=backend),
        "default call, eps 0.003": lambda backend: lambda: gp.price(*max_call(5), eps=0.003, seed=1, backend=backend),
    }
    for work, make in runs.items():
        compare(f"2 threads: {work}", "1 thread", *medians(make(two), make(one), repeats=5), "1.7")


def start_up(name: str) -> None:
    command = [sys.executable, "-m", "gpu_pricer", "price", "--example", "paper", "--eps", "0.05", "--backend", name]
    with tempfile.TemporaryDirectory() as cache:
        settings = {
            "check": True,
            "capture_output": True,
            "env": os.environ | {"NUMBA_CACHE_DIR": cache, "CUPY_CACHE_DIR": cache},
        }
        started = time.perf_counter()
        subprocess.run(command, **settings)
        alone("the command's first run, which compiles", time.perf_counter() - started)
        imports = [sys.executable, "-c", "import numpy, scipy.special, numba"]
        times = medians(lambda: subprocess.run(command, **settings), lambda: subprocess.run(imports, **settings))
    compare("the command's second run", "importing NumPy, SciPy and Numba", *times, "0.5")


def memory(name: str) -> None:
    for method, train in (("mesh", 4000), ("regression", 50_000)):
        sizes = {"n": ((train // 10, 4e6), (train // 10, 4e7)), "k": ((train, 100), (10 * train, 100))}
        for letter, pair in sizes.items():
            small, large = (
                peak_memory(
                    name,
                    lambda k=k, n=n, m=method: gp.price(
                        *max_call(5, 3), method=m, train=k, paths=n, seed=1, backend=name
                    ),
                )
                for k, n in pair
            )
            target = "about 1" if letter == "n" else "10 or less"
            row(
                f"peak memory of the {method} at {letter}",
                f"at 10 {letter}",
                f"{small:.1f} MiB",
                f"{large:.1f} MiB",
                f"{large / small:.2f}",
                target,
            )


if __name__ == "__main__":
    chosen = options(__doc__)
    print(f"Each side has {host.cores()} threads unless its row says otherwise.\n")
    header("Work", "Beside", "Ours", "Theirs", "Theirs / ours", "Target")
    for part in (pricing, gaussian, boxcar, normals, threads, start_up, memory):
        if chosen.only in part.__name__:
            part(chosen.backend)
