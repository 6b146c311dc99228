"""The vols of one expiry, against the moneyness."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from . import black

# In deviations at the money: a time value that is as good as 0. Below ten times this, a quote tells no vol.
LEAST_VALUE = 1e-6


@dataclass(frozen=True, eq=False)
class Smile:
    """The `moneyness` rises. `doubts` are how far each vol is known to be uncertain, as a share of itself."""

    years: float
    moneyness: np.ndarray
    vols: np.ndarray
    doubts: np.ndarray

    @cached_property
    def _key(self) -> bytes:
        return np.concatenate([[self.years], self.moneyness, self.vols, self.doubts]).tobytes()

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Smile) and self._key == other._key

    def vol_at(self, moneyness: np.ndarray | float) -> np.ndarray:
        """Roughly: linear between the quotes, and flat beyond them."""
        return np.interp(moneyness, self.moneyness, self.vols)

    @cached_property
    def deviation(self) -> float:
        """At the money."""
        return float(self.vol_at(0)) * math.sqrt(self.years)

    @property
    def deviations(self) -> np.ndarray:
        return self.vols * math.sqrt(self.years)

    @cached_property
    def time_values(self) -> np.ndarray:
        return black.time_value(self.moneyness, self.deviations)

    @property
    def has_a_price(self) -> np.ndarray:
        return self.time_values > 10 * LEAST_VALUE * self.deviation

    def widest_deviation(self, side: int) -> float:
        """Of the quotes below (-1) or above (1) the forward."""
        counted = (side * self.moneyness > 0) & self.has_a_price
        return float(self.deviations[counted].max(initial=self.deviation))


class Target:
    """What a model is fitted to: the deviations of the quotes' time values, each raised by `LEAST_VALUE`.

    That leaves a quote with a price as it is. One that is too far out to have any counts only against a model that
    gives it one, and no model's value is too small to have a deviation.
    """

    def __init__(self, smiles: tuple[Smile, ...]) -> None:
        self.moneyness = np.concatenate([smile.moneyness for smile in smiles])
        self._floors = np.concatenate([np.full(len(smile.vols), LEAST_VALUE * smile.deviation) for smile in smiles])
        self._quoted = np.concatenate([smile.deviations for smile in smiles])
        self.deviations = self.deviations_of(np.concatenate([smile.time_values for smile in smiles]))
        of_the_floor = self._floors / (self.deviations * black.vega(self.moneyness, self.deviations))
        self.doubts = np.hypot(np.concatenate([smile.doubts for smile in smiles]), of_the_floor)

    def deviations_of(self, time_values: np.ndarray) -> np.ndarray:
        raised = np.maximum(time_values + self._floors, self._floors / 2)
        return black.implied_deviation(self.moneyness, np.log(raised), self._quoted)
