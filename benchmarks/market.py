"""Dividends, curves, ladders and books: their accuracy, and their time beside the plain contract's."""

import time
import tracemalloc
from dataclasses import replace

import numpy as np

import gpu_pricer as gp
from tests.market_cases import MARKETS

from .common import header, max_call, medians, options, quantlib_seconds, row

PUT = {"payoff": "put", "strike": 100, "maturity": 1, "dates": 12, "spot": 100, "rate": 0.05, "vol": 0.25}
MAX_CALL = PUT | {"payoff": "max-call", "maturity": 3, "dates": 9, "spot": [100] * 5, "vol": 0.2, "dividend": 0.1}


def accuracy(settings: dict, seeds: int) -> None:
    header("Contract", "Value", "Grid at eps 0.0001", "Regression: RMSE / eps", "Seconds")
    for name, (option, model, value) in MARKETS.items():
        grid = gp.price(option, model, method="grid", eps=1e-4)
        runs = [gp.price(option, model, seed=seed, **settings) for seed in range(seeds)]
        rmse = np.sqrt(np.mean([((run.price - value) / run.eps) ** 2 for run in runs]))
        row(name, value, f"{grid.price:.5f}", f"{rmse:.2f}", f"{np.median([run.seconds for run in runs]):.2f}")


def times(settings: dict) -> None:
    yardstick, (option, flat) = quantlib_seconds(), max_call(5)

    def curve(middle: float) -> gp.Curve:
        return gp.Curve([0.5, 1.7, 3], forward=middle * np.array([0.9, 1, 1.04]))

    def pricings(model: gp.BlackScholes):
        return lambda: [gp.price(option, model, seed=seed, **settings) for seed in range(5)]

    header("Work", "Beside", "Seconds", "Theirs", "Ratio")
    curved = replace(flat, rate=curve(0.05), dividend=curve(0.1), vol=curve(0.2))
    ours, theirs = medians(pricings(curved), pricings(flat), repeats=3)
    row(
        "max-call on 5 under three curves",
        "the flat contract",
        f"{ours / 5:.3f}",
        f"{theirs / 5:.3f}",
        f"{ours / theirs:.2f}",
    )
    cash = [gp.Dividend(0.3 + 0.7 * each + asset / 20, cash=6, asset=asset) for asset in range(5) for each in range(4)]
    (ours,) = medians(pricings(replace(flat, dividend=0, discrete_dividends=cash)), repeats=1)
    row(
        "four cash dividends on each of 5 assets",
        "the QuantLib run",
        f"{ours / 5:.2f}",
        f"{yardstick:.1f}",
        f"{ours / 5 / yardstick:.2f}",
    )
    for name, terms in {"put": PUT, "max-call on 5": MAX_CALL}.items():
        rows = [terms | {"strike": strike} for strike in np.linspace(80, 120, 50)]
        ours, theirs = medians(
            lambda rows=rows: gp.price_book(rows, seed=1, **settings),
            lambda rows=rows: [gp.price_book([each], seed=1, **settings) for each in rows],
            repeats=1,
        )
        row(f"{name}: a ladder of 50 strikes", "50 pricings", f"{ours:.2f}", f"{theirs:.2f}", f"{ours / theirs:.2f}")


def growth() -> None:
    header("Rows of a book, by the grid", "Seconds", "Peak MiB beyond the table")
    for count in (1000, 10_000):
        rows = [PUT | {"dates": 2, "vol": vol} for vol in np.linspace(0.1, 0.5, count).tolist()]
        started = time.perf_counter()
        gp.price_book(rows, method="grid")
        seconds = time.perf_counter() - started
        tracemalloc.start()
        gp.price_book(rows, method="grid")
        row(f"{count:,}", f"{seconds:.1f}", f"{tracemalloc.get_traced_memory()[1] / 2**20:.1f}")
        tracemalloc.stop()


if __name__ == "__main__":
    chosen = options(__doc__, seeds=5)
    parts = {
        "accuracy": lambda: accuracy({"backend": chosen.backend}, chosen.seeds),
        "times": lambda: times({"backend": chosen.backend}),
        "growth": growth,
    }
    for name, run in parts.items():
        if chosen.only in name:
            run()
            print()
