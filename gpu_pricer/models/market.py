"""A Black-Scholes model as arrays, and the geometry that features and formulas take from it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..backends.specs import TINY


class CommonCovariance(NamedTuple):
    """A covariance of the form common + diag(own_vol^2)."""

    common: float
    own_vol: np.ndarray
    is_exact: bool  # whether it is the market's own


class HalfSpace(NamedTuple):
    """The final log-prices x for which direction . x is above the threshold."""

    direction: np.ndarray
    threshold: float
    loading: np.ndarray  # each log-price's vol along that direction


@dataclass(frozen=True, eq=False)
class Market:
    """A Black-Scholes model with constant parameters, as arrays. `loadings` is None for independent assets."""

    unit: float
    start: np.ndarray
    rate: float
    carry: np.ndarray
    vol: np.ndarray
    loadings: np.ndarray | None

    @property
    def drift(self) -> np.ndarray:
        return self.carry - self.vol**2 / 2

    @property
    def inverse_vol(self) -> np.ndarray:
        return np.divide(1, self.vol, out=np.zeros_like(self.vol), where=self.vol > 0)

    @property
    def has_density(self) -> bool:
        return bool(self.vol.all()) and (self.loadings is None or self.loadings.shape[1] == len(self.vol))

    @cached_property
    def whitening(self) -> np.ndarray:
        """Maps moves of the log-prices to the independent factors that caused them."""
        return np.diag(self.inverse_vol) if self.loadings is None else np.linalg.pinv(self.loadings, 1e-9)

    @property
    def covariance(self) -> np.ndarray:
        """The yearly covariances of the log-prices."""
        return np.diag(self.vol**2) if self.loadings is None else self.loadings @ self.loadings.T

    def covariance_with(self, weights: np.ndarray) -> np.ndarray:
        """Each log-price's yearly covariance with a combination of them."""
        return self.vol**2 * weights if self.loadings is None else self.loadings @ (weights @ self.loadings)

    @cached_property
    def common_covariance(self) -> CommonCovariance:
        """The nearest covariance in which all pairs are alike."""
        if self.loadings is None:
            return CommonCovariance(0.0, self.vol, True)
        covariance = self.covariance
        variances = self.vol**2
        pairs = ~np.eye(len(variances), dtype=bool)
        weights = np.outer(self.vol, self.vol)[pairs] + TINY  # volatile assets lead most often
        common = max(float(np.average(covariance[pairs], weights=weights)), 0)
        rounding = 1e-9 * variances.max()
        own = variances - common
        if np.abs(covariance[pairs] - common).max() <= rounding and own.min() >= -rounding:
            return CommonCovariance(common, np.sqrt(np.where(own > rounding, own, 0)), True)
        return CommonCovariance(common, np.sqrt(np.maximum(own, 0.05 * variances)), False)

    def half_space(self, weights: np.ndarray, strike: float, maturity: float) -> HalfSpace:
        """Roughly where a basket ends above the strike.

        The plane is put tangent to that surface at its likeliest point, as Curran (1994) and Bjerksund and
        Stensland (2014) do for baskets and for spreads.
        """
        forwards = weights * np.exp(self.start + self.carry * maturity)
        root = np.sqrt(maturity)
        scores = np.linspace(-8, 8, 321)
        parts = forwards
        for _ in range(4):
            direction = parts / np.abs(parts).sum()
            covariance = self.covariance_with(direction)
            vol = np.sqrt(max(direction @ covariance, 0))
            loading = covariance / max(vol, 1e-9)
            given_score = forwards * np.exp(np.outer(scores, loading * root) - (loading * root) ** 2 / 2)
            basket = given_score.sum(axis=1) - strike
            best = int(np.argmin(np.cumsum(basket * np.exp(-(scores**2) / 2))))
            score = np.interp(0, basket[best : best + 2], scores[best : best + 2])
            parts = given_score[best]
        centre = direction @ (self.start + self.drift * maturity)
        # With no variance the score says only on which side of the strike the basket ends.
        deviation = 1e-3 if vol < 1e-9 else vol * root
        return HalfSpace(direction, centre + score * deviation, loading)
