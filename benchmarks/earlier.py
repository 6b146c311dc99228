"""Today's code beside the first release, commit 4a9e19b, in one run. It needs the project's git history."""

import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from .common import header, medians, options, row

ROOT, RELEASE = Path(__file__).parents[1], "4a9e19b"
SERVER = """
import sys, numpy as np, gpu_pricer as gp
def market(assets):
    return gp.BlackScholes(spot=100, assets=assets, rate=0.05, dividend=0.1, vol=0.2)
for line in sys.stdin:
    result = eval(line)
    print(f"{result.price:.4f} +/- {result.std_error:.4f}" + ("" if result.converged else ", missed"), flush=True)
"""
# The arguments of gp.price, and how many times to take each side.
ROWS = {
    "the paper's multilevel mesh, eps 0.025": ("*gp.example(), schedule='paper', eps=0.025", 7),
    "the paper's multilevel boxcar, eps 0.6": ("*gp.example(), schedule='paper', method='local', eps=0.6", 7),
    "mesh, k = 20,000": ("*gp.example(), method='mesh', train=20_000, paths=500_000", 3),
    "boxcar, k = 20,000": ("*gp.example(), method='local', train=20_000, paths=500_000", 3),
    **{
        f"the {name} of {assets} prices, as a function": (f"gp.Bermudan(lambda s: {payoff}, 3, 9), market({assets})", 1)
        for name, payoff in (("largest", "s.max(axis=1) - 100"), ("mean", "100 - s.mean(axis=1)"))
        for assets in (20, 100)
    },
}


@contextmanager
def pricer(folder: str | Path) -> Iterator[Callable[[str], str]]:
    """A process that imports the package from `folder`, and prices what it is sent."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    with subprocess.Popen([sys.executable, "-c", SERVER], cwd=folder, **pipes) as process:

        def price(arguments: str) -> str:
            print(f"gp.price({arguments})", file=process.stdin)
            return process.stdout.readline().strip()

        yield price


def compare(sides: list[Callable[[str], str]], arguments: str, repeats: int) -> tuple[list[str], list[float]]:
    """Each side's answer and its median seconds."""
    answers = {}
    runs = (lambda side=side: answers.update({side: side(arguments)}) for side in sides)
    seconds = medians(*runs, repeats=repeats)
    return list(answers.values()), seconds


if __name__ == "__main__":
    chosen = options(__doc__)
    header("Work", "Then", "Now", "Seconds then", "Seconds now", "Times faster")
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True).stdout
        subprocess.run(["tar", "-x"], cwd=folder, input=archive, check=True)
        with pricer(folder) as then, pricer(ROOT) as now:
            for name, (arguments, repeats) in ROWS.items():
                if chosen.only in name:
                    answers, (old, new) = compare(
                        [then, now], f"{arguments}, seed=1, backend={chosen.backend!r}", repeats
                    )
                    row(name, *answers, f"{old:.3g}", f"{new:.3g}", f"{old / new:.1f}")
