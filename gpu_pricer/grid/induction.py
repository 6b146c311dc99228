"""One backward pass. Between two times the values are convolved with the step's exact Gaussian law, in cosine space."""

from itertools import pairwise

import numpy as np

from .factors import Factors, nearest
from .lattice import Lattice
from .rules import Rules
from .settling import settled


class Pass:
    """It goes back to the first time after today, from which any spots and any start are one step away.

    `dates` are the exercise times after today. A watched barrier is looked at about that many times, the `looks`.
    """

    def __init__(self, factors: Factors, rules: Rules, dates: np.ndarray, looks: int, points: int) -> None:
        self._factors = factors
        self._lattice = lattice = Lattice(factors, points)
        times, dates = _times(factors, dates, looks)
        moments = factors.moments(times, set(dates.tolist()))
        self._first = moments[0]
        values = settled(lattice, rules, moments[-1], np.zeros((1, *lattice.shape)))
        for later, moment in pairwise(reversed(moments)):
            values = later.step.discount * lattice.smoothed(values, later.step.covariance)
            if moment.drop and moment.drop.cash.any():
                values = lattice.before(moment.drop, values, moment.centre, factors.after(moment.drop, moment.centre))
            values = settled(lattice, rules, moment, values)
        self._values = values[rules.todays_memory][None]

    @property
    def first_time(self) -> float:
        return self._first.time

    def holding(self, spots: np.ndarray | None = None, now: float = 0.0) -> float:
        """The value of not exercising now. Other `spots` must be a move of the factors away from the model's."""
        factors, step = self._factors, self._factors.step(now, self.first_time)
        logs = factors.start if spots is None else factors.mixed(np.log(spots))
        logs = factors.after(factors.todays_drop, logs) if factors.todays_drop else logs
        (values,) = self._lattice.smoothed(self._values, step.covariance)
        return step.discount * self._lattice.near_the_centre(values, logs + step.drift - self._first.centre)


def _times(factors: Factors, dates: np.ndarray, looks: int) -> tuple[np.ndarray, np.ndarray]:
    """All at which the pass stops, and the dates among them. A date within rounding of an event takes its time."""
    program = factors.terms.program
    events = np.union1d(program.action_times, program.maturity)
    dates = np.array([nearest(date, events) for date in dates.tolist()]) if len(events) > 1 else dates
    times = np.union1d(dates, events)
    if not program.watch:
        return times, dates
    ends = np.union1d([0, *times], [nearest(drop.time, np.append(0, times)) for drop in factors.drops])
    counts = np.ceil(np.diff(ends) / program.maturity * looks - 1e-6).clip(1).astype(int)
    pieces = [np.linspace(*pair, count + 1)[1:-1] for pair, count in zip(pairwise(ends), counts.tolist(), strict=True)]
    return np.unique(np.concatenate([ends[1:], *pieces])), dates
