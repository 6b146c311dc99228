"""What runs ask of a GPU. A launch costs tens of microseconds of Python, and a wait leaves the device idle."""

import gc
import subprocess
import sys
from contextlib import contextmanager, suppress

import pytest

import gpu_pricer as gp

from .. import floor_cases
from ..helpers import COMMAND, PAPER, ROOT, query
from . import runs

# The most launches and synchronisations of each run.
CEILINGS = dict(
    zip(
        runs.RUNS,
        [(200, 10), (120, 30), (400, 100), (1000, 140), (260, 60), (200, 70), (250, 80)],
        strict=True,
    )
)
MOST_COMPILATIONS = 64  # each takes some tenths of a second


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=pytest.mark.slow) if "Greeks" in name else name for name in runs.RUNS]
)
def test_whole_runs_stay_under_their_ceilings(emulator, name):
    counts, (launches, waits) = runs.counts(name), CEILINGS[name]
    assert 0 < counts["kernel launches"] <= launches and counts["synchronisations"] <= waits
    assert counts["NVRTC compilations"] <= MOST_COMPILATIONS


@pytest.mark.parametrize(
    ("name", "settings", "launches", "waits"),
    [
        ("note", {}, 1500, 400),
        pytest.param("note", {"monitoring": 2520}, 1500, 400, marks=pytest.mark.slow),
        ("asian", {}, 1500, 350),
        ("asian", {"monitoring": 520}, 1500, 350),
        ("function", {}, 1000, 350),
        ("american", {}, 3000, 500),
        ("max_call", {}, 200, 40),
    ],
)
def test_the_runs_of_the_host_floor_stay_under_their_ceilings(traffic, name, settings, launches, waits):
    counts = traffic(lambda: getattr(floor_cases, name)("cupy", **settings))
    assert 0 < counts["kernel launches"] <= launches and counts["synchronisations"] <= waits


@pytest.mark.parametrize("run", [floor_cases.note, floor_cases.asian])
def test_ten_times_the_monitoring_takes_no_more_launches(traffic, run):
    few, many = (
        traffic(lambda times=times: run("cupy", times, train=300, paths=512, sampling="sobol")) for times in (72, 720)
    )
    assert all(0 < many[name] <= few[name] for name in ("kernel launches", "synchronisations"))


@pytest.mark.parametrize(
    ("name", "ceilings"), list(zip(runs.WALKS, [(350, 14), (2600, 45), (1450, 115), (10_000, 320)], strict=True))
)
def test_the_work_of_walk_for_each_path_and_date(emulator, name, ceilings):
    assert all(0 < count <= ceiling for count, ceiling in zip(runs.walk_counts(name), ceilings, strict=True))


@pytest.mark.parametrize("method", ["mesh", "local", "regression"])
def test_traffic_follows_dates_and_batches_but_not_paths(traffic, method):
    def run(dates=3, paths=(1000, 500), **settings):
        option = gp.Bermudan(gp.MaxCall(100), 3, dates)
        return traffic(
            lambda: gp.price(option, PAPER[1], method=method, train=[50, 200], paths=paths, seed=1, **settings)
        )

    base, many = run(), run(paths=(8000, 4000))
    assert all(many[name] == base[name] for name in ("kernel launches", "synchronisations", "bytes to host"))
    assert base["kernel launches"] < run(dates=6)["kernel launches"] < 3 * base["kernel launches"]
    # A further batch takes one launch for each polynomial policy or for both of a mesh's, and up to four for its sums.
    assert 0 < run(batch_size=250)["kernel launches"] - base["kernel launches"] <= 4 * 6


def test_a_diffusion_does_not_wait_at_its_steps(traffic):
    def waits(steps):
        model = gp.Diffusion(
            spot=100, rate=0.05, drift=lambda t, x: 0.05 * x, diffusion=lambda t, x: 0.2 * x, steps=steps
        )
        return traffic(lambda: gp.price(gp.Bermudan(gp.Put(100), 1, 4), model, train=500, paths=500, seed=1))

    assert waits(4)["synchronisations"] == waits(100)["synchronisations"]


@contextmanager
def only_so_much_free(pool, size):
    """Earlier work leaves gaps between the arrays that it keeps. No limit takes those away, so they are filled."""
    gc.collect()
    pool.free_all_blocks()
    pool.set_limit(max(pool.total_bytes(), 1))
    fillers = []
    try:
        for power in range(pool.free_bytes().bit_length(), 8, -1):
            with suppress(MemoryError):
                while True:
                    fillers.append(pool.malloc(2**power))
        pool.set_limit(pool.total_bytes() + size)
        yield
    finally:
        pool.set_limit(0)


def test_batches_follow_free_memory_and_shrink_when_it_runs_out(traffic, monkeypatch):
    import cupy

    prices, pool = [], cupy.get_default_memory_pool()

    def launches():
        pool.free_all_blocks()
        settings = {"method": "mesh", "train": 30, "paths": 80_000, "seed": 1, "dtype": "float64"}
        return traffic(lambda: prices.append(gp.price(*PAPER, **settings).price))["kernel launches"]

    roomy = launches()
    with only_so_much_free(pool, 10**6):
        planned = launches()
        monkeypatch.setattr("gpu_pricer.backends.cupy_backend.backend.CupyBackend.free_memory", lambda _: 2**32)
        assert min(planned, launches()) > roomy + 6
    assert prices == pytest.approx([prices[0]] * 3, abs=1e-9)


def test_the_papers_sweep_runs_on_a_worker(cuda, tmp_path):
    line = "sweep --example paper --schedule paper --eps 0.8 0.4 --reps 4 --seed 1 --dtype float64"
    for name, flags in {"gpu": "--backend cupy --workers 1", "cpu": "--backend numpy"}.items():
        subprocess.run([*COMMAND, *line.split(), *flags.split(), "--out", tmp_path / name], check=True, timeout=300)
    assert query(tmp_path / "gpu", "SELECT DISTINCT backend FROM repetitions") == [("cupy",)]
    found, expected = ([row[-1] for row in query(tmp_path / name)] for name in ("gpu", "cpu"))
    assert found == pytest.approx(expected, abs=1e-6)


@pytest.mark.slow
def test_the_speed_table_runs_whole(cuda):
    pytest.importorskip("QuantLib")
    command = [sys.executable, "-m", "benchmarks.speed", "--backend", "cupy", "--tiny"]
    table = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout
    assert all(
        part in table for part in ("max-call, eps", "CuPy arrays", "boxcar", "normal", "first run", "peak memory")
    )
