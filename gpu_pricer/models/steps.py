"""The time steps of a path, and the moments by which its tasks are put in order."""

from functools import cached_property
from typing import Any

import numpy as np

from ..common import checks


class Steps:
    """Each interval of the `grid` takes some equal steps. `places` gives each date's index in the grid.

    Step s has the moment 2 s + 1, which takes in what happens at its two ends. A date has the even moment between two.
    """

    def __init__(self, grid: np.ndarray, places: list[int], of_intervals: np.ndarray) -> None:
        self.count = checks.count("the number of time steps", int(of_intervals.sum()), 1, checks.MAX_STEPS)
        self.of_intervals = of_intervals.astype(int)
        self._grid = grid
        self._before = np.append(0, np.cumsum(self.of_intervals))  # the steps before each place of the grid
        self.before_dates = self._before[places]

    @cached_property
    def intervals(self) -> np.ndarray:
        """Of each step."""
        return np.repeat(np.arange(len(self.of_intervals)), self.of_intervals)

    @property
    def halved(self) -> np.ndarray:
        """The counts of steps in each interval that would halve them."""
        return 2 * self.of_intervals

    @property
    def interval_lengths(self) -> np.ndarray:
        """Of each interval's steps, in years."""
        return np.diff(self._grid) / self.of_intervals

    @property
    def lengths(self) -> np.ndarray:
        return self.interval_lengths[self.intervals]

    @property
    def starts(self) -> np.ndarray:
        return self._grid[self.intervals] + (np.arange(self.count) - self._before[self.intervals]) * self.lengths

    @property
    def ends(self) -> np.ndarray:
        return np.append(self.starts[1:], self._grid[-1])

    @property
    def moments(self) -> np.ndarray:
        return 2 * np.arange(self.count) + 1

    def at_dates(self, dates: Any) -> np.ndarray:
        return 2 * self.before_dates[dates]

    def leaving(self, places: Any) -> np.ndarray:
        """The moments of the steps that start at these places of the grid."""
        return 2 * self._before[places] + 1

    def reaching(self, places: Any) -> np.ndarray:
        """The moments of those that end there."""
        return 2 * self._before[places] - 1
