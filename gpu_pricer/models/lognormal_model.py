"""A model whose vols, yields and rate are curves in time alone, and the constant market of any period under it."""

from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from ..times import SAME_TIME
from .base import Model, check_range, means
from .curves import Forwards
from .market import Market


class LognormalModel(Model):
    correlation: Any

    @cached_property
    def variances(self) -> list[Forwards]:
        return self.forwards("vol")

    @cached_property
    def yields(self) -> list[Forwards]:
        found = list(self.own_yields)
        for asset in self.quantos:
            vols = Forwards(self.variances[asset].ends, np.sqrt(self.variances[asset].values))
            found[asset] = found[asset].plus(-self.quanto_drifts[asset], vols)
        return found

    @property
    def vol_times(self) -> np.ndarray:
        return np.unique(np.concatenate([each.ends for each in set(self.variances)]))

    @cached_property
    def has_curves(self) -> bool:
        return any(len(each.ends) for each in (self.rates, *self.variances, *self.yields))

    @cached_property
    def vol_pillars(self) -> np.ndarray:
        """The times at which correlated assets' vols change out of proportion, as then their mean correlation does."""
        ends = self.vol_times
        if self.factor is None or not len(ends):
            return ends[:0]
        pieces = np.array([means(self.variances, time, time) for time in (0, *ends)])
        return ends if np.linalg.matrix_rank(pieces, rtol=1e-9) > 1 else ends[:0]

    def between(self, start: float, end: float, *, with_fractions: bool = True) -> Market:
        """The constant market that moves the prices from `start` to `end` as this one does, but for cash dividends."""
        rate = float(means([self.rates], start, end)[0])
        vol = np.sqrt(means(self.variances, start, end))
        carry = rate - means(self.yields, start, end)
        for drop in self.drops if with_fractions else ():
            if start <= drop.time + SAME_TIME < end:
                carry = carry + np.log(drop.kept) / (end - start)
        loadings = None if self.factor is None else vol[:, None] * self.factor
        market = Market(max(self.spot), np.log(np.array(self.spot) / max(self.spot)), rate, carry, vol, loadings)
        if len(inside := [time for time in self.vol_pillars if start + SAME_TIME < time < end - SAME_TIME]):
            pieces = [
                np.sqrt(means(self.variances, a, b) * (b - a) / (end - start))[:, None] * self.factor
                for a, b in pairwise([start, *inside, end])
            ]
            market = replace(market, loadings=np.hstack(pieces))
        return market

    def check_range(self, maturity: float) -> None:
        market = self.between(0, maturity, with_fractions=False)
        check_range(maturity, vol=market.vol, rate=market.rate, dividend=market.rate - market.carry)
