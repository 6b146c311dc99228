"""The exercise dates that a run uses: the option's own, or fewer that stand in for very many or for a continuum."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..models.base import Model
from ..programs import reading
from ..times import MOMENT, SAME_TIME
from .terms import Terms

AMERICAN_DATES = 100  # for a run that cannot choose its own count
STRIDES = (2, 4)  # of the coarser grids, on which the value's trend is measured
LONG_GAP = 5  # in usual gaps between dates. A long weekend is not one
MOST_ANCHORS = 64  # monitoring times up to this many are all among the dates that stand in for an option's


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
    is_graded: bool = False

    def coarseness(self, rate: float) -> list[float]:
        """Of the wanted dates, this grid and the coarser ones. Each grid's loss of value is in proportion to it."""
        assert self.wanted is not None
        closed = self.wanted[:1] if self.is_continuous else self.wanted  # a continuum has a gap only before it opens
        grids = np.union1d(0, closed), self.times, *(self.times[marked] for marked in self.coarser)
        return [float(np.sum(np.diff(times) ** (1 + rate))) for times in grids]


def date_grid(terms: Terms, model: Model, count: int | None = None, *, graded: bool = False) -> DateGrid:
    """About `count` dates, or all of a Bermudan option's.

    An American option's may be `graded`: even in the root of the time since its window opened. What even dates lose
    has no regular trend until their spacing resolves the spot's distance from the exercise boundary, however small
    that is. Graded ones resolve it early.
    """
    wanted, program = terms.exercise_times, terms.program
    is_continuous = terms.is_american and len(wanted) > 1
    anchors = _anchors(terms, model, count)
    if is_continuous:
        ends, times = _over_a_window(wanted, anchors, count or AMERICAN_DATES, 2 if graded else 1)
        stride = 1
    else:
        times = np.union1d(0, wanted)
        if count is None or not program.has_one_offer or (stride := round(len(wanted) / count)) < 2:
            return DateGrid(times)
        is_long = np.diff(times) > max(LONG_GAP, stride) * np.median(np.diff(times))
        before_anchors = times[np.searchsorted(times, anchors, "right") - 1]
        ends = np.concatenate([wanted[[0, -1]], times[:-1][is_long], times[1:][is_long], before_anchors])
    # Dates are counted back from the next end, so that every grid has all the ends.
    places = np.arange(len(times))
    kept = np.flatnonzero(np.isin(times, [0, *ends]))
    distance = kept[np.searchsorted(kept, places)] - places
    used = distance % stride == 0
    coarser = [distance[used] % (stride * each) == 0 for each in STRIDES]
    return DateGrid(times[used], wanted, is_continuous, coarser, graded and is_continuous)


def _anchors(terms: Terms, model: Model, count: int | None) -> list[float]:
    """Times that every grid has, or the last chance to exercise before them.

    What an American barrier option pays does not jump when the barrier is watched, so those times are kept only while
    they do not multiply the dates.
    """
    program = terms.program
    most = MOST_ANCHORS
    if count and terms.is_american and reading.flags(program) == set(program.variables):
        most = count // 2
    events = program.action_times.tolist()
    return model.turning_points(terms.maturity) + (events if len(events) <= most else [])


def _over_a_window(window: np.ndarray, anchors: list[float], count: int, power: int) -> tuple[np.ndarray, np.ndarray]:
    """The window's ends with the anchors between them, and all the times. They are even in a root of the time."""
    inside = np.unique([time for time in anchors if window[0] < time < window[-1] - SAME_TIME])
    ends = np.union1d(window, inside[np.diff(inside, prepend=window[0]) > SAME_TIME])
    roots = (ends - ends[0]) ** (1 / power)
    counts = STRIDES[-1] * np.ceil(np.diff(roots) / roots[-1] * count / STRIDES[-1] - 1e-9).astype(int)
    counts[np.diff(ends) < 2 * MOMENT] = 1
    pieces = (np.linspace(*pair, own + 1)[1:-1] for pair, own in zip(pairwise(roots), counts.tolist(), strict=True))
    return ends, np.unique(np.concatenate([[0], ends, *(ends[0] + piece**power for piece in pieces)]))
