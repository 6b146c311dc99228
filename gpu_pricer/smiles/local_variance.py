"""A local variance: a function of the moneyness in each period of time."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ..times import SAME_TIME
from .periods import Periods, Spline

LEAST_SHARE = 0.25  # past the last expiry, of the mean variance before it


class LocalVariance(ABC):
    ends: np.ndarray  # of the periods. One more lasts for ever

    @abstractmethod
    def of_period(self, period: int, moneyness: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def width(self, period: int) -> float:
        """The distance in moneyness over which it changes."""

    def period_of(self, time: float) -> int:
        """Just after it."""
        return int(np.searchsorted(self.ends, time, "right"))

    def shares(self, start: Any, end: Any) -> np.ndarray:
        """Of that time, which falls into each period. For arrays of times, a row for each."""
        start, end = (np.asarray(each)[..., None] for each in (start, end))
        return np.diff(np.clip([0, *self.ends, np.inf], start, end)) / (end - start)

    def mean(self, shares: np.ndarray, moneyness: np.ndarray) -> np.ndarray:
        return np.sum([shares[each] * self.of_period(each, moneyness) for each in np.flatnonzero(shares).tolist()], 0)


class WithoutSmile(LocalVariance):
    def __init__(self, ends: np.ndarray, variances: np.ndarray) -> None:
        self.ends = ends
        self._variances = variances

    def of_period(self, period: int, moneyness: np.ndarray) -> np.ndarray:
        return np.full(np.shape(moneyness), self._variances[period])

    def width(self, period: int) -> float:
        return 1.0


class Fitted(LocalVariance):
    """Past the last expiry it is the mean over the latter half of the time before, so that no one quote decides it."""

    def __init__(self, periods: Periods, log_vols: np.ndarray) -> None:
        """Of the periods it keeps only what a fit nearby starts from, as their grids are large."""
        self.log_vols = log_vols  # at the knots
        self.choices = periods.choices
        self.counts = [len(smile.vols) for smile in periods.smiles]
        self.ends = np.array([smile.years for smile in periods.smiles])
        self._widths = [period.deviation for period in periods.each]
        pairs = zip(periods.each, periods.columns, strict=True)
        self._splines = [Spline(period.knots, log_vols[own]) for period, own in pairs]

    def of_period(self, period: int, moneyness: np.ndarray) -> np.ndarray:
        if period < len(self.ends):
            return np.exp(2 * self._splines[period](moneyness))
        last = float(self.ends[-1])
        latter = self.mean(self.shares(last / 2, last), moneyness)
        return np.maximum(latter, LEAST_SHARE * self.mean(self.shares(0, last), moneyness))

    def width(self, period: int) -> float:
        return self._widths[min(period, len(self.ends) - 1)]


class Later(LocalVariance):
    """Another, with its times counted from some years on."""

    def __init__(self, variance: LocalVariance, years: float) -> None:
        self._variance = variance
        self._passed = variance.period_of(years + SAME_TIME)
        self.ends = variance.ends[self._passed :] - years

    def of_period(self, period: int, moneyness: np.ndarray) -> np.ndarray:
        return self._variance.of_period(self._passed + period, moneyness)

    def width(self, period: int) -> float:
        return self._variance.width(self._passed + period)
