"""The exercise dates that a run uses: the option's own, or fewer that stand in for very many or for a continuum."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..times import MOMENT, SAME_TIME
from .terms import Terms

AMERICAN_DATES = 100  # for a run that cannot choose its own count
STRIDES = (2, 4)  # of the coarser grids, on which the value's trend is measured
LONG_GAP = 5  # in usual gaps between dates. A long weekend is not one


@dataclass(frozen=True, eq=False)
class DateGrid:
    """`times` starts at 0, whether or not that allows exercise.

    If they only stand in for the option's dates, `wanted` holds those, or for an American option the ends of its
    window. `coarser` then marks two subsets of `times`, with twice and four times the spacing.
    """

    times: np.ndarray
    wanted: np.ndarray | None = None
    is_continuous: bool = False
    coarser: Sequence[np.ndarray] = ()

    def coarseness(self, rate: float) -> list[float]:
        """Of the wanted dates, this grid and the coarser ones. Each grid's loss of value is in proportion to it."""
        assert self.wanted is not None
        closed = self.wanted[:1] if self.is_continuous else self.wanted  # a continuum has a gap only before it opens
        grids = np.union1d(0, closed), self.times, *(self.times[marked] for marked in self.coarser)
        return [float(np.sum(np.diff(times) ** (1 + rate))) for times in grids]


def date_grid(terms: Terms, count: int | None = None, anchors: Sequence[float] = ()) -> DateGrid:
    """About `count` dates, or all of a Bermudan option's. The last chance to exercise before each anchor is kept."""
    wanted = terms.exercise_times
    if terms.is_american and len(wanted) > 1:
        inside = np.unique([time for time in anchors if wanted[0] < time < wanted[-1] - SAME_TIME])
        ends = np.union1d(wanted, inside[np.diff(inside, prepend=wanted[0]) > SAME_TIME])
        shares = np.diff(ends) / np.ptp(ends)
        counts = STRIDES[-1] * np.ceil(shares * (count or AMERICAN_DATES) / STRIDES[-1] - 1e-9).astype(int)
        counts[np.diff(ends) < 2 * MOMENT] = 1
        pieces = (np.linspace(*pair, own + 1) for pair, own in zip(pairwise(ends), counts.tolist(), strict=True))
        times, stride = np.unique(np.concatenate([[0], *pieces])), 1
    else:
        times = np.union1d(0, wanted)
        if count is None or (stride := round(len(wanted) / count)) < 2:
            return DateGrid(times)
        is_long = np.diff(times) > max(LONG_GAP, stride) * np.median(np.diff(times))
        before_anchors = times[np.searchsorted(times, anchors, "right") - 1]
        ends = np.concatenate([wanted[[0, -1]], times[:-1][is_long], times[1:][is_long], before_anchors])
    # Dates are counted back from the next end, so that every grid has all the ends.
    places, kept = np.arange(len(times)), np.flatnonzero(np.isin(times, [0, *ends]))
    distance = kept[np.searchsorted(kept, places)] - places
    used = distance % stride == 0
    coarser = [distance[used] % (stride * each) == 0 for each in STRIDES]
    return DateGrid(times[used], wanted, terms.is_american, coarser)
