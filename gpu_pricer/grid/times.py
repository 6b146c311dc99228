"""The times at which a pass stops."""

from itertools import pairwise

import numpy as np

from .factors import Factors, nearest


def with_events(factors: Factors, dates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The times of the events and the exercise dates, and those dates. One within rounding of an event moves to it."""
    program = factors.terms.program
    events = np.union1d(program.action_times, program.maturity)
    if len(events) > 1:
        dates = np.array([nearest(date, events) for date in dates.tolist()])
    return np.union1d(dates, events), dates


def with_looks(factors: Factors, times: np.ndarray, looks: int, split: int) -> np.ndarray:
    """With at least that many looks at a watched barrier, each of whose steps is then `split` into as many.

    They are even in the root of the time, so that the first steps soon resolve the spot's distance from the barrier.
    """
    ends = np.append(0, times)
    ends = np.union1d(ends, [nearest(drop.time, ends) for drop in factors.drops])
    roots = np.sqrt(ends)
    counts = split * np.ceil(np.diff(roots) / roots[-1] * looks - 1e-6).clip(1).astype(int)
    pieces = [np.linspace(*pair, count + 1)[1:-1] ** 2 for pair, count in zip(pairwise(roots), counts, strict=True)]
    return np.unique(np.concatenate([ends[1:], *pieces]))
