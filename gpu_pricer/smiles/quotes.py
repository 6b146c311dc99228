"""A surface under a market: the vols of each expiry, beside its forward."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from ..errors import InputError
from ..times import SAME_TIME, Calendar, Time, shown
from . import black, parity
from .smile import Smile
from .surface import Surface

NEARLY_ALL = 0.999  # of the most that an option can be worth


class Forward(NamedTuple):
    """Of one expiry. The `floor` is what the cash dividends after it are then worth: the price stays above that."""

    price: float
    discount: float
    floor: float


class LeftOut(NamedTuple):
    expiry: Time
    strike: float
    reason: str


@dataclass(frozen=True, eq=False)
class Expiry:
    """Its quotes, by rising strikes. `doubts` are those of a `Smile`."""

    time: Time
    years: float
    forward: Forward
    strikes: np.ndarray
    vols: np.ndarray
    doubts: np.ndarray

    def only(self, kept: np.ndarray) -> Self:
        return replace(self, strikes=self.strikes[kept], vols=self.vols[kept], doubts=self.doubts[kept])

    def moneyness(self, floor: float = 0.0) -> np.ndarray:
        return np.log((self.strikes - floor) / (self.forward.price - floor))

    def _log_values(self, floor: float) -> np.ndarray:
        """Of the same options' time values, if they are taken as options on the price less the floor."""
        return black.log_time_value(self.moneyness(), self.vols * math.sqrt(self.years)) + self._log_ratio(floor)

    def _log_ratio(self, floor: float) -> np.ndarray:
        return -(np.log1p(-floor / self.strikes) + math.log1p(-floor / self.forward.price)) / 2

    def smile(self, floor: float | None = None) -> Smile:
        """Of the price less a floor, which is by default the forward's."""
        floor = self.forward.floor if floor is None else floor
        vols = self.vols
        if floor:
            root = math.sqrt(self.years)
            vols = black.implied_deviation(self.moneyness(floor), self._log_values(floor), vols * root) / root
        return Smile(self.years, self.moneyness(floor), vols, self.doubts)

    def vols_of(self, log_values: np.ndarray, floor: float) -> np.ndarray:
        """Black's vols of these strikes, from the time values of the price less a floor."""
        root = math.sqrt(self.years)
        return black.implied_deviation(self.moneyness(), log_values - self._log_ratio(floor), self.vols * root) / root

    @property
    def clears_the_floor(self) -> np.ndarray:
        """A put is worth less than its strike less the floor."""
        floor = self.forward.floor
        clears = self.strikes > floor
        rest = self.only(clears)
        clears[clears] = rest._log_values(floor) < math.log(NEARLY_ALL) - np.abs(rest.moneyness(floor)) / 2
        return clears


class Quotes(NamedTuple):
    """Of one asset, in the order of time."""

    expiries: tuple[Expiry, ...]
    left_out: tuple[LeftOut, ...]

    @property
    def smiles(self) -> tuple[Smile, ...]:
        return tuple(expiry.smile() for expiry in self.expiries)

    def shifted(self, changes: float | np.ndarray) -> "Quotes":
        """With an amount added to the vols: one for all, or one for each expiry."""
        pairs = zip(self.expiries, np.broadcast_to(changes, len(self.expiries)), strict=True)
        return self._replace(expiries=tuple(replace(each, vols=each.vols + change) for each, change in pairs))


def years_of(surface: Surface, calendar: Calendar) -> list[float]:
    return [calendar.years("an expiry of the surface", time) for time in surface.times]


def quotes_of(surface: Surface, spot: float, calendar: Calendar, forward_at: Callable[[float], Forward]) -> Quotes:
    expiries = []
    left_out: list[LeftOut] = []
    strikes = surface.strikes_at(spot)
    vols, calls, puts = (surface.grid(name) for name in ("implied", "calls", "puts"))
    parities = parity.parities(surface, spot) if surface.is_a_chain else []
    tick = parity.tick_of(surface) if surface.is_a_chain else 0.0
    for row, (time, years) in enumerate(zip(surface.times, years_of(surface, calendar), strict=True)):
        is_quoted = ~np.isnan([vols[row], calls[row], puts[row]]).all(axis=0)
        if years <= SAME_TIME:
            left_out += [LeftOut(time, strike, "it has expired") for strike in strikes[is_quoted].tolist()]
            continue
        expiry = Expiry(time, years, forward_at(years), strikes, vols[row], np.zeros(len(strikes)))
        reasons = np.full(len(strikes), "", object)
        if surface.is_a_chain:
            expiry, reasons = _of_prices(expiry, calls[row], puts[row], parities[row], tick)
        is_kept = is_quoted & (reasons == "")
        if expiry.forward.floor:
            under = np.flatnonzero(is_kept)[~expiry.only(is_kept).clears_the_floor]
            reasons[under] = "the cash dividends to come keep the price from falling so far"
            is_kept[under] = False
        left_out += [LeftOut(time, float(strikes[at]), reasons[at]) for at in np.flatnonzero(is_quoted & ~is_kept)]
        if is_kept.any():
            expiries.append(expiry.only(is_kept))
    if not expiries:
        raise InputError(f"the surface has no quote to fit; of the first, {left_out[0].reason}")
    expiries.sort(key=lambda expiry: expiry.years)
    for before, after in pairwise(expiries):
        if after.years - before.years <= SAME_TIME:
            raise InputError(f"the expiries {shown(before.time)} and {shown(after.time)} are one time; keep one")
    return Quotes(tuple(expiries), tuple(left_out))


def _of_prices(
    expiry: Expiry, calls: np.ndarray, puts: np.ndarray, known: parity.Parity | None, tick: float
) -> tuple[Expiry, np.ndarray]:
    """With the vols of the options that are out of the money, or else of the others; and why any strike is junk."""
    forward, discount, off = known or (*expiry.forward[:2], np.zeros(len(calls), bool))
    strikes = expiry.strikes
    outside, inside = np.where(strikes < forward, (puts, calls), (calls, puts))
    prices = np.where(np.isnan(outside), inside - discount * np.abs(forward - strikes), outside)
    faults = {
        "its price has next to no time value": ~(prices > max(parity.FEWEST_TICKS * tick, 1e-12 * forward)),
        "its price is more than the option can be worth": prices > NEARLY_ALL * discount * np.minimum(forward, strikes),
        "its call and put break parity": off,
    }
    reasons = np.select(list(faults.values()), list(faults), "").astype(object)
    scales = discount * np.sqrt(forward * strikes)
    moneyness = np.log(strikes / forward)
    values = np.where(reasons == "", prices / scales, black.time_value(moneyness, np.ones(len(strikes))))
    deviations = black.implied_deviation(moneyness, np.log(values), np.ones(len(strikes)))
    # A price is known to a tick, which in the wings is a large part of its vol.
    doubts = tick / scales / (deviations * black.vega(moneyness, deviations))
    return replace(expiry, vols=deviations / math.sqrt(expiry.years), doubts=doubts), reasons
