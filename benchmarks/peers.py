"""The peers, each at its best fair settings. QuantLib and KeOps come from the extra `bench`."""

import contextlib
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_limits

from gpu_pricer import checks, machine

BLOCK = 64  # rows at a time: the block of distances stays in the second-level cache


def quantlib_run(samples: int = 200_000) -> tuple[float, float]:
    """The 5-asset, 9-date max-call by Longstaff and Schwartz: order 2, antithetic. QuantLib has one thread."""
    ql = checks.require("QuantLib", "bench")
    today, days = ql.Date(1, 1, 2025), ql.Actual360()
    ql.Settings.instance().evaluationDate = today

    def curve(rate):
        return ql.YieldTermStructureHandle(ql.FlatForward(today, rate, days))

    vol = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.2, days))
    asset = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(100)), curve(0.10), curve(0.05), vol)
    exercise = ql.BermudanExercise([today + 120 * date for date in range(1, 10)])
    option = ql.BasketOption(ql.MaxBasketPayoff(ql.PlainVanillaPayoff(ql.Option.Call, 100)), exercise)
    engine = ql.MCAmericanBasketEngine(
        ql.StochasticProcessArray([asset] * 5, np.eye(5).tolist()),
        "pseudorandom",
        timeSteps=9,
        antitheticVariate=True,
        requiredSamples=samples,
        nCalibrationSamples=samples // 10,
        polynomOrder=2,
        seed=1,
    )
    option.setPricingEngine(engine)
    return option.NPV(), option.errorEstimate()


def _blocked(function, queries):
    with ThreadPoolExecutor(machine.cores()) as pool, threadpool_limits(1):
        return np.concatenate(list(pool.map(function, np.array_split(queries, len(queries) // BLOCK))))


def numpy_gaussian(queries, nodes, weights):
    """Sums of weights * 2^(-distance^2), by a float32 matrix product."""
    doubled, scaled = 2 * nodes.T, (nodes**2).sum(axis=1)

    def block(rows):
        exponents = rows @ doubled
        exponents -= scaled
        exponents -= (rows**2).sum(axis=1, keepdims=True)
        exponents *= np.float32(np.log(2))  # NumPy's exp is vectorised on more processors than its exp2
        return np.exp(exponents, out=exponents) @ weights

    return _blocked(block, queries)


def scipy_gaussian(queries, nodes, weights):
    return _blocked(lambda rows: np.exp(-np.log(2) * cdist(rows, nodes, "sqeuclidean")) @ weights, queries)


def keops_gaussian(queries, nodes, weights, on_gpu):
    with contextlib.redirect_stdout(sys.stderr):
        lazy = checks.require("pykeops.numpy", "bench").LazyTensor
        scale = np.float32(np.log(2) ** 0.5)
        squares = lazy(scale * queries[:, None]).sqdist(lazy(scale * nodes[None]))
        return ((-squares).exp() * lazy(weights[None, :, None])).sum(axis=1, backend="GPU" if on_gpu else "CPU")[:, 0]


def cupy_gaussian(queries, nodes, weights):
    import cupy

    x, y, w = map(cupy.asarray, (queries, nodes, weights))
    return (cupy.exp2(2 * x @ y.T - (x**2).sum(axis=1)[:, None] - (y**2).sum(axis=1)) @ w).get()


def scipy_boxcar(queries, nodes, weights):
    """Sums of the weights within a distance of 1."""
    return _blocked(lambda rows: (cdist(rows, nodes, "sqeuclidean") <= 1) @ weights, queries)


def tree_boxcar(queries, nodes, weights):
    tree = cKDTree(nodes)

    def part(rows):
        pairs = cKDTree(rows).sparse_distance_matrix(tree, 1.0, output_type="ndarray")
        return np.bincount(pairs["i"], weights[pairs["j"]], len(rows))

    with ThreadPoolExecutor(machine.cores()) as pool:
        return np.concatenate(list(pool.map(part, np.array_split(queries, machine.cores()))))
