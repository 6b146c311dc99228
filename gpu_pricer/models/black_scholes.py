"""Correlated geometric Brownian motions, stepped exactly."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..backends.interface import Backend
from ..common import checks
from ..errors import InputError
from . import correlation_input, curves
from .base import check_spots, doubt_yields
from .dynamics import Dynamics
from .lognormal import LognormalDynamics
from .lognormal_model import LognormalModel


@dataclass(frozen=True, kw_only=True)
class BlackScholes(LognormalModel):
    """dS_i / S_i = (rate - dividend_i) dt + vol_i dW_i, with yearly, continuously compounded fractions.

    A value for each asset is one for all, a list, or a Series or dict that is matched by its labels.

    Args:
        spot: Each asset's price now.
        rate: The interest rate: a number or a `Curve`.
        vol: Each asset's volatility: a number or a `Curve`.
        dividend: Each asset's dividend yield: a number or a `Curve`.
        correlation: One number for every pair, or a matrix, which may be singular, a triangle, or pasted text.
        assets: How many there are, if `spot` is one number.
        names: The assets' names. By default they are any labels of the other arguments.
        valuation_date: Today, from which calendar dates and tenors are counted.
        day_count: "act/365", "act/360", "act/act", "30/360" or "30E/360".
        discrete_dividends: A list of `Dividend`, or of dicts of its arguments.
        quanto: The same for `Quanto`, which marks an asset of another currency.

    Example:
        >>> model = gp.BlackScholes(spot={"ABC": 100, "XYZ": 50}, rate=0.04, vol={"XYZ": 0.45, "ABC": 0.15})
        >>> model.names, model.vol
        (('ABC', 'XYZ'), (0.15, 0.45))
    """

    vol: Any
    dividend: Any = 0.0
    correlation: Any = 0.0
    assets: int | None = field(default=None, repr=False)
    risk_parameters = ("vol", "rate")

    def __post_init__(self) -> None:
        self._settle_shared(("vol", "dividend"), self.assets, positive=True)
        spot = self.spot
        checks.settle(
            self,
            assets=len(spot),
            vol=curves.per_asset("vol", self.vol, len(spot), curves.checked_vol),
            dividend=curves.per_asset("dividend", self.dividend, len(spot)),
            correlation=correlation_input.checked(self.correlation, len(spot)),
        )
        check_spots(spot)
        checks.warn_if_percent("vol", [np.sqrt(each.values.max()) for each in set(self.variances)], 3)
        self._doubt_shared()
        doubt_yields(self.forwards("dividend"))

    def dynamics(self, times: np.ndarray, backend: Backend, monitoring: Sequence[float] = ()) -> Dynamics:
        self.check_range(times[-1])
        return LognormalDynamics(self.until(times[-1]), times, backend, monitoring)

    def density(self, before: Any, after: Any, years: float) -> np.ndarray:
        """The (m, n) transition densities from each of m rows of prices to each of n rows, `years` later."""
        if not self.is_flat:
            raise InputError("density needs a model with no curves and no discrete dividends")
        market = self.between(0, 0)
        assets = len(self.spot)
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
