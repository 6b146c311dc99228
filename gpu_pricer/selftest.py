"""Holds each hot operation of a backend to the NumPy reference. The doctor command and the tests both run these."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from . import backends
from .backends import sobol
from .backends import specs as s
from .backends.interface import Backend
from .backends.specs import Array, Boundary, Noise, Paths, Purpose, Stream
from .contracts.bermudan import Bermudan
from .contracts.payoffs import BasketPut, GeometricCall, MaxCall, MaxPut, MinCall, MinPut
from .methods.polynomials import Monomials
from .models.black_scholes import BlackScholes
from .models.heston import Heston
from .problem import Problem

TOLERANCE = {"float32": 2e-4, "float64": 1e-9}  # as a share of the largest value, or absolute below 1
STREAM = Stream.of(0x0123456789ABCDEF, Purpose.TEST, 3)
Case = Callable[[Backend, int], list[Array]]


def _problems(backend: Backend) -> list[Problem]:
    """Every shape of claim, on independent and on correlated assets."""
    vols, spots = [0.2, 0.3, 0.25, 0.2, 0.35], [100, 90, 110, 95, 105]
    markets = [(MaxCall(100), 0, vols), (MinPut(100), 0.3, 0.2), (MaxPut(130), -0.1, vols), (MinCall(70), 0.5, 0.2)]
    markets += [(BasketPut(100), -0.1, vols), (GeometricCall(95), 1, vols)]
    return [
        Problem(
            Bermudan(payoff, dates=[0.2, 0.5, 1]),
            BlackScholes(spot=spots, rate=0.05, dividend=0.04, vol=vol, correlation=rho),
            backend,
        )
        for payoff, rho, vol in markets
    ]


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
    """Philox and stored normals from step 1, each with the first id to use."""
    stored = Noise(STREAM, _random(backend, 1, 2, problem.dynamics.factors, size + 3), 1)
    return [(backend.philox_noise(STREAM), 2**32 - 2), (stored, 2)]


def _advance(backend: Backend, size: int) -> list[Array]:
    return [
        problem.advance(
            2, _random(backend, 0.2, 5, size), noise, backend.asarray(first + np.arange(size)[::-1], np.int64)
        )
        for problem in _problems(backend)[::5]
        for noise, first in _noises(backend, problem, size)
    ]


def _heston(backend: Backend, size: int) -> list[Array]:
    """Variances on both sides of the scheme's switch, and a vol_of_vol from nearly none to wild."""
    state, outputs = backend.asarray([np.sin(np.arange(size)) / 5, (np.arange(size) % 7 / 12) ** 2]), []
    for vol_of_vol, rho in ((0, 0.3), (0.4, -0.6), (3, 0.9)):
        model = Heston(spot=100, rate=0.04, v0=0.04, kappa=1.2, theta=0.05, vol_of_vol=vol_of_vol, rho=rho, steps=2)
        problem = Problem(Bermudan(MinPut(100), dates=[0.5, 1.5]), model, backend)
        for noise, first in _noises(backend, problem, size):
            outputs.append(problem.advance(2, state, noise, backend.asarray(first + np.arange(size)[::-1], np.int64)))
    return outputs


def _pairwise(kernel: int, backend: Backend, size: int) -> list[Array]:
    """Coordinates are eighths, so that no rounding can move a node across the boxcar's edge."""
    outputs, few = [], min(size, 40)
    for dimension, bounds, share, columns in (
        (5, [0, size], 150, 5),
        (2, [0, 3], size, 1),
        (70, [0, few], 21, 9),
        (5, [0, size // 3, size // 3, size], 13, 5),
        (9, [0, 0, few], 130, 2),
    ):
        scale, nodes = 12 if kernel == s.GAUSSIAN else 8 / (2 * dimension) ** 0.5, share * (len(bounds) - 1)
        x, y = (
            np.random.default_rng([n, i]).normal(0, scale, (dimension, n)).round() / 8
            for i, n in enumerate((bounds[-1], nodes))
        )
        bias, weights = 1 - (y**2).sum(axis=0), np.cos(np.arange(columns * nodes)).reshape(columns, nodes)
        run = partial(backend.pairwise_in_sets, bounds=np.array(bounds)) if len(bounds) > 2 else backend.pairwise
        found = run(kernel, *map(backend.asarray, (x, 2 * y, bias, weights)))
        level, sums = (backend.to_host(part).astype(float) for part in found)
        if kernel == s.GAUSSIAN and nodes:  # levels differ between backends, so bring the sums to a common one
            met = np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))[:, None] == np.arange(nodes) // share
            sums = sums * np.exp2(level - np.where(met, 2 * x.T @ y + bias, -np.inf).max(axis=1))
        outputs.append(backend.asarray(sums))
    return outputs


