"""A desk's book on one market: are its totals' error bars true, and do time and memory grow in step with the rows?"""

import json
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

import gpu_pricer as gp
from tests.census import root_mean_square

from .common import header, options, row

NAMES = [f"S{number}" for number in range(40)]
DICE = np.random.default_rng(0)
MARKET = {"names": NAMES, "spot": 100.0, "rate": 0.03, "dividend": 0.02, "correlation": 0.4}
MARKET["vol"] = DICE.uniform(0.15, 0.4, len(NAMES)).round(3).tolist()


def drawn_rows(count: int, names: list[str], least_quantity: int) -> list[dict]:
    """Puts, max-calls and notes in turn, all of which the grid takes."""
    dice = np.random.default_rng(count)
    rows = []
    for place in range(count):
        strike = round(float(dice.uniform(90, 110)), 2)
        terms = [
            {"payoff": "put", "strike": strike},
            {"payoff": "max-call", "strike": strike},
            {"coupon": strike / 1000, "barrier": 0.7, "autocall": 1.0, "fixings": 100},
        ][place % 3]
        named = " ".join(dice.choice(names, 1 + (place % 3 == 1), replace=False))
        quantity = int(dice.integers(least_quantity, 11))
        rows.append(
            terms | {"maturity": int(dice.integers(1, 3)), "dates": 4, "underlyings": named, "quantity": quantity}
        )
    return rows


def error_bars(seeds: int, backend: str) -> None:
    header("24 rows on 3 underlyings", "Value", "Delta", "Vega", "Rho")
    market = gp.BlackScholes(**MARKET)
    for name, least_quantity in (("all long", 1), ("long and short", -10)):
        rows = drawn_rows(24, NAMES[:3], least_quantity)
        quantities = np.array([each["quantity"] for each in rows])
        truth = gp.price_book(rows, market=market, greeks=True, method="grid", eps=2e-4).totals
        books = [gp.price_book(rows, market=market, greeks=True, seed=seed, backend=backend) for seed in range(seeds)]
        misses = np.array([book.totals.value - truth.value for book in books])
        independent = [np.linalg.norm(quantities * book["std_error"]) for book in books]
        ratios = (root_mean_square(misses / errors) for errors in ([b.totals.std_error for b in books], independent))
        cells = ["{:.2f} ({:.2f})".format(*ratios)]
        for greek in ("delta", "vega", "rho"):
            found = np.array([[b.totals.greeks[greek], b.totals.greeks[f"{greek}_std_error"]] for b in books])
            cells.append(f"{root_mean_square(((found[:, 0] - truth.greeks[greek]) / found[:, 1]).ravel()):.2f}")
        row(name, *cells)


def measured(rows: int, ending: str, backend: str) -> tuple[float, float]:
    """The seconds, and the MiB that it adds to the peak of a new process, from reading the files to writing one."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "market.json").write_text(json.dumps({"model": MARKET}))
        figures = []
        for count in (30, rows):  # the first loads all that is needed
            table = pd.DataFrame(drawn_rows(count, NAMES, -10))
            (table.to_csv if ending == "csv" else table.to_excel)(folder / f"book.{ending}", index=False)
            started = time.perf_counter()
            run = {"eps": 0.5, "seed": 1, "backend": backend, "checkpoint": folder / f"kept-{count}"}
            book = gp.price_book(folder / f"book.{ending}", market=folder / "market.json", **run)
            (book.to_csv if ending == "csv" else book.to_excel)(folder / f"priced.{ending}")
            figures.append((time.perf_counter() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024))
    return figures[1][0], figures[1][1] - figures[0][1]


def growth(endings: list[str], backend: str) -> None:
    header("File", "1,000 rows: seconds", "MiB", "10,000 rows: seconds", "MiB")
    for ending in endings:
        cells = []
        for rows in (1000, 10_000):
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                cells += [f"{each:.0f}" for each in pool.submit(measured, rows, ending, backend).result()]
        row(ending, *cells)


if __name__ == "__main__":
    chosen = options(__doc__, seeds=30)
    if chosen.only in "totals":
        error_bars(chosen.seeds, chosen.backend)
    print()
    if endings := [ending for ending in ("csv", "xlsx") if chosen.only in f"growth of {ending}"]:
        growth(endings, chosen.backend)
