"""The peers, each at its best fair settings. QuantLib, StOpt and KeOps come from the extra `bench`."""

import contextlib
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_limits

from gpu_pricer.common import checks, machine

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


def stopt_max_call(paths: int, cells: tuple[int, ...], seed: int) -> float:
    """The same contract by StOpt's local linear regression on the sorted prices, valued on its training paths."""
    regression = checks.require("pystopt", "bench").regression.LocalLinearRegression
    steps = np.random.default_rng(seed).standard_normal((9, paths, 5), np.float32)
    prices = np.sort(100 * np.exp(np.cumsum(0.2 * steps / 3**0.5 - 0.07 / 3, axis=0)), axis=2)
    cash = np.maximum(prices[-1, :, -1] - 100.0, 0, dtype=float)
    for now in prices[-2::-1]:
        cash *= np.exp(-0.05 / 3)
        paying = np.flatnonzero(now[:, -1] > 100)
        holding = regression(False, now[paying].T.astype(float), np.array(cells, np.int32)).getAllSimulations(
            cash[paying]
        )
        exercised = paying[now[paying, -1] - 100 >= holding]
        cash[exercised] = now[exercised, -1] - 100
    return float(cash.mean() * np.exp(-0.05 / 3))


def quantlib_grid(option, model, points: int | None) -> float:
    """By finite differences, with that many `points` on each price's axis. With None, an American's own fast engine."""
    ql = checks.require("QuantLib", "bench")
    today, days = ql.Date(1, 1, 2025), ql.Actual360()
    ql.Settings.instance().evaluationDate = today

    def curve(rate):
        return ql.YieldTermStructureHandle(ql.FlatForward(today, rate, days))

    def process(spot, dividend, vol):
        surface = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), vol, days))
        return ql.BlackScholesMertonProcess(
            ql.QuoteHandle(ql.SimpleQuote(spot)), curve(dividend), curve(model.rate), surface
        )

    dates = [today + round(360 * time) for time in option.exercise_times[1:]]
    exercise = ql.AmericanExercise(today, dates[-1]) if option.is_american else ql.BermudanExercise(dates)
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if option.payoff.sign > 0 else ql.Option.Put, option.payoff.strike)
    priced = ql.VanillaOption(payoff, exercise)
    if hasattr(model, "v0"):
        market = curve(model.rate), curve(model.dividend), ql.QuoteHandle(ql.SimpleQuote(model.spot[0]))
        heston = ql.HestonProcess(*market, model.v0, model.kappa, model.theta, model.vol_of_vol, model.rho)
        engine = ql.FdHestonVanillaEngine(ql.HestonModel(heston), points // 2, points, points // 4)
    elif len(assets := list(map(process, model.spot, model.dividend, model.vol))) == 2:
        priced = ql.BasketOption(ql.MaxBasketPayoff(payoff), exercise)
        engine = ql.Fd2dBlackScholesVanillaEngine(*assets, model.correlation, points, points, points // 2)
    elif points is None:
        engine = ql.QdFpAmericanEngine(assets[0], ql.QdFpAmericanEngine.accurateScheme())
    else:
        engine = ql.FdBlackScholesVanillaEngine(assets[0], points, points)
    priced.setPricingEngine(engine)
    return priced.NPV()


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
