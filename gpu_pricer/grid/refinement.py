"""Ever finer grids, until their differences show that the error fits."""

import math
import time
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..contracts.date_grid import date_grid
from ..contracts.terms import Terms
from ..models.base import Model
from .factors import Factors
from .induction import Pass
from .rules import rules_of
from .times import with_events, with_looks

# For one factor and for two, on the first grid: the points on an axis, and the steps that stand in for continuous time.
FIRST_POINTS, FIRST_STEPS = {1: 256, 2: 48}, {1: 32, 2: 8}
FEWEST_LEVELS = 3  # two grids may agree by chance
MOST_WORK = 1e9  # points times memories times steps in one pass, which is some ten seconds
MOST_POINTS = 2**22  # times memories
FALL = 0.35  # a refinement is trusted to leave this share of the error, not a quarter
LEFT_BY_EXTRAPOLATION = 0.01  # as a share of what it adds; errors in space and in time may hide each other


class Extrapolated(NamedTuple):
    """One pass. Where steps stand in for continuous time, also one on half as many, whose difference is added."""

    fine: Pass
    coarse: Pass | None

    def holding(self, spots: np.ndarray | None = None, later: float = 0.0) -> float:
        value = self.fine.holding(spots, later)
        return value if self.coarse is None else 2 * value - self.coarse.holding(spots, later)


class Grids:
    """Of one contract. Each level has twice the points on an axis, and twice the steps for continuous time."""

    def __init__(self, terms: Terms, model: Model) -> None:
        self.factors = Factors(terms, model)
        self.rules = rules_of(self.factors)
        self._terms, self._model = terms, model
        self._is_american = terms.is_american and len(terms.exercise_times) > 1
        self._is_watched = terms.program.watch is not None
        self._memories = max(map(self.rules.memories_before, [0, *terms.program.action_times]))

    def _count(self, level: int) -> int:
        return FIRST_STEPS[self.factors.count] * 2**level

    def _times(self, level: int, is_coarse: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """At which a pass stops, and the exercise dates among them."""
        count = self._count(level)
        grid = date_grid(self._terms, self._model, count if self._is_american else None, graded=self._is_watched)
        dates = grid.times[grid.coarser[0]] if is_coarse and self._is_american else grid.times
        times, dates = with_events(self.factors, dates[1:])
        if not self._is_watched:
            return times, dates
        if self._is_american:
            return with_looks(self.factors, times, count // 2 if is_coarse else count, 1), dates
        return with_looks(self.factors, times, self._count(0) // 2, 2 ** (level if is_coarse else level + 1)), dates

    def _steps(self, level: int) -> int:
        return len(self._times(level)[0]) + len(self.factors.drops)

    @cached_property
    def _first_points(self) -> int:
        """Enough that a usual step spans more than one, or else the kinks of successive dates would not be smoothed."""
        from scipy.fft import next_fast_len

        first = max(FIRST_POINTS[self.factors.count], self.factors.reach * math.sqrt(self._steps(0)))
        return 2 * next_fast_len(math.ceil(first / 2), real=True)

    def size(self, level: int) -> int:
        return (self._first_points * 2**level) ** self.factors.count * self._memories

    def work(self, level: int) -> float:
        return self.size(level) * self._steps(level)

    def solved(self, level: int, model: Model | None = None, now: float = 0.0) -> Extrapolated:
        """Another `model` may differ a little from the contract's own."""
        factors = Factors(self._terms, model or self._model, now) if model or now else self.factors
        points = self._first_points * 2**level
        fine = Pass(factors, self.rules, *self._times(level), points)
        if not (self._is_american or self._is_watched):
            return Extrapolated(fine, None)
        return Extrapolated(fine, Pass(factors, self.rules, *self._times(level, is_coarse=True), points))


class Solution(NamedTuple):
    """The value of holding on the last of the `levels`, and an estimate of its error. `work` counts them all."""

    value: float
    error: float
    levels: list[Extrapolated]
    work: float


def _error(levels: list[Extrapolated], values: list[float]) -> float:
    earlier, later = np.abs(np.diff(values[-3:]))
    # Where the error falls more slowly than usual, the rest of the series is larger.
    ratio = min(later / earlier, 0.75) if earlier else 0.0
    added = values[-1] - levels[-1].fine.holding()
    return float(max(later * max(ratio / (1 - ratio), 1), FALL**2 * earlier, LEFT_BY_EXTRAPOLATION * abs(added)))


def solve(grids: Grids, eps: float, relative_eps: float, most_work: float, max_seconds: float) -> Solution:
    """The target is the larger of `eps` and that share of the value."""
    levels: list[Extrapolated] = []
    values: list[float] = []
    work = 0.0
    started = time.monotonic()
    while True:
        levels.append(grids.solved(len(levels)))
        values.append(levels[-1].holding())
        work += grids.work(len(levels) - 1)
        if len(levels) < FEWEST_LEVELS:
            continue
        error = max(_error(levels, values), 1e-12 * max(grids.factors.model.spot))
        next_work = grids.work(len(levels))
        has_room = grids.size(len(levels)) <= MOST_POINTS and next_work <= min(MOST_WORK, most_work - work)
        has_time = (time.monotonic() - started) * (1 + next_work / work) <= max_seconds
        if error <= max(eps, relative_eps * abs(values[-1])) or not (has_room and has_time):
            return Solution(values[-1], error, levels, work)
