"""One backward pass. Between two times the values are convolved with the step's exact Gaussian law, in cosine space."""

from itertools import pairwise

import numpy as np

from ..contracts.features import not_finite
from ..contracts.functions import amounts_of
from ..models.dividends import Drop
from ..programs.evaluator import Caller
from ..times import SAME_TIME
from .factors import LEAST_PRICE, Factors


def holding_value(factors: Factors, dates: np.ndarray, points: int) -> float:
    """The value of not exercising now. `dates` are the later exercise times. `points`, on each axis, is even."""
    lattice, centre, steps = _Lattice(factors, points), factors.start, []
    drops = {_nearest(drop.time, [0, *dates]): drop for drop in factors.drops}
    times = [factors.now, *sorted({*dates.tolist(), *drops} - {0})]
    for start, end in pairwise(times):
        drop, (drift, covariance, discount) = (
            drops.get(0 if start == factors.now else start),
            factors.moments(start, end),
        )
        ex_dividend = centre if drop is None else _after(factors, drop, centre, 0.05)
        steps.append((start, centre, drop, ex_dividend, covariance, discount))
        centre = ex_dividend + drift
    values, exercisable = lattice.payoff(centre, times[-1]), set(dates.tolist())
    for start, centre, drop, ex_dividend, covariance, discount in reversed(steps):
        values = discount * lattice.smoothed(values, covariance)
        if drop is not None and drop.cash.any():
            values = lattice.before(drop, values, centre, ex_dividend)
        if start in exercisable:
            values = np.maximum(values, lattice.payoff(centre, start))
    return float(values[(points // 2,) * factors.count])


def _nearest(time: float, dates: list[float]) -> float:
    """A date that differs from the time only by rounding, or else the time."""
    date = float(dates[min(int(np.searchsorted(dates, time - SAME_TIME)), len(dates) - 1)])
    return date if abs(date - time) <= SAME_TIME else time


def _after(factors: Factors, drop: Drop, logs: np.ndarray, least: float) -> np.ndarray:
    """Log-prices, with the assets on the last axis, after a dividend that leaves at least the share `least` of each."""
    kept = logs + factors.mixed(np.log(drop.kept))
    return kept + np.log(np.maximum(1 - drop.cash * np.exp(-kept), least)) if drop.cash.any() else kept


class _Lattice:
    def __init__(self, factors: Factors, points: int) -> None:
        self._factors, self._shape, self._spacing = factors, (points,) * factors.count, 2 * factors.reach / points
        axes = np.meshgrid(*[(np.arange(points) - points // 2) * self._spacing] * factors.count, indexing="ij")
        self._moves = (factors.loadings @ np.reshape(axes, (factors.count, -1))).T
        self._growths, self._frequencies = np.exp(self._moves), np.arange(points) * np.pi / (points * self._spacing)

    def payoff(self, centre: np.ndarray, time: float) -> np.ndarray:
        prices = self._growths * np.exp(centre)
        amounts = amounts_of(Caller(), self._factors.pay, prices)
        if not np.isfinite(amounts).all():
            raise not_finite(self._factors.pay, prices[np.argmin(np.isfinite(amounts))], time)
        return np.maximum(amounts, 0).reshape(self._shape)

    def smoothed(self, values: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """The mean over one step. The edges reflect, which harms only values that are too far out to matter."""
        from scipy import fft

        own, waves = self._factors.to_factors @ covariance @ self._factors.to_factors.T, self._frequencies
        if self._factors.count == 2 and abs(own[0, 1]) > 1e-9 * np.trace(own):
            # Vol curves of different shapes correlate the factors within a step, which cosines alone cannot express.
            mirrored = np.pad(values, (0, len(values)), "symmetric")
            a, b = (2 * np.pi * each(len(mirrored), self._spacing) for each in (fft.fftfreq, fft.rfftfreq))
            exponent = own[0, 0] * a[:, None] ** 2 + 2 * own[0, 1] * a[:, None] * b + own[1, 1] * b**2
            return fft.irfft2(fft.rfft2(mirrored) * _damping(exponent))[: len(values), : len(values)]
        spectrum = fft.dctn(values)
        for axis in range(values.ndim):
            spectrum *= _damping(own[axis, axis] * waves**2).reshape(-1, *[1] * (values.ndim - 1 - axis))
        return fft.idctn(spectrum, overwrite_x=True)

    def before(self, drop: Drop, values: np.ndarray, centre: np.ndarray, ex_dividend: np.ndarray) -> np.ndarray:
        """The values just before a cash dividend, from those just after it."""
        from scipy.ndimage import map_coordinates

        moves = _after(self._factors, drop, centre + self._moves, LEAST_PRICE) - ex_dividend
        places = self._factors.to_factors @ moves.T / self._spacing + len(values) // 2
        return map_coordinates(values, np.clip(places, 0, len(values) - 1), mode="nearest").reshape(self._shape)


def _damping(exponent: np.ndarray) -> np.ndarray:
    return np.exp(-np.minimum(exponent, 200) / 2)  # the bound keeps products clear of slow subnormal numbers
