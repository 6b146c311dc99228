"""Drawn contracts of every family, at the default eps: their errors, error bars and times.

Each worker has one thread. --times gives the seconds of warm runs instead. Draws under 3000 were used in tuning.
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

from .common import ONE_THREAD, header, options, row, seconds

KEPT_VALUES = Path(tempfile.gettempdir()) / "gpu-pricer-census"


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
    return first if first.seconds > 5 else census.priced(contract, **settings)


def judged(case, **settings):
    contract = draw(*case)
    result = census.priced(contract, seed=case[1], **settings)
    return census.outcome(result, truth_of(contract, settings.get("greeks", False)))


def timed(case, **settings):
    return warm(draw(*case), seed=case[1], **settings).seconds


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


def by_family(found):
    families = [*dict.fromkeys(family for family, _ in found), "all"]
    return {family: [each for (own, _), each in found.items() if family in (own, "all")] for family in families}


def report_errors(prices, with_the_rest):
    header("Family", "Missed eps", "Error / eps: RMS, worst", "Intervals cover", "Brackets cover", "Greeks: RMS, worst")
    for family, outcomes in by_family(prices).items():
        own, rest = (census.Summary.of(each) for each in (outcomes, by_family(with_the_rest)[family]))
        missed = f"{own.missed}/{len(outcomes)}"
        row(family, missed, size(own.errors), share(own.intervals), share(rest.brackets), size(rest.greek_errors))


def report_times(times):
    header("Seconds, by family", "Median", "Ninth decile", "Worst")
    for family, own in by_family(times).items():
        row(family, *map(seconds, np.quantile(own, [0.5, 0.9, 1])))


if __name__ == "__main__":
    chosen = options(__doc__, first=3000, draws=30, greeks=12, workers=1, limit=60, times=False, seeds=0)
    families = [family for family in FAMILIES if chosen.only in family]
    cases = [(family, seed) for seed in range(chosen.first, chosen.first + chosen.draws) for family in families]
    settings = {"backend": chosen.backend, "max_seconds": chosen.limit, "progress": False}
    if chosen.seeds:
        ratios = in_workers(partial(slowest_over_median, seeds=chosen.seeds, **settings), cases, chosen.workers)
        median, decile, worst = np.quantile(list(ratios.values()), [0.5, 0.9, 1])
        print(
            f"The slowest seed over the median one: median {median:.1f}, ninth decile {decile:.1f}, worst {worst:.1f}"
        )
    elif chosen.times:
        report_times(in_workers(partial(timed, **settings), cases, chosen.workers))
    else:  # the first few draws are priced again, with the Greeks and a bracket
        whole = partial(judged, greeks=True, upper_bound=True, **settings)
        report_errors(
            in_workers(partial(judged, **settings), cases, chosen.workers),
            in_workers(whole, cases[: chosen.greeks * len(families)], chosen.workers),
        )
