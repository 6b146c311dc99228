"""Each hot operation on each backend, against NumPy and against published or independent values."""

import numpy as np
import pytest
from scipy import stats

from gpu_pricer import backends
from gpu_pricer.backends import sobol
from gpu_pricer.backends.specs import GAUSSIAN, Purpose, Stream
from gpu_pricer.cli import selftest

# Counter, key and result of Philox4x32-10, as published with Random123 (Salmon, Moraes, Dror and Shaw, 2011).
KNOWN_ANSWERS = [
    ((0, 0, 0, 0), (0, 0), (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)),
    ((0xFFFFFFFF,) * 4, (0xFFFFFFFF,) * 2, (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)),
    (
        (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344),
        (0xA4093822, 0x299F31D0),
        (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1),
    ),
]


@pytest.mark.parametrize("dtype", backends.DTYPES)
@pytest.mark.parametrize("case", selftest.CASES)
def test_agrees_with_numpy(fast_backend, case, dtype):
    backend = backends.select(fast_backend, dtype)
    for size in (0, 1, 31, 32, 33, 127, 128, 129, 1100):
        assert selftest.check(backend, case, size) <= selftest.TOLERANCE[dtype]


def test_a_nan_fails_the_comparison(monkeypatch):
    backend = backends.select("numpy")
    monkeypatch.setattr(backend, "units", lambda network, inputs, covariances: np.full((1, 5), np.nan))
    with pytest.raises(ArithmeticError, match="nan"):
        selftest.check(backend, "network", 5)


@pytest.mark.parametrize(("counter", "key", "expected"), KNOWN_ANSWERS)
def test_philox_known_answers(fast_backend, counter, key, expected):
    for backend in map(backends.select, ("numpy", fast_backend)):
        ids = backend.asarray(np.array([counter[0] | counter[1] << 32], np.uint64).view(np.int64), np.int64)
        assert tuple(backend.to_host(backend.philox(Stream(*key, counter[3]), counter[2], ids))[:, 0]) == expected


def test_normals_are_normal_and_purposes_are_independent():
    backend, ids = backends.select("numba"), np.arange(200_000)
    streams = [Stream.of(1, purpose) for purpose in Purpose] + [
        Stream.of(1, Purpose.TEST, 1),
        Stream.of(2**32 + 1, Purpose.TEST),
    ]
    draws = np.vstack([backend.philox_normals(stream, step, ids, 2) for stream in streams for step in (0, 1)])
    assert stats.kstest(draws[0], "norm").pvalue > 1e-3
    assert (
        np.abs(np.corrcoef(draws) - np.eye(len(draws))).max() < 4.5 / len(ids) ** 0.5
    )  # standard errors, over 630 pairs


def test_sobol_directions_give_scipys_points():
    directions, index = sobol.reverse_bits(sobol.directions(600)), np.arange(1024)
    gray, points = index ^ index >> 1, np.zeros((1024, 600), np.uint32)
    for bit in range(10):
        points[gray >> bit & 1 == 1] ^= directions[:, bit]
    np.testing.assert_array_equal(points / 2**32, stats.qmc.Sobol(600, scramble=False).random(1024))


def test_scrambling_keeps_the_strata_and_differs_between_scramblings():
    normals = backends.select("numba", "float64").sobol_normals(
        Stream.of(5, Purpose.TEST), sobol.directions(20), 4, 0, 256
    )
    cells = (stats.norm.cdf(normals).reshape(20, 4, 256) * 256).astype(int)
    assert (np.sort(cells) == np.arange(256)).all()
    assert len(set(zip(*cells[:2, 0] // 16, strict=True))) == 256
    assert (cells[:, 0] != cells[:, 1]).mean() > 0.9


def test_gaussian_sum_survives_exponents_far_outside_float32(fast_backend):
    backend, bias = backends.select(fast_backend), np.linspace(-9000, -3000, 501)
    level, sums = backend.pairwise(
        GAUSSIAN, *map(backend.asarray, (np.zeros((1, 2)), np.zeros((1, 501)), bias, np.ones((1, 501))))
    )
    np.testing.assert_allclose(
        backend.to_host(level) + np.log2(backend.to_host(sums)[0]), -3000 + np.log2(1 / (1 - 2.0**-12)), atol=1e-3
    )
