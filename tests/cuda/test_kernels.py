"""The kernels at other block sizes, under the sanitizers, and with bugs planted to show that these checks bite."""

import numpy as np
import pytest

from gpu_pricer import backends, selftest
from gpu_pricer.backends import specs
from gpu_pricer.backends.cupy_backend import launch, sources
from gpu_pricer.backends.cupy_backend.launch import Sized

from .host_kernels import KernelFault


def with_block(block, dtype="float32"):
    backend = backends.select("cupy", dtype)
    backend._launch.block = block
    return backend


@pytest.mark.parametrize("block", [32, 96, 256])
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


@pytest.mark.integration
@pytest.mark.parametrize("dtype", backends.DTYPES)
@pytest.mark.parametrize("mode", ["address", "thread"])
@pytest.mark.parametrize("case", selftest.CASES)
def test_under_sanitizers(standin, case, mode, dtype):
    standin.mode = mode
    for size in (1, 33, 140):
        assert selftest.check(with_block(32, dtype), case, size) < 2e-4


def plant(monkeypatch, file, right, wrong):
    text, original = sources.source(file), sources.source
    assert text.count(right) == 1
    monkeypatch.setattr(sources, "source", lambda name: text.replace(right, wrong) if name == file else original(name))


@pytest.mark.integration
@pytest.mark.parametrize("barrier", ["// the last tile has been read", "// this tile has been written"])
def test_a_missing_barrier_is_caught(standin, monkeypatch, barrier):
    standin.mode = "thread"
    plant(monkeypatch, "pairwise.cu", f"__syncthreads();  {barrier}", "")
    with pytest.raises(KernelFault, match="data race"):
        selftest.check(with_block(32), "gaussian sum", 2100)  # enough queries that one block takes both tiles


@pytest.mark.integration
def test_an_overrun_is_caught(standin, monkeypatch):
    standin.mode = "address"
    plant(monkeypatch, "advance.cu", "path >= paths", "path > paths")
    with pytest.raises(KernelFault, match="heap-buffer-overflow"):
        selftest.check(with_block(32), "advance", 33)


def test_a_barrier_that_some_threads_skip_is_caught(standin, monkeypatch):
    plant(monkeypatch, "pairwise.cu", "index - threadIdx.x >= stop", "index >= stop")
    with pytest.raises(KernelFault, match="never reach a barrier"):
        selftest.check(with_block(32), "gaussian sum", 33)


def test_a_wrong_scalar_type_at_launch_is_caught(standin, monkeypatch):
    checked = launch.Launcher._checked

    def careless(self, kernel, parameter, c_type, value):
        return float(value) if parameter.name == "dt" else checked(self, kernel, parameter, c_type, value)

    monkeypatch.setattr(launch.Launcher, "_checked", careless)
    with pytest.raises(KernelFault, match="but was sent"):
        selftest.check(with_block(32), "advance", 33)


def test_the_launcher_refuses_what_cupy_would_let_through(cuda):
    backend = backends.select("cupy")
    xp = backend.xp
    good = {"key_low": 1, "key_high": 2, "tag": 3, "block": 4}
    good |= {"ids": Sized(xp.zeros(5, np.int64), 5), "out": Sized(xp.zeros((4, 5), np.uint32), 4, 5)}
    faults = [
        (TypeError, {"extra": 1}),
        (TypeError, {"block": 1.5}),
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
    for enumeration in ("Shape", "Term", "Row", "Kernel"):
        names = header.split(f"enum {enumeration} {{ ")[1].split(" }")[0].split(", ")
        assert [getattr(specs, name) for name in names] == list(range(len(names)))


def test_the_stand_in_is_strict(standin):
    array = standin.zeros(3)
    for slip in (
        np.asarray,
        lambda a: a + np.ones(3),
        lambda a: standin.maximum(a, [1, 2, 3]),
        lambda a: a.sum(initial=1),
    ):
        with pytest.raises(TypeError):
            slip(array)
    assert isinstance(array.sum(), standin.ndarray)
    assert not hasattr(standin, "errstate")
