"""Dupire's local vol, fitted to each asset's quotes."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..backends.interface import Backend
from ..common import checks
from ..errors import InputError
from ..smiles import doubts
from ..smiles.surface import Surface
from . import chain_market, correlation_input, curves
from .base import check_range, check_spots, doubt_yields, means
from .curves import Curve
from .dynamics import Dynamics
from .local_vol_steps import LocalVolDynamics
from .smile_model import SmileModel

SURFACE_KEYS = ("times", "implied", *curves.OF_SURFACES)


@dataclass(frozen=True, kw_only=True)
class LocalVol(SmileModel):
    """Each asset's vol is the function of time and of its own price under which its quotes are worth what they are.

    Arguments that are not listed are `BlackScholes`'s. The surfaces are fitted when they are first needed.

    Args:
        vol: Each asset's `Surface`, or a dict of its arguments. A number or a `Curve` is a vol with no smile.
        rate: It may be left out beside a chain of prices, whose discounts then give it.
        dividend: By default, the yield that gives a chain's forwards; and 0 for an asset that has none.
        steps: The least number of time steps in a year, or in a shorter life. The adaptive schedule may take more.

    Example:
        >>> surface = gp.Surface([0.5, 1], [90, 100, 110], [[0.24, 0.2, 0.18], [0.23, 0.2, 0.185]])
        >>> model = gp.LocalVol(spot=100, rate=0.03, vol=surface)
        >>> model.implied_vol(1, [90, 100]).round(3).tolist()
        [0.23, 0.2]
    """

    rate: Any = None
    vol: Any
    dividend: Any = None
    correlation: Any = 0.0
    steps: int = 24
    assets: int | None = field(default=None, repr=False)
    risk_parameters = ("vol", "rate")

    def __post_init__(self) -> None:
        has_a_rate = self.rate is not None
        has_yields = self.dividend is not None
        checks.settle(
            self,
            vol=_vol("vol", self.vol) if _is_one_surface(self.vol) else self.vol,
            rate=self.rate if has_a_rate else 0.0,
            dividend=self.dividend if has_yields else 0.0,
        )
        self._settle_shared(("vol", "dividend"), self.assets, positive=True)
        assets = len(self.spot)
        check_spots(self.spot)
        checks.settle(
            self,
            assets=assets,
            vol=curves.per_asset("vol", self.vol, assets, _vol),
            dividend=curves.per_asset("dividend", self.dividend, assets),
            correlation=correlation_input.checked(self.correlation, assets),
            steps=checks.count("steps", self.steps, 1, checks.MAX_STEPS),
        )
        if not has_a_rate:
            checks.settle(self, rate=chain_market.rate(self))
        if has_yields:
            doubt_yields(self.forwards("dividend"))
            chain_market.doubt_forwards(self)
        else:
            checks.settle(self, dividend=tuple(chain_market.dividend(self, asset) for asset in range(assets)))
        self._doubt_shared()
        checks.warn_if_percent("vol", [0, *(curves.least(vol) for vol in self.vol if not isinstance(vol, Surface))], 3)
        for asset, quotes in self.quotes.items():
            surface = self.vol[asset]
            is_square = not surface.is_a_chain and 1 < len(surface.times) == len(surface.strikes_at(1))
            doubts.check(self.field_of("vol", asset), quotes, is_square=is_square)

    def dynamics(self, times: np.ndarray, backend: Backend, monitoring: Sequence[float] = ()) -> Dynamics:
        rate, *yields = means([self.rates, *self.own_yields], 0, times[-1])
        check_range(times[-1], vol=self.vols_at_the_money(times[-1]), rate=rate, dividend=yields)
        return LocalVolDynamics(self.until(times[-1]), times, backend, monitoring)


def _is_one_surface(value: Any) -> bool:
    """Rather than a curve, or an entry for each asset."""
    if hasattr(value, "iloc"):
        return value.ndim == 2 or value.index.nlevels == 2
    if isinstance(value, Mapping):
        return not value.keys().isdisjoint(curves.OF_SURFACES)
    return isinstance(value, os.PathLike)


def _vol(field: str, value: Any) -> float | Curve | Surface:
    if isinstance(value, Surface):
        return value
    if not _is_one_surface(value):
        return curves.checked(field, value, low=0)
    try:
        if isinstance(value, Mapping):
            return Surface(**checks.keys("a surface", value, SURFACE_KEYS))
        return Surface(value)
    except InputError as error:
        raise InputError(f"{field}: {error}") from None
