"""What many tests share."""

import sqlite3
import subprocess
import sys
import time
import tracemalloc
from contextlib import closing
from pathlib import Path

import gpu_pricer as gp

ROOT = Path(__file__).parents[1]
DATA = Path(__file__).with_name("data")
PAPER, PAPER_PRICE = gp.example("paper"), 25.278
COMMAND = [sys.executable, "-m", "gpu_pricer"]
METHODS = ["mesh", "local", "regression"]
SWEEP = {
    "eps": [0.8, 0.4],
    "reps": 3,
    "method": "mesh",
    "estimator": ["standard", "multilevel"],
    "schedule": "paper",
    "seed": 1,
}


def assert_lower_bound(result, truth, bias, errors=4):
    """At most `errors` standard errors above the truth, and at most that plus the allowed `bias` below it."""
    slack = errors * result.std_error
    assert truth - bias - slack <= result.price <= truth + slack, (result.price, result.std_error, truth)


def python(code, **settings):
    """Run code in a new interpreter, and return what it prints."""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **settings)
    assert done.returncode == 0, done.stderr
    return done.stdout


def query(path, statement="SELECT method, estimator, eps, rep, price FROM repetitions ORDER BY 1, 2, 3, 4"):
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        return database.execute(statement).fetchall()


def peak_bytes(call):
    """The lesser of two runs. So what happens once does not count, as compiling or a growth of Python's tables."""
    peaks = []
    for _ in range(2):
        tracemalloc.start()
        call()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    return min(peaks)


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def assert_near(result, value, own_error=0.0):
    """Within 4 standard errors, and the bias that eps allows."""
    slack = 4 * (result.std_error**2 + own_error**2) ** 0.5 + 0.7 * result.eps
    assert result.converged and abs(result.price - value) < slack, (result.price, result.std_error, value)