def _observe(backend: Backend, size: int) -> list[Array]:
    seen = [problem.observe(1, _random(backend, 0.2, 5, size)) for problem in _problems(backend)]
    return [part for points in seen for part in (points.payoff, points.features)]


def _european(backend: Backend, size: int) -> list[Array]:
    left = backend.asarray(np.arange(size) % 5 / 4)
    claims: list[Any] = [problem.guide.claim for problem in _problems(backend)]
    return [backend.european(claim, _random(backend, 0.2, 5, size), left) for claim in claims]


def _stop(backend: Backend, size: int) -> list[Array]:
    out, slots = backend.unstopped(2 * size, 0), backend.asarray(2 * np.arange(size)[::-1], np.int64)
    out.payoff[:] = out.guide[:] = 0
    for date in (1, 2):
        payoff, continuation, guide = backend.asarray(np.random.default_rng(date).random((3, size)), np.float64)
        backend.stop(out, slots, payoff, continuation, guide, date, 0.9)
    return list(out[:3])


def _walk(backend: Backend, size: int) -> list[Array]:
    basis, outputs = Monomials((True, True, True, False, True), 15), []
    row = [0.01, 0.9, *[0.1] * s.FEATURES, *[2.0] * s.FEATURES, *np.sin(np.arange(basis.horner_size)) / 100]
    boundary = Boundary(basis.degree, backend.asarray(basis.caps, np.int32), -0.02, backend.asarray([row] * 4))
    for index, problem in enumerate(_problems(backend)):
        noise, first = _noises(backend, problem, size + 1)[index % 2]
        starts, bases = _random(backend, 0.2, 5, 2), backend.asarray([first, first + 1], np.int64)
        out: Any = backend.unstopped(2 * size, 5 * (index < 3))
        known: Any = problem.dynamics.motion, problem.guide.claim
        backend.walk(known[0], known[1], boundary, problem.clock, Paths(1, starts, bases, size, noise), out)
        outputs += out
    return outputs


CASES: dict[str, Case] = {
    "philox": _philox,
    "normals": _normals,
    "shocks": _shocks,
    "sobol": _sobol,
    "advance": _advance,
    "heston": _heston,
    "gaussian sum": partial(_pairwise, s.GAUSSIAN),
    "boxcar sum": partial(_pairwise, s.BOXCAR),
    "smooth sum": partial(_pairwise, s.BIWEIGHT),
    "observe": _observe,
    "european": _european,
    "stop": _stop,
    "walk": _walk,
}


def check(backend: Backend, case: str, size: int = 300) -> float:
    """The largest difference from NumPy in float64. One past the tolerance, or a NaN, raises ArithmeticError."""
    worst, expected = 0.0, CASES[case](backends.select("numpy", "float64"), size)
    for index, (found, wanted) in enumerate(zip(CASES[case](backend, size), expected, strict=True)):
        found = backend.to_host(found).astype(float)
        if found.shape != wanted.shape:
            raise ArithmeticError(f"{case}: output {index} has the shape {found.shape}, not {wanted.shape}")
        error = np.max(np.abs(found - wanted), initial=0) / np.max(np.abs(wanted), initial=1)
        if not error <= TOLERANCE[backend.dtype.name]:
            raise ArithmeticError(f"{case}: output {index} differs from NumPy by {error:.1e} at size {size}")
        worst = max(worst, float(error))
    return worst
