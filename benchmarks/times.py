"""How long a pricing takes: by the kind of contract, by eps and the dates, and on its first run."""

import os
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from dataclasses import replace

import numpy as np

import gpu_pricer as gp
from tests.contracts import market
from tests.term_sheets import PHOENIX, PHOENIX_MARKET

from . import daily, off_formula
from .common import header, max_call, medians, options, row, seconds

PUT = gp.example("put")
CASH = [gp.Dividend(0.3 + 0.7 * each + asset / 20, cash=6, asset=asset) for asset in range(5) for each in range(4)]
CONTRACTS = {
    "Put, 50 dates": PUT,
    "American put": (gp.American(gp.Put(40), 1), PUT[1]),
    "Heston put, 20 dates": gp.example("heston"),
    "Basket put on 5, 12 dates": (gp.Bermudan(gp.BasketPut(100), 1, 12), market([100] * 5, 0.25, correlation=0.4)),
    **{f"Max-call on {assets}, 9 dates": max_call(assets) for assets in (2, 5, 20, 100, 500)},
    "Max-call on 5, with cash dividends": max_call(5, dividend=0, discrete_dividends=CASH),
    "Second best of 5, as a function": off_formula.ROWS["second best of 5"][:2],
    "Phoenix on 3": (PHOENIX["note"], PHOENIX_MARKET),
    "Autocall on 3, watched daily": (daily.AUTOCALL, daily.FLAT),
    "The same on three surfaces": (daily.AUTOCALL, daily.SMILES),
    "Callable note on 3, watched daily": (gp.Note(**daily.NOTE, callable=True), daily.FLAT),
    "Bermudan Asian on 3, fixed daily": daily.ROWS["Bermudan Asian on a basket of 3"][:2],
    "Best-of put on 4, 24 dates": off_formula.ROWS["best-of put on 4, 24 dates"][:2],
}


def median_seconds(contract: tuple, seeds: int, **settings: object) -> str:
    gp.price(*contract, seed=0, max_seconds=2, **settings)  # which compiles
    runs = [gp.price(*contract, seed=seed, **settings) for seed in range(1, seeds + 1)]
    return seconds(statistics.median(run.seconds for run in runs)) + ", missed" * any(not r.converged for r in runs)


def contracts(seeds: int, backend: str) -> None:
    header("Contract", "Price", "Seconds", "With all Greeks")
    for name, contract in CONTRACTS.items():
        times = [median_seconds(contract, seeds, greeks=greeks, backend=backend) for greeks in (False, True)]
        row(name, f"{gp.price(*contract, seed=1, backend=backend).price:.2f}", *times)


def growth(seeds: int, backend: str) -> None:
    accuracies = (0.03, 0.01, 0.003, 0.001)
    header("Seconds, by eps", *map(str, accuracies))
    row("Max-call on 5", *(median_seconds(max_call(5), seeds, eps=eps, backend=backend) for eps in accuracies))
    print()
    counts = (25, 100, 250, 2500)
    header("Seconds, by dates", *map(str, counts))
    for name, (option, model) in {"Put": PUT, "Max-call on 5": max_call(5)}.items():
        row(name, *(median_seconds((replace(option, dates=each), model), seeds, backend=backend) for each in counts))


def first_runs(seeds: int, backend: str) -> None:
    header("Start", "Seconds")
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | dict.fromkeys(("NUMBA_CACHE_DIR", "CUPY_CACHE_DIR", "GPU_PRICER_CACHE_DIR"), cache)

        def command(example: str) -> str:
            started = time.perf_counter()
            words = f"-m gpu_pricer price --example {example} --seed 1 --backend {backend}".split()
            subprocess.run([sys.executable, *words], env=environment, check=True, capture_output=True)
            return seconds(time.perf_counter() - started)

        row("The command's first pricing after an install", command("paper"))
        row("The same command again", command("paper"))
        row("The first of another shape, a Heston put", command("heston"))
    view = gp.explore(*max_call(5), seed=1, backend=backend).wait()
    is_drawn = threading.Event()
    view._pictures[0].observe(lambda _: is_drawn.set(), "value")
    times = []
    for strike in range(101, 104 + 2 * seeds):
        is_drawn.clear()
        started = time.perf_counter()
        view.sliders["strike"].value = strike
        is_drawn.wait()
        times.append(time.perf_counter() - started)
        view.wait()
    row("From a slider's move to a price and a picture, for the max-call on 5", seconds(statistics.median(times)))


def strikes(seeds: int, backend: str) -> None:
    header("A book of 50 strikes", "Seconds", "As 50 pricings")
    for name, (option, model) in {"Put": PUT, "Max-call on 5": max_call(5)}.items():
        levels = option.payoff.strike * np.linspace(0.8, 1.2, 50)
        rows = [(replace(option, payoff=replace(option.payoff, strike=strike)), model) for strike in levels]
        times = medians(
            lambda rows=rows: gp.price_book(rows, seed=1, backend=backend),
            lambda rows=rows: [gp.price(*each, seed=1, backend=backend) for each in rows],
            repeats=seeds,
        )
        row(name, *map(seconds, times))


if __name__ == "__main__":
    chosen = options(__doc__, seeds=3)
    for part in (contracts, growth, first_runs, strikes):
        if chosen.only in part.__name__:
            part(chosen.seeds, chosen.backend)
            print()
