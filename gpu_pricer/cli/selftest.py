"""Holds each hot operation of a backend to the NumPy reference. The doctor command and the tests both run these."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from .. import backends
from ..backends import sobol
from ..backends import specs as s
from ..backends.interface import Backend
from ..backends.monomials import Monomials
from ..backends.specs import Array, Noise, Paths, Purpose, Stream
from ..contracts.bermudan import Bermudan
from ..contracts.payoffs import BasketPut, GeometricCall, MaxCall, MaxPut, MinCall, MinPut, Payoff
from ..contracts.script.script import Script
from ..methods import LocalRegression, Mesh, Regression
from ..methods.base import Method
from ..models.black_scholes import BlackScholes
from ..models.diffusion import Diffusion
from ..models.heston import Heston
from ..problems.problem import Problem
from ..simulation.sampling import Sampler
from ..simulation.stopping import follow

TOLERANCE = {"float32": 2e-4, "float64": 1e-9}  # as a share of the largest value, or absolute below 1
STREAM = Stream.of(0x0123456789ABCDEF, Purpose.TEST, 3)
MOST_TIPPED = 0.002  # of the paths
Case = Callable[[Backend, int], list[Array]]
Run = tuple[Method, list[int], int, int]  # a method, its policies' training paths, a market and its copies


VOLS, SPOTS = [0.2, 0.3, 0.25, 0.2, 0.35], [100, 90, 110, 95, 105]
# Every shape of payoff, on independent and on correlated assets: the payoff, the correlation and the vols.
MARKETS: list[tuple[Payoff, float, list[float]]] = [
    (MaxCall(100), 0, VOLS),
    (MinPut(100), 0.3, [0.2]),
    (MaxPut(130), -0.1, VOLS),
    (MinCall(70), 0.5, [0.2]),
    (BasketPut(100), -0.05, VOLS),
    (GeometricCall(95), 1, VOLS),
]


def _problem(backend: Backend, market: int, copies: int = 1) -> Problem:
    """Three copies of the five assets are more than a GPU keeps in registers."""
    payoff, rho, vol = MARKETS[market]
    vols = np.resize(vol, 5 * copies)
    model = BlackScholes(spot=SPOTS * copies, rate=0.05, dividend=0.04, vol=vols, correlation=rho)
    return Problem(Bermudan(payoff, dates=[0.2, 0.5, 0.7, 1]), model, backend)


def _random(backend: Backend, scale: float, *shape: int) -> Array:
    return backend.asarray(np.random.default_rng([*shape]).normal(0, scale, shape).astype(np.float32))


def _ids(backend: Backend, size: int) -> Array:
    return backend.asarray(2**32 - 7 + 3 * np.arange(size), np.int64)


def _philox(backend: Backend, size: int) -> list[Array]:
    words = backend.philox(STREAM, 2**31 + 5, _ids(backend, size))
    return [words % 251, words // 2**24]


def _normals(backend: Backend, size: int) -> list[Array]:
    return [backend.philox_normals(STREAM, 2, _ids(backend, size), factors) for factors in (1, 4, 7)]


def _shocks(backend: Backend, size: int) -> list[Array]:
    return [backend.philox_shocks([STREAM, Stream.of(5, Purpose.TRAIN)], 2**32 - 7, size, 3, 5)]


def _sobol(backend: Backend, size: int) -> list[Array]:
    count = -(-size // s.SOBOL_ALIGNMENT) * s.SOBOL_ALIGNMENT
    return [backend.sobol_normals(STREAM, backend.asarray(sobol.directions(3), np.uint32), 18, 1008, count)]


def _noises(backend: Backend, problem: Problem, size: int) -> list[tuple[Noise, int]]:
    """Philox and stored normals, each with the first id to use."""
    stored = Noise(STREAM, _random(backend, 1, problem.noise_steps, problem.dynamics.factors, size + 3))
    return [(backend.philox_noise(STREAM), 2**32 - 2), (stored, 2)]


def _heston(backend: Backend, size: int) -> list[Array]:
    """Variances on both sides of the scheme's switch, and a vol_of_vol from nearly none to wild."""
    state = backend.asarray([np.sin(np.arange(size)) / 5, (np.arange(size) % 7 / 12) ** 2])
    outputs = []
    for vol_of_vol, rho in ((0, 0.3), (0.4, -0.6), (3, 0.9)):
        model = Heston(spot=100, rate=0.04, v0=0.04, kappa=1.2, theta=0.05, vol_of_vol=vol_of_vol, rho=rho, steps=2)
        problem = Problem(Bermudan(MinPut(100), dates=[0.5, 1.5]), model, backend)
        outputs.append(problem.simulator.observe(1, state).baseline)
        for noise, first in _noises(backend, problem, size) if size else ():
            ids = backend.asarray(first + np.arange(size)[::-1], np.int64)
            outputs.append(problem.simulator.observed(Paths(np.ones(size, np.int32), state, ids, 1, noise), 2).state)
    return outputs


