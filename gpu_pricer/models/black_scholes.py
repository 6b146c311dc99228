"""Correlated geometric Brownian motions, stepped exactly."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .. import checks, work
from ..backends.interface import Backend
from ..backends.specs import Array, Lognormal, Noise
from ..errors import InputError
from . import correlation
from .base import Dynamics, GaussianStep, Model, Motion, Whitening, check_range, checked_spots
from .market import Market


@dataclass(frozen=True, kw_only=True)
class BlackScholes(Model):
    """dS_i / S_i = (rate - dividend_i) dt + vol_i dW_i, with yearly, continuously compounded fractions.

    `spot` is a list, or one number with `assets`. `vol` and `dividend` are one number or one for each asset.
    `correlation` is one number or a matrix, which may be singular.
    """

    spot: Any
    rate: float
    vol: Any
    dividend: Any = 0.0
    correlation: Any = 0.0
    assets: int | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        spot = checked_spots(self.spot, self.assets, positive=True)
        checks.settle(
            self,
            spot=spot,
            assets=len(spot),
            rate=checks.number("rate", self.rate),
            vol=checks.per_asset("vol", self.vol, len(spot), low=0),
            dividend=checks.per_asset("dividend", self.dividend, len(spot)),
            correlation=correlation.checked(self.correlation, len(spot)),
        )
        if min(spot) * checks.MAX_SPOT_RATIO < max(spot):
            raise InputError(
                f"spot runs from {min(spot):g} to {max(spot):g}, over the limit of a factor {checks.MAX_SPOT_RATIO:g}"
            )
        checks.warn_if_percent("vol", self.vol, 3)
        checks.warn_if_percent("rate", [self.rate], 1)
        checks.warn_if_percent("dividend", self.dividend, 1)

    @cached_property
    def market(self) -> Market:
        assets, vol = len(self.spot), np.array(self.vol)
        independent = correlation.is_identity(self.correlation, assets)
        loadings = None if independent else vol[:, None] * correlation.factor(self.correlation, assets)
        start = np.log(np.array(self.spot) / max(self.spot))
        return Market(max(self.spot), start, self.rate, self.rate - np.array(self.dividend), vol, loadings)

    def dynamics(self, times: np.ndarray, backend: Backend) -> Dynamics:
        check_range(times[-1], vol=self.vol, rate=self.rate, dividend=self.dividend)
        return LognormalDynamics(self, times, backend)

    def density(self, before: Any, after: Any, years: float) -> np.ndarray:
        """The (m, n) transition densities from each of m rows of prices to each of n rows, `years` later."""
        market, assets = self.market, len(self.spot)
        years = checks.number("years", years, positive=True)
        x, y = (
            np.log(checks.table(name, rows, assets, positive=True))
            for name, rows in (("before", before), ("after", after))
        )
        if len(x) * len(y) > checks.MAX_MATRIX:
            raise InputError(
                f"a density matrix of {len(x):,} x {len(y):,} is past the limit of {checks.MAX_MATRIX:,} entries"
            )
        whitening = market.whitening
        if not market.has_density:
            raise InputError("the model has no density in prices: a vol is 0 or the correlation is singular")
        u, v = (x + market.drift * years) @ whitening.T, y @ whitening.T
        squares = sum((u[:, None, axis] - v[None, :, axis]) ** 2 for axis in range(assets))
        constant = np.linalg.slogdet(whitening)[1] - assets / 2 * np.log(2 * np.pi * years)
        return np.exp(constant - squares / (2 * years) - y.sum(axis=1))


class LognormalDynamics(Dynamics):
    """The state is the log of each price over the largest spot."""

    exact = is_flat = True
    lognormal: Lognormal

    def __init__(self, model: BlackScholes, times: np.ndarray, backend: Backend) -> None:
        super().__init__(model, times, backend)
        market = self.market = model.market
        self.start, self.unit = market.start, market.unit
        self.least_vols = market.vol
        self.move = float(market.vol.max() * np.sqrt(times[-1]))
        if market.loadings is None:
            self.factors, padded = len(market.vol), np.zeros((0, 0))
        else:
            self.factors = market.loadings.shape[1]
            padded = np.pad(market.loadings, ((0, 0), (0, -self.factors % 4)))
        self.step_work = work.STEP + work.LOGNORMAL_STEP_PER_ASSET * len(market.vol) + work.LOADING * padded.size
        self.lognormal = Lognormal(
            backend.asarray(market.drift), backend.asarray(market.vol), backend.asarray(padded), self.factors
        )

    def advance(self, state: Array, time: float, dt: float, noise: Noise, steps: range, ids: Array) -> Array:
        return self.backend.advance(self.lognormal, state, dt, noise, steps.start, ids)

    def gaussian_step(self, date: int, state: Array) -> GaussianStep:
        dt, market, asarray = float(self.times[date + 1] - self.times[date]), self.market, self.backend.asarray
        return GaussianStep(state + asarray(market.drift[:, None] * dt), asarray(market.vol[:, None] * np.sqrt(dt)))

    @property
    def shock_loadings(self) -> np.ndarray | None:
        return None if self.market.loadings is None else self.market.loadings * self.market.inverse_vol[:, None]

    @property
    def motion_now(self) -> Motion:
        return Motion(self.market.drift, self.market.vol)

    @property
    def first_deviations(self) -> np.ndarray:
        """Of the log-prices over the first time step."""
        return self.market.vol * np.sqrt(self.times[1])

    @cached_property
    def whitening(self) -> Whitening:
        market, is_diagonal = self.market, self.market.loadings is None
        matrix = market.inverse_vol[None] if is_diagonal else market.whitening
        return Whitening(self.backend.asarray(matrix), is_diagonal, market.start, market.drift)
