"""Even points in the space of the factors, and the operations on values there. Values have a row for each memory."""

from functools import cached_property

import numpy as np

from ..models.dividends import Drop
from .factors import LEAST_PRICE, Factors

FIBONACCI_LATTICE = (np.outer([1, 13], np.arange(21)) % 21 + 0.5) / 21  # points that cover the unit square evenly
SPLINE_REACH = 24  # points on each side, beyond which a value has no part in a spline's


class Lattice:
    """A *place* is a position in units of the spacing, from the first point. `points`, on each axis, is even."""

    def __init__(self, factors: Factors, points: int) -> None:
        self.factors = factors
        self.shape = (points,) * factors.count
        self.size = points**factors.count
        self.places = np.indices(self.shape).reshape(factors.count, -1)
        self._middle = points // 2
        self._spacing = 2 * factors.reach / points
        self._frequencies = np.arange(points) * np.pi / (points * self._spacing)
        self._growths = np.exp(self.moves(self.places))

    @cached_property
    def offsets(self) -> np.ndarray:
        """(axes, many) from a point. Their density falls in a straight line to 0 at its neighbours.

        In the plane a few will do, since the errors of the many points along a line cancel.
        """
        even = (self.places + 0.5) / self.size if len(self.shape) == 1 else FIBONACCI_LATTICE
        return np.sign(even - 0.5) * (1 - np.sqrt(1 - abs(2 * even - 1)))

    def moves(self, places: np.ndarray) -> np.ndarray:
        """The (assets, places) log-prices less those of the centre."""
        return self.factors.loadings @ ((places - self._middle) * self._spacing)

    def places_of(self, moves: np.ndarray) -> np.ndarray:
        return self.factors.to_factors @ moves / self._spacing + self._middle

    def prices(self, centre: np.ndarray, places: np.ndarray | None = None) -> np.ndarray:
        """(assets, places), by default at all points."""
        return np.exp(centre)[:, None] * (self._growths if places is None else np.exp(self.moves(places)))

    def smoothed(self, values: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """The mean over one step. The edges reflect, which harms only values that are too far out to matter."""
        from scipy import fft

        to_factors = self.factors.to_factors
        points = self.shape[0]
        own = to_factors @ covariance @ to_factors.T
        if len(own) == 1:
            return fft.idct(fft.dct(values) * _damping(own[0, 0] * self._frequencies**2), overwrite_x=True)
        if abs(own[0, 1]) > 1e-9 * np.trace(own):
            # Vol curves of different shapes correlate the factors within a step, which cosines alone cannot express.
            mirrored = np.pad(values, ((0, 0), (0, points), (0, points)), "symmetric")
            a, b = (2 * np.pi * each(2 * points, self._spacing) for each in (fft.fftfreq, fft.rfftfreq))
            exponent = own[0, 0] * a[:, None] ** 2 + 2 * own[0, 1] * a[:, None] * b + own[1, 1] * b**2
            return fft.irfft2(fft.rfft2(mirrored) * _damping(exponent))[:, :points, :points]
        spectrum = fft.dctn(values, axes=(1, 2))
        spectrum *= _damping(own[0, 0] * self._frequencies**2)[:, None]
        spectrum *= _damping(own[1, 1] * self._frequencies**2)
        return fft.idctn(spectrum, axes=(1, 2), overwrite_x=True)

    def before(self, drop: Drop, values: np.ndarray, centre: np.ndarray, ex_dividend: np.ndarray) -> np.ndarray:
        """The values just before a cash dividend, from those just after it."""
        from scipy.ndimage import map_coordinates

        logs = self.factors.after(drop, centre + self.moves(self.places).T, LEAST_PRICE)
        places = np.clip(self.places_of((logs - ex_dividend).T), 0, self.shape[0] - 1)
        return np.array([map_coordinates(row, places, mode="nearest").reshape(self.shape) for row in values])

    def near_the_centre(self, values: np.ndarray, move: np.ndarray) -> float:
        """By a spline through one row of smooth values."""
        from scipy.ndimage import map_coordinates

        place = self.places_of(move[:, None])
        first = np.maximum(place.astype(int) - SPLINE_REACH, 0)
        window = values[tuple(slice(each, each + 2 * SPLINE_REACH) for each in first[:, 0])]
        return float(map_coordinates(window, place - first, order=5, mode="nearest")[0])


def _damping(exponent: np.ndarray) -> np.ndarray:
    return np.exp(-np.minimum(exponent, 200) / 2)  # the bound keeps products clear of slow subnormal numbers
