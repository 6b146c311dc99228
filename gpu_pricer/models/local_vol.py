"""Dupire's local vol, fitted to each asset's quotes."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

from .. import times as time_spelling
from ..backends.interface import Backend
from ..common import checks, labels
from ..errors import InputError
from ..smiles import doubts, repricing
from ..smiles.fit import fitted
from ..smiles.local_variance import Fitted, LocalVariance, WithoutSmile
from ..smiles.quotes import Expiry, Quotes, quotes_of, years_of
from ..smiles.surface import Surface
from . import chain_market, correlation_input, curves
from .base import Model, check_range, check_spots, doubt_yields, means
from .curves import Curve
from .dynamics import Dynamics
from .forward_curve import ForwardCurve
from .local_vol_steps import LocalVolDynamics

SURFACE_KEYS = ("times", "implied", *curves.OF_SURFACES)


@dataclass(frozen=True, kw_only=True)
class LocalVol(Model):
    """Each asset's vol is the function of time and of its own price under which its quotes are worth what they are.

    Arguments that are not listed are `BlackScholes`'s. The surfaces are fitted when they are first needed.

    Args:
        vol: Each asset's `Surface`, or a dict of its arguments. A number or a `Curve` is a vol with no smile.
        rate: It may be left out beside a chain of prices, whose discounts then give it.
        dividend: By default, the yield that gives a chain's forwards; and 0 for an asset that has none.
        steps: The least number of time steps in a year. The adaptive schedule takes more where their bias matters.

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

    @property
    def surfaces(self) -> dict[int, Surface]:
        """Of the assets that have one."""
        return {asset: vol for asset, vol in enumerate(self.vol) if isinstance(vol, Surface)}

    def forward_curve(self, asset: int, dividend: float | Curve | None = None) -> ForwardCurve:
        """Under the asset's own yield, or under another."""
        horizon = max(years_of(self.vol[asset], self.calendar)) if isinstance(self.vol[asset], Surface) else -math.inf
        yields = curves.forwards("dividend", self.dividend[asset] if dividend is None else dividend, self.calendar)
        return ForwardCurve(self.spot[asset], self.own_rates[asset], yields, self.drops, asset, horizon)

    @cached_property
    def quotes(self) -> dict[int, Quotes]:
        found = {}
        for asset, surface in self.surfaces.items():
            try:
                found[asset] = quotes_of(surface, self.spot[asset], self.calendar, self.forward_curve(asset).at)
            except InputError as error:
                raise InputError(f"{self.field_of('vol', asset)}: {error}") from None
        return found

    @cached_property
    def fits(self) -> dict[int, Fitted]:
        return {asset: fitted(quotes.smiles) for asset, quotes in self.quotes.items()}

    @cached_property
    def variances(self) -> list[LocalVariance]:
        """Of each asset's price less its floor."""
        return [self.fits.get(asset) or self._without_smile(asset) for asset in range(len(self.spot))]

    def _without_smile(self, asset: int) -> LocalVariance:
        steps = curves.forwards(self.field_of("vol", asset), self.vol[asset], self.calendar)
        return WithoutSmile(steps.ends, steps.values)

    @property
    def vol_times(self) -> np.ndarray:
        return np.concatenate([each.ends for each in self.variances])

    @property
    def least_vols(self) -> np.ndarray:
        of_quotes = {asset: min(each.vols.min() for each in own.expiries) for asset, own in self.quotes.items()}
        return np.array([of_quotes.get(asset) or curves.least(vol) for asset, vol in enumerate(self.vol)])

    def shifted(self, **changes: Any) -> Self:
        """A surface's vols move at their strikes, by a number or by one for each expiry, and are fitted again.

        The `quotes` of the result have moved, and its `vol` has not.
        """
        moves = list(changes.pop("vol", np.zeros(len(self.spot))))
        vols = [
            vol if isinstance(vol, Surface) else curves.shifted(vol, float(move), self.calendar)
            for vol, move in zip(self.vol, moves, strict=True)
        ]
        model = super().shifted(**changes).changed(vol=vols) if changes else self.changed(vol=vols)
        quotes = {asset: each.shifted(moves[asset]) for asset, each in model.quotes.items()}
        fits = dict(self.fits)
        for asset, each in quotes.items():
            if (smiles := each.smiles) != self.quotes[asset].smiles:
                fits[asset] = fitted(smiles, near=fits[asset])
        checks.settle(model, quotes=quotes, fits=fits)
        return model

    def dynamics(self, times: np.ndarray, backend: Backend, monitoring: Sequence[float] = ()) -> Dynamics:
        rate, *yields = means([self.rates, *self.own_yields], 0, times[-1])
        check_range(times[-1], vol=self.vols_at_the_money(times[-1]), rate=rate, dividend=yields)
        return LocalVolDynamics(self.until(times[-1]), times, backend, monitoring)

    def vols_at_the_money(self, years: float) -> np.ndarray:
        """The root mean square of each local vol at the forward, until then."""
        return np.sqrt([each.mean(each.shares(0, years), np.zeros(1))[0] for each in self.variances])

    def local_vol(self, time: Any, prices: Any, asset: str | int = 0) -> np.ndarray:
        """The vol of one asset, by its name or its place, at these prices and just after that time."""
        place, years, levels = self._checked_point(asset, time, "prices", prices)
        forward = self.forward_curve(place).at(years)
        above = np.maximum(levels - forward.floor, 1e-300)
        variance = self.variances[place]
        moneyness = np.log(above / (forward.price - forward.floor))
        return np.sqrt(variance.of_period(variance.period_of(years), moneyness)) * above / levels

    def implied_vol(self, time: Any, strikes: Any, asset: str | int = 0) -> np.ndarray:
        """The fitted surface: Black's vols of one asset's options with that expiry. NaN where one has no price."""
        place, years, levels = self._checked_point(asset, time, "strikes", strikes)
        curve = self.forward_curve(place)
        if not curve.is_certain_until(years):
            raise InputError(f"implied_vol knows no cash dividend past the quotes, and one is paid by {years:g} years")
        rough = np.full(len(levels), self.vols_at_the_money(checks.number("time", years, positive=True))[place])
        expiry = Expiry(years, years, curve.at(years), levels, rough, np.zeros(len(levels)))
        return repricing.implied_vols(self.variances[place], [expiry])[0] if rough.any() else rough

    def _checked_point(self, asset: Any, time: Any, name: str, levels: Any) -> tuple[int, float, np.ndarray]:
        place = labels.chosen("the call", "names", labels.checked_asset(asset), len(self.spot), self.names).start or 0
        years = checks.number("time", self.calendar.years("time", time_spelling.checked("time", time)), 0)
        return place, years, np.array(checks.vector(name, levels, checks.MAX_MATRIX, positive=True))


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
        return (
            Surface(**checks.keys("a surface", value, SURFACE_KEYS)) if isinstance(value, Mapping) else Surface(value)
        )
    except InputError as error:
        raise InputError(f"{field}: {error}") from None
