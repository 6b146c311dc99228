"""The kernels at other block sizes, under the sanitizers, and with bugs planted to show that these checks bite."""

import re
import shutil

import numpy as np
import pytest

import gpu_pricer as gp
from gpu_pricer import backends
from gpu_pricer.backends import specs
from gpu_pricer.backends.cupy_backend import sources
from gpu_pricer.cli import selftest
from gpu_pricer.compiler import routes

from .. import random_formulas, random_scripts
from ..conftest import need
from .sanitizers import KernelFault, sanitized


@pytest.fixture
def sanitize(cuda, monkeypatch):
    need(not shutil.which("g++") and "g++ is missing, and with it the sanitizers")
    return lambda mode: monkeypatch.setattr("gpu_pricer.backends.cupy_backend.launch.Launcher.run", sanitized(mode))


def with_block(block, dtype="float32"):
    backend = backends.select("cupy", dtype)
    backend._launch.block = block
    return backend


@pytest.mark.parametrize("block", [96, *(pytest.param(block, marks=pytest.mark.slow) for block in (32, 256))])
@pytest.mark.parametrize("case", selftest.CASES)
def test_any_block_size(cuda, case, block):
    for size in (block - 1, block + 1):
        assert selftest.check(with_block(block), case, size) < 2e-4


@pytest.mark.parametrize("dimension", range(1, 10))
def test_every_dimension_of_the_gaussian_sum(cuda, dimension):
    backend, random = backends.select("cupy"), np.random.default_rng(dimension)
    queries, nodes, bias, weights = (
        random.normal(size=shape) for shape in [(dimension, 9), (dimension, 300), 300, (1, 300)]
    )
    level, sums = map(
        backend.to_host, backend.pairwise(specs.GAUSSIAN, *map(backend.asarray, (queries, nodes, bias, weights**2)))
    )
    np.testing.assert_allclose(sums * 2.0**level, weights**2 @ 2 ** (nodes.T @ queries + bias[:, None]), rtol=1e-4)


@pytest.mark.parametrize(
    ("mode", "dtype"),
    [
        ("address", "float64"),
        ("thread", "float32"),
        *(pytest.param(*pair, marks=pytest.mark.slow) for pair in (("address", "float32"), ("thread", "float64"))),
    ],
)
@pytest.mark.parametrize("case", selftest.CASES)
def test_under_sanitizers(sanitize, case, mode, dtype):
    sanitize(mode)
    for size in (1, 33, 140):
        assert selftest.check(with_block(32, dtype), case, size) < 2e-4


@pytest.mark.parametrize(("seed", "mode"), [(1, "address"), (3, "thread"), (4, "address"), (5, "address")])
def test_generated_code_under_sanitizers(sanitize, seed, mode):
    sanitize(mode)
    random_formulas.assert_agrees(with_block(32, "float64"), seed)
    random_scripts.assert_paths_agree(with_block(32, "float64"), seed)


def test_a_thread_takes_further_paths_where_memory_is_short(cuda, monkeypatch):
    monkeypatch.setattr("gpu_pricer.backends.cupy_backend.plans.MOST_MEMORY", 10_000)
    random_formulas.assert_agrees(with_block(32, "float64"), 4)


@pytest.mark.parametrize("case", ["walk the mesh", "walk the boxcar"])
def test_blocks_that_take_many_paths_each(sanitize, case):
    """As on a device that the paths fill many times over."""
    backend = with_block(32)
    backend._full = 64
    assert selftest.check(backend, case, 1500) < 2e-4
    sanitize("thread")
    assert selftest.check(backend, case, 140) < 2e-4


@pytest.mark.parametrize("assets", sources.IN_REGISTERS)
def test_every_number_of_assets_that_stays_in_registers(cuda, assets):
    spots, settings = np.linspace(90, 110, assets), {"train": 2000, "paths": 3000, "seed": 1}
    model = gp.BlackScholes(spot=spots, rate=0.05, dividend=0.1, vol=0.3, correlation=0.2 * (assets % 2))
    found, expected = (
        gp.price(gp.Bermudan(gp.MaxCall(100), 2, 4), model, backend=name, **settings) for name in (cuda, "numpy")
    )
    assert abs(found.price - expected.price) < 0.3 * expected.std_error  # in float32 a path or two may stop differently


