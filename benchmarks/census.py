"""Drawn contracts of every family, at the default eps: their errors, error bars and times.

Each worker has one thread. A time is that of a warm run, in QuantLib runs. Draws under 3000 were used in tuning.
"""

import hashlib
import json
import multiprocessing
import os
import statistics
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from tests import census
from tests.drawn_contracts import FAMILIES, draw
from tests.drawn_values import true_values

from .common import header, options, quantlib_seconds, row

KEPT_VALUES = Path(tempfile.gettempdir()) / "gpu-pricer-census"
ONE_THREAD = dict.fromkeys(("NUMBA_NUM_THREADS", "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "1")


def truth_of(contract, greeks):
    """Some take longer than the pricing, so they are kept between runs."""
    file = KEPT_VALUES / hashlib.sha256(json.dumps([contract, greeks]).encode()).hexdigest()
    if not file.exists():
        KEPT_VALUES.mkdir(exist_ok=True)
        file.write_text(json.dumps(true_values(contract, greeks), default=np.ndarray.tolist))
    return json.loads(file.read_text())


def warm(contract, **settings):
    """A run that compiled nothing, unless it is so long that compiling is a small part of it."""
    first = census.priced(contract, **settings)
    return first if first.seconds > 8 else census.priced(contract, **settings)


def judged(case, **settings):
    contract = draw(*case)
    result = warm(contract, seed=case[1], **settings)
    return census.outcome(result, truth_of(contract, settings["greeks"]))


def slowest_over_median(case, seeds, **settings):
    times = [warm(draw(*case), seed=seed, **settings).seconds for seed in range(seeds)]
    return max(times) / statistics.median(times)


def in_workers(function, cases, workers):
    os.environ.update(ONE_THREAD)
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        return dict(zip(cases, pool.map(function, cases), strict=True))


def size(errors):
    return f"{census.root_mean_square(errors):.2f}, {max(map(abs, errors)):.1f}" if errors else ""


def share(covered):
    return f"{sum(covered)}/{len(covered)}" if covered else ""


def report(outcomes, yardstick):
    header(
        "Family",
        "Missed eps",
        "Error / eps: RMS, worst",
        "Intervals cover",
        "Brackets cover",
        "Median bracket / eps",
        "Greeks' errors: RMS, worst",
        "Time: median, ninth decile, worst",
    )
    for family in [*dict.fromkeys(family for family, _ in outcomes), "all"]:
        found = census.Summary.of([each for (own, _), each in outcomes.items() if family in (own, "all")])
        row(
            family,
            f"{found.missed}/{len(found.seconds)}",
            size(found.errors),
            share(found.intervals),
            share(found.brackets),
            f"{statistics.median(found.bracket_widths):.1f}" if found.bracket_widths else "",
            size(found.greek_errors),
            ", ".join(f"{time / yardstick:.3f}" for time in np.quantile(found.seconds, [0.5, 0.9, 1])),
        )
    slow = [case for case, each in outcomes.items() if each.seconds >= yardstick]
    print(f"\n{len(slow)} of {len(outcomes)} took a QuantLib run or more: {slow}")


if __name__ == "__main__":
    chosen = options(__doc__, first=3000, draws=30, workers=1, limit=60, greeks=False, brackets=False, seeds=0)
    draws = range(chosen.first, chosen.first + chosen.draws)
    cases = [(family, seed) for seed in draws for family in FAMILIES if chosen.only in family]
    settings = {"backend": chosen.backend, "max_seconds": chosen.limit, "progress": False}
    settings |= {"greeks": chosen.greeks, "upper_bound": chosen.brackets}
    if chosen.seeds:
        ratios = in_workers(partial(slowest_over_median, seeds=chosen.seeds, **settings), cases, chosen.workers)
        median, decile, worst = np.quantile(list(ratios.values()), [0.5, 0.9, 1])
        print(
            f"The slowest seed over the median one: median {median:.1f}, ninth decile {decile:.1f}, worst {worst:.1f}"
        )
    else:
        yardstick = quantlib_seconds()
        report(in_workers(partial(judged, **settings), cases, chosen.workers), yardstick)
