"""One backward pass. Between two times the values are convolved with the step's exact Gaussian law, in cosine space."""

from itertools import pairwise

import numpy as np

from .factors import Factors
from .lattice import Lattice
from .rules import Rules
from .settling import settled


class Pass:
    """It goes back to the first time after today, from which any spots and any start are one step away.

    It stops at the `times`, which are after today. Exercise is allowed on the `dates` among them.
    """

    def __init__(self, factors: Factors, rules: Rules, times: np.ndarray, dates: np.ndarray, points: int) -> None:
        self._factors = factors
        self._lattice = lattice = Lattice(factors, points)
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

    def holding(self, spots: np.ndarray | None = None, later: float = 0.0) -> float:
        """The value of not exercising now. It takes other `spots`, or a `later` now, if the factors span the assets."""
        factors = self._factors
        step = self._factors.step(self._factors.now + later, self.first_time)
        logs = factors.start if spots is None else factors.mixed(np.log(spots))
        logs = factors.after(factors.todays_drop, logs) if factors.todays_drop else logs
        (values,) = self._lattice.smoothed(self._values, step.covariance)
        return step.discount * self._lattice.near_the_centre(values, logs + step.drift - self._first.centre)
