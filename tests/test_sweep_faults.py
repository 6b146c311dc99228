"""Real sweep processes meet faults. None may lose or double a repetition, or change a number."""

import os
import random
import resource
import signal
import sqlite3
import subprocess
import time
from contextlib import contextmanager, suppress

import psutil
import pytest

import gpu_pricer as gp

from .helpers import COMMAND, PAPER, query, wait_for

# The mesh's repetitions run in packs, and regression's one at a time.
SETTINGS = {"method": ["mesh", "regression"], "schedule": "paper", "eps": 0.8, "seed": 1, "backend": "numba"}
FLAGS = "--example paper --method mesh regression --schedule paper --eps 0.8 --seed 1 --backend numba"
REPS = 150
WHOLE_ROWS = "SELECT * FROM repetitions"

pytestmark = pytest.mark.integration  # these start many processes


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    store = tmp_path_factory.mktemp("unbroken") / "store"
    gp.sweep(*PAPER, out=store, reps=REPS, **SETTINGS)
    return store


@contextmanager
def sweeping(store, *flags, reps=REPS, **settings):
    command = [*COMMAND, "sweep", *FLAGS.split(), "--reps", str(reps), "--out", store, *flags]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, **settings) as process:
        try:
            yield process
        finally:
            process.kill()


def finished(store):
    try:
        return sum(row.reps for row in gp.report(store).rows)
    except gp.InputError:
        return 0


def assert_resumes(store, unbroken, seen):
    """`seen` are whole rows, times included, that were read before the fault."""
    assert 0 < len(seen) <= finished(store) < 2 * REPS, "the fault must fall inside the sweep"
    resumed = gp.sweep(*PAPER, out=store, reps=REPS, **SETTINGS)
    assert set(seen) <= set(query(store, WHOLE_ROWS)) and query(store) == query(unbroken)
    assert [row.mean for row in resumed.rows] == [row.mean for row in gp.report(unbroken).rows]


@pytest.mark.parametrize(
    ("ending", "flags"), [(signal.SIGKILL, ""), (signal.SIGKILL, "--workers 2"), (signal.SIGINT, "--workers 2")]
)
def test_the_sweep_is_killed(tmp_path, unbroken, ending, flags):
    store = tmp_path / "store"
    with sweeping(store, *flags.split()) as process:
        wait_for(lambda: finished(store))
        seen = query(store, WHOLE_ROWS)
        process.send_signal(ending)
        errors = process.communicate(timeout=60)[1]  # the pipe closes only once every worker has gone too
    assert ending == signal.SIGKILL or (process.returncode, errors.strip()) == (130, "gpu-pricer: interrupted"), errors
    assert_resumes(store, unbroken, seen)


def test_a_worker_is_killed(tmp_path, unbroken):
    store = tmp_path / "store"
    with sweeping(store, "--workers", "2") as process:
        wait_for(lambda: finished(store))
        psutil.Process(process.pid).children()[0].kill()
        assert finished(store) < 2 * REPS, "the fault must fall inside the sweep"
        errors = process.communicate(timeout=120)[1]
    assert process.returncode == 0, errors
    assert query(store) == query(unbroken)


def test_the_disk_fills(tmp_path, unbroken):
    store, room = tmp_path / "store", unbroken.stat().st_size // 3
    with sweeping(store, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))) as process:
        errors = process.communicate(timeout=120)[1]
    assert process.returncode == 2 and "the disk has room" in errors and "Traceback" not in errors, errors
    assert query(store, "PRAGMA integrity_check") == [("ok",)]
    assert_resumes(store, unbroken, query(store, WHOLE_ROWS))


def test_two_sweeps_start_on_one_store(tmp_path, unbroken):
    store = tmp_path / "store"
    with sweeping(store) as first, sweeping(store) as second:
        wait_for(lambda: finished(store))
        seen = query(store, WHOLE_ROWS)
        errors = [process.communicate(timeout=120)[1] for process in (first, second)]
    assert (first.returncode, second.returncode) == (0, 0), errors
    assert set(seen) <= set(query(store, WHOLE_ROWS)) and query(store) == query(unbroken)


@pytest.mark.slow
def test_soak(tmp_path):
    """Workers are killed at random, a third of them return after 20 s, and the driver is killed twice."""
    store, reps, dice, kills, slow = tmp_path / "store", 2000, random.Random(1), 0, tmp_path / "slow"
    (tmp_path / "sitecustomize.py").write_text(
        f"import os, sys, time\nif '-P' in sys.orig_argv and os.path.exists({str(slow)!r}): time.sleep(20)"
    )
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    for driver_dies_at in (0.25 * reps, 0.6 * reps, None):
        slow.unlink(missing_ok=True)
        with sweeping(store, "--workers", "2", "--eps", "0.4", reps=reps, env=environment) as process:
            killed_at = regressions(store)
            while process.poll() is None and regressions(store) < (driver_dies_at or reps + 1):
                if regressions(store) > killed_at + dice.uniform(100, 400):
                    kills, killed_at = kills + 1, regressions(store)
                    slow.touch() if kills % 3 == 0 else slow.unlink(missing_ok=True)
                    with suppress(psutil.Error, IndexError):
                        dice.choice(psutil.Process(process.pid).children()).kill()
                time.sleep(0.1)
            assert driver_dies_at is None or process.poll() is None, process.stderr.read()
            assert driver_dies_at or process.returncode == 0, process.stderr.read()
    whole = gp.sweep(*PAPER, out=tmp_path / "whole", reps=reps, **SETTINGS | {"eps": 0.4})
    print(f"{kills} workers were killed")
    assert kills >= 6 and query(store) == query(tmp_path / "whole") and len(query(store)) == 2 * reps
    assert [row.mean for row in gp.report(store).rows] == [row.mean for row in whole.rows]


def regressions(store):
    """How many of regression's repetitions are finished. They come one at a time, and so mark the sweep's progress."""
    try:
        return (
            query(store, "SELECT count(*) FROM repetitions WHERE method = 'regression'")[0][0] if store.exists() else 0
        )
    except sqlite3.OperationalError:
        return 0
