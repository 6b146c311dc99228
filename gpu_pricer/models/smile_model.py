"""A model whose vols may be surfaces: its forwards, its quotes, and the local vols that are fitted to them."""

import math
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from .. import times as time_spelling
from ..common import checks, labels
from ..errors import InputError
from ..smiles import repricing
from ..smiles.fit import fitted
from ..smiles.local_variance import Fitted, Later, LocalVariance, WithoutSmile
from ..smiles.quotes import Expiry, Quotes, quotes_of, years_of
from ..smiles.report import SmileFit, smile_fit
from ..smiles.surface import Surface
from ..times import MOMENT
from . import curves
from .base import Model
from .curves import Curve
from .forward_curve import ForwardCurve


class SmileModel(Model):
    vol: Any
    dividend: Any
    correlation: Any
    steps: int
    kept_by_copies = (*Model.kept_by_copies, "quoted_spot", "quotes", "fits")

    @cached_property
    def quoted_spot(self) -> tuple[float, ...]:
        """Beside which the quotes were made. A local vol is a function of the price over the forward of these."""
        return self.spot

    @property
    def law(self) -> tuple[Any, ...]:
        return *super().law, self.quoted_spot, *self.fits.values()

    @property
    def surfaces(self) -> dict[int, Surface]:
        """Of the assets that have one."""
        return {asset: vol for asset, vol in enumerate(self.vol) if isinstance(vol, Surface)}

    def forward_curve(self, asset: int, dividend: float | Curve | None = None) -> ForwardCurve:
        """Under the asset's own yield, or under another."""
        horizon = max(years_of(self.vol[asset], self.calendar)) if isinstance(self.vol[asset], Surface) else -math.inf
        yields = curves.forwards("dividend", self.dividend[asset] if dividend is None else dividend, self.calendar)
        if not self.elapsed:
            return ForwardCurve(self.quoted_spot[asset], self.own_rates[asset], yields, self.drops, asset, horizon)
        forward = float(self.later(-self.elapsed).forward_curve(asset).prices(self.elapsed - MOMENT))
        yields = yields.later(self.elapsed)
        return ForwardCurve(forward, self.own_rates[asset], yields, self.drops, asset, horizon - self.elapsed)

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
        found = [self.fits.get(asset) or self._without_smile(asset) for asset in range(len(self.spot))]
        return [Later(each, self.elapsed) for each in found] if self.elapsed else found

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
        moves = dict(enumerate(changes.pop("vol", ())))
        moves = {asset: move for asset, move in moves.items() if np.any(move)}
        model = super().shifted(**changes) if changes else self
        if moves.keys() - self.surfaces.keys():
            vols = list(self.vol)
            for asset in moves.keys() - self.surfaces.keys():
                vols[asset] = curves.shifted(vols[asset], float(moves[asset]), self.calendar)
            model = model.changed(vol=vols)
        quotes = dict(model.quotes)
        fits = dict(self.fits)
        for asset in quotes if changes else quotes.keys() & moves.keys():
            quotes[asset] = quotes[asset].shifted(moves.get(asset, 0.0))
            fits[asset] = fitted(quotes[asset].smiles, near=fits[asset])
        return model._copy(quotes=quotes, fits=fits)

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

    def repricing(self) -> SmileFit:
        """The quotes against what the local vol gives them, by finite differences that share nothing with the fit."""
        if not self.quotes:
            raise InputError("the model's vols have no smile, so there are no quotes to reprice")
        pricers = {asset: partial(repricing.implied_vols, fit) for asset, fit in self.fits.items()}
        return smile_fit("local-vol", self.quotes, pricers, self.names)

    def _checked_point(self, asset: Any, time: Any, name: str, levels: Any) -> tuple[int, float, np.ndarray]:
        place = labels.chosen("the call", "names", labels.checked_asset(asset), len(self.spot), self.names).start or 0
        years = checks.number("time", self.calendar.years("time", time_spelling.checked("time", time)), 0)
        return place, years, checks.table(name, levels, 1, positive=True)[:, 0]
