"""One asset's forward prices in its own currency."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..smiles.quotes import Forward
from ..times import SAME_TIME
from .curves import Forwards
from .dividends import Drop

LEAST_SHARE = 0.01  # of the spot. Cash dividends past the horizon cannot take the forward below it


class ForwardCurve:
    """At each time it is after that time's dividends. Those in cash until the `horizon` are certain to be paid.

    So what they are worth is a floor under the price, and the price less that floor has no jumps (Buehler, 2010).
    """

    def __init__(
        self, spot: float, rates: Forwards, yields: Forwards, drops: Sequence[Drop], asset: int, horizon: float
    ) -> None:
        self._spot = spot
        self._rates = rates
        self._yields = yields
        self._times = np.array([drop.time for drop in drops])
        self._kept = np.cumprod([1, *(drop.kept[asset] for drop in drops)])
        # What the dividends so far have taken of the spot.
        self._paid = np.cumsum([0, *(np.array([drop.cash[asset] for drop in drops]) / self._growth(self._times))])
        self._certain = float(self._paid[self._count(horizon)])
        if self._certain > (1 - LEAST_SHARE) * spot:
            raise InputError(
                f"the cash dividends until the last expiry are worth {self._certain:g}, of a spot of {spot:g}"
            )

    def _count(self, times: Any) -> np.ndarray:
        return np.searchsorted(self._times, times + SAME_TIME, "right")

    def _growth(self, times: Any) -> np.ndarray:
        return np.exp(self._rates.integral(times) - self._yields.integral(times)) * self._kept[self._count(times)]

    def prices(self, times: Any) -> np.ndarray:
        return self._growth(times) * np.maximum(self._spot - self._paid[self._count(times)], LEAST_SHARE * self._spot)

    def floors(self, times: Any) -> np.ndarray:
        return self._growth(times) * np.maximum(self._certain - self._paid[self._count(times)], 0)

    def is_certain_until(self, years: float) -> bool:
        return bool(self._paid[self._count(years)] <= self._certain)

    def late_cash(self, years: float) -> float:
        """What the cash dividends until then are then worth, each times the share of the time that lies before it."""
        count = int(self._count(years))
        return float(self._growth(years) * (np.diff(self._paid)[:count] @ self._times[:count]) / years)

    def at(self, years: float) -> Forward:
        discount = float(np.exp(-self._rates.integral(years)))
        return Forward(float(self.prices(years)), discount, float(self.floors(years)))