def plant(monkeypatch, file, right, wrong):
    text, original = sources.source(file), sources.source
    assert text.count(right) == 1
    monkeypatch.setattr(sources, "source", lambda name: text.replace(right, wrong) if name == file else original(name))


@pytest.mark.parametrize(
    ("file", "case", "barrier"),
    [
        ("pairwise.cu", "gaussian sum", "// the last tile has been read"),
        ("pairwise.cu", "gaussian sum", "// this tile has been written"),
        ("walk_nodes.cu", "walk the mesh", "// the last date's lists have been read"),
        ("walk_nodes.cu", "walk the mesh", "// the lists are empty"),
        ("walk_nodes.cu", "walk the mesh", "// the lists are whole"),
    ],
)
def test_a_missing_barrier_is_caught(sanitize, monkeypatch, file, case, barrier):
    """Threads that disagree on a list's length can wait at different barriers before the race is reported."""
    sanitize("thread")
    plant(monkeypatch, file, f"__syncthreads();  {barrier}", "//")
    with pytest.raises(KernelFault, match=r"data race|deadlock"):
        selftest.check(with_block(32), case, 300)


def test_an_overrun_is_caught(sanitize, monkeypatch):
    sanitize("address")
    plant(monkeypatch, "simulate.cu", "number < trip.groups * trip.repeat", "number <= trip.groups * trip.repeat")
    with pytest.raises(KernelFault, match="heap-buffer-overflow"):
        selftest.check(with_block(32), "script", 33)


def test_a_barrier_that_some_threads_skip_is_caught(emulator, monkeypatch):
    plant(monkeypatch, "pairwise.cu", "index - threadIdx.x >= stop", "index >= stop")
    with pytest.raises(ArithmeticError, match="differs from NumPy"):  # the threads that left load no tiles
        selftest.check(with_block(32), "gaussian sum", 33)


def test_the_launcher_refuses_what_cupy_would_let_through(cuda):
    from gpu_pricer.backends.cupy_backend.launch import Sized

    backend, stream = backends.select("cupy"), {"key_low": 1, "key_high": 2, "tag": 3}
    xp = backend.xp
    good = {"paths": 5, "stream": stream, "block": 4}
    good |= {"ids": Sized(xp.zeros(5, np.int64), 5), "out": Sized(xp.zeros((4, 5), np.uint32), 4, 5)}
    faults = [
        (TypeError, {"extra": 1}),
        (TypeError, {"block": 1.5}),
        (TypeError, {"stream": stream | {"tag": 1.5}}),
        (TypeError, {"stream": {"tag": 3}}),
        (TypeError, {"block": xp.zeros(3, np.uint32).sum()}),
        (OverflowError, {"block": 2**32}),
        (TypeError, {"ids": Sized(np.zeros(5, np.int64), 5)}),
        (TypeError, {"ids": Sized(xp.zeros(5, np.int32), 5)}),
        (TypeError, {"ids": Sized(xp.zeros(10, np.int64)[::2], 5)}),
        (ValueError, {"ids": Sized(xp.zeros(4, np.int64), 5)}),
    ]
    for error, change in faults:
        with pytest.raises(error):
            backend._launch("philox", backend.dtype, 5, **good | change)
    assert not backend.to_host(good["out"].array).any()


def test_the_sources_repeat_the_layouts_of_the_specs():
    header = sources.source("layout.cuh")
    for enumeration in ("Shape", "PayoffRow", "Term", "FormulaRow", "Kernel"):
        names = header.split(f"enum {enumeration} {{ ")[1].split(" }")[0].split(", ")
        assert [getattr(specs, name) for name in names] == list(range(len(names)))
    for name in ("TINY", "SHRINKAGE", "MOST_EXPONENT"):
        assert float(re.search(rf" {name} = ([^,;]+)", header)[1]) == getattr(specs, name)
    for name in ("STOPS_ROW", "IS_NEW_ROW", "NORMALS_ROW", "FAULT_ROW"):
        assert int(re.search(rf" {name} = (\d+)", sources.source("simulate.cu"))[1]) == getattr(routes, name)