def _script(backend: Backend, size: int) -> list[Array]:
    """Under a user's own model, and on Sobol points with a bridge between them."""
    events = [
        {"dates": np.linspace(0.01, 1, 100).tolist(), "do": "total += log(mean(S) / 100) ** 2; low = min(low, S)"},
        {"dates": [0.5, 1], "do": "pay(total + sorted(low)[1]); exercise(sqrt(max(S)))"},
    ]
    model = Diffusion(spot=[100, 90], rate=0.05, drift=lambda t, x: 0.03 * x, diffusion=lambda t, x: (2 + t) * x**0.6)
    problem = Problem(Script(events=events, state={"total": 0, "low": [100, 100]}), model, backend)
    paths = Sampler(problem, STREAM, use_sobol=True).paths(16, 16)._replace(repeat=min(size, 512))
    return list(problem.simulator.observed(paths, problem.last).banks)


def _pairwise(kernel: int, backend: Backend, size: int) -> list[Array]:
    """Coordinates are eighths, so that no rounding can move a node across the boxcar's edge."""
    outputs = []
    few = min(size, 40)
    for dimension, bounds, share, columns in (
        (5, [0, size], 150, 5),
        (2, [0, 3], size, 1),
        (70, [0, few], 21, 9),
        (5, [0, size // 3, size // 3, size], 13, 5),
        (9, [0, 0, few], 130, 2),
    ):
        scale = 12 if kernel == s.GAUSSIAN else 8 / (2 * dimension) ** 0.5
        nodes = share * (len(bounds) - 1)
        x, y = (
            np.random.default_rng([n, i]).normal(0, scale, (dimension, n)).round() / 8
            for i, n in enumerate((bounds[-1], nodes))
        )
        bias = 1 - (y**2).sum(axis=0)
        weights = np.cos(np.arange(columns * nodes)).reshape(columns, nodes)
        run = partial(backend.pairwise_in_sets, bounds=np.array(bounds)) if len(bounds) > 2 else backend.pairwise
        found = run(kernel, *map(backend.asarray, (x, 2 * y, bias, weights)))
        level, sums = (backend.to_host(part).astype(float) for part in found)
        if kernel == s.GAUSSIAN and nodes:  # levels differ between backends, so bring the sums to a common one
            met = np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))[:, None] == np.arange(nodes) // share
            sums = sums * np.exp2(level - np.where(met, 2 * x.T @ y + bias, -np.inf).max(axis=1))
        outputs.append(backend.asarray(sums))
    return outputs


def _regression(backend: Backend, size: int) -> list[Array]:
    scalings = backend.asarray(
        [[[0.1, 0, -0.2, 0.3, 0], [1, 2, 3, 0, 0.5]]] * np.array([1, 2])[:, None, None], np.float64
    )
    features = _random(backend, 0.5, 5, 2, size)
    targets = _random(backend, 1, 2, size).astype(np.float64)
    outputs = []
    for terms, marks in ((1, None), (29, backend.asarray(np.arange(2 * size).reshape(2, size) % 3 > 0))):
        rows = backend.design(
            Monomials((True, True, True, False, True), terms), features, scalings, marks, targets, terms + 1
        )
        outputs += [
            rows,
            backend.gram(rows),
            backend.combine(_random(backend, 1, 2, terms + 1).astype(np.float64), rows),
        ]
    return outputs


