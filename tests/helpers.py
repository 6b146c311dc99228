"""What many tests share."""

import subprocess
import sys
from pathlib import Path

import gpu_pricer as gp

ROOT = Path(__file__).parents[1]
DATA = Path(__file__).with_name("data")
PAPER, PAPER_PRICE = gp.example("paper"), 25.278
COMMAND = [sys.executable, "-m", "gpu_pricer"]
METHODS = ["mesh", "local", "regression"]


def assert_lower_bound(result, truth, bias, errors=4):
    """At most `errors` standard errors above the truth, and at most that plus the allowed `bias` below it."""
    slack = errors * result.std_error
    assert truth - bias - slack <= result.price <= truth + slack, (result.price, result.std_error, truth)


def python(code, **settings):
    """Run code in a new interpreter, and return what it prints."""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **settings)
    assert done.returncode == 0, done.stderr
    return done.stdout