def _network(backend: Backend, size: int) -> list[Array]:
    outputs = []
    inputs = _random(backend, 1, 4, size)
    targets, importance = _random(backend, 1, 2, size).astype(np.float64)
    for units, pairs in ((1, 0), (8, 0), (7, 3)):
        table = np.cos(np.arange(units * (s.UNIT_WEIGHTS + 4 + pairs))).reshape(units, -1)
        network = s.Network(min(units, 2), backend.asarray(table))
        outputs.append(backend.units(network, inputs, _random(backend, 1, pairs, size)))
        if not pairs:
            rows, slopes = backend.unit_rows(network, inputs, targets, importance)
            coefficients = backend.asarray(np.sin(np.arange(units)), np.float64)
            outputs += [rows, slopes, backend.jacobian(slopes, inputs, rows, coefficients, slice(size // 3, None))]
    return outputs


def _summaries(backend: Backend, size: int) -> list[Array]:
    records = _random(backend, 1, 2, 4, 3, 20 * size)
    least, largest, counts = backend.extremes(records, 2, backend.asarray(records[:, -1] > 0.5, bool))
    totals = backend.totals(backend.xp.maximum(records[0, 0], 0).astype(np.float64))
    found = [each[totals.nonzero > 0] for each in totals]
    return [*found, counts, least[counts > 0], largest[counts > 0]]


@cache
def _trained(method: Method, train: int, market: int, copies: int) -> dict[str, np.ndarray]:
    problem = _problem(backends.select("numpy", "float64"), market, copies)
    return method.fit(problem, Stream.of(1, Purpose.TRAIN), train, everywhere=True).arrays()


def _stops(run: Run, index: int, backend: Backend, size: int) -> list[list[np.ndarray]]:
    """The fields of each policy's `Stopped`. NumPy interprets their routes."""
    method, sizes, market, copies = run
    problem = _problem(backend, market, copies)
    policies = [method.restore(problem, train, _trained(method, train, market, copies)) for train in sizes]
    noise, first = _noises(backend, problem, size + 1)[index % 2]
    starts = _random(backend, 0.2, problem.rows, 2)
    bases = backend.asarray([first, first + 1], np.int64)
    paths = Paths(np.array([1, 1 + index // 2 % 2], np.int32), starts, bases, size, noise)
    return [list(map(backend.to_host, each)) for each in follow(problem, policies, paths, keep_state=index < 3)]


def _walk(runs: list[Run], backend: Backend, size: int) -> list[Array]:
    """Rounding to float32 tips a rare close decision, so a few paths that stop on other dates get NumPy's results."""
    outputs: list[Array] = []
    for index, run in enumerate(runs if size else ()):
        found = _stops(run, index, backend, size)
        exact = _stops(run, index, backends.select("numpy", "float64"), size) if backend.dtype == np.float32 else found
        for own, wanted in zip(found, exact, strict=True):
            is_tipped = own[0] != wanted[0]
            is_tipped &= is_tipped.mean() <= MOST_TIPPED
            outputs += [np.where(is_tipped, right, values) for values, right in zip(own, wanted, strict=True)]
    return outputs


CASES: dict[str, Case] = {
    "philox": _philox,
    "normals": _normals,
    "shocks": _shocks,
    "sobol": _sobol,
    "gaussian sum": partial(_pairwise, s.GAUSSIAN),
    "boxcar sum": partial(_pairwise, s.BOXCAR),
    "smooth sum": partial(_pairwise, s.BIWEIGHT),
    "regression": _regression,
    "network": _network,
    "summaries": _summaries,
    "heston": _heston,
    "script": _script,
    "policies": partial(
        _walk, [(Regression(degree=2, per_asset=True), [600], 2, 1), (Regression(inner_control=False), [600], 4, 3)]
    ),
    "walk": partial(_walk, [(Regression(degree=2), [600], market % 6, 1 + market // 6) for market in range(8)]),
    "walk the mesh": partial(
        _walk,
        [
            (Mesh(), [9, 150], 0, 1),
            (Mesh(), [30], 4, 1),
            (Mesh(), [5, 21], 1, 2),
            (Mesh(inner_control=False), [7, 40], 5, 1),
        ],
    ),
    "walk the boxcar": partial(
        _walk,
        [(LocalRegression(), [9, 150], 2, 1), (LocalRegression(kernel="smooth", inner_control=False), [40], 3, 2)],
    ),
}


def check(backend: Backend, case: str, size: int = 300) -> float:
    """The largest difference from NumPy in float64. One past the tolerance, or a NaN, raises ArithmeticError."""
    worst = 0.0
    expected = CASES[case](backends.select("numpy", "float64"), size)
    for index, (found, wanted) in enumerate(zip(CASES[case](backend, size), expected, strict=True)):
        found = backend.to_host(found).astype(float)
        if found.shape != wanted.shape:
            raise ArithmeticError(f"{case}: output {index} has the shape {found.shape}, not {wanted.shape}")
        error = np.max(np.abs(found - wanted), initial=0) / np.max(np.abs(wanted), initial=1)
        if not error <= TOLERANCE[backend.dtype.name]:
            raise ArithmeticError(f"{case}: output {index} differs from NumPy by {error:.1e} at size {size}")
        worst = max(worst, float(error))
    return worst
