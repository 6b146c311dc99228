"""The worst-of barrier reverse convertible: plain, callable by the issuer, or autocallable."""

import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .. import checks, labels
from ..backends.specs import Array
from ..errors import InputError
from ..models.base import Model
from ..times import SAME_TIME
from .schedule import Schedule
from .terms import Contract, PathRules, Terms

TOUCHED, CALLED = range(2)  # the numbers of its memory
LARGEST_SHARE = 5  # of a fixing: a level beyond this was meant as a percentage, or as a price


@dataclass(frozen=True, kw_only=True)
class Note(Contract):
    """It pays coupons, and repays its notional at maturity.

    If the barrier was touched and the worst performance ends below the strike, the notional is cut in that proportion.
    A performance is a price over its fixing. Levels are shares of the fixings, as 0.7 or "70%".

    Args:
        notional: What is repaid.
        maturity: The last date. It may be left out when `dates` is a list.
        dates: The coupon dates after t = 0: a count or a list. A past date in the list starts the next coupon's period.
        coupon: The yearly rate, which accrues from date to date.
        barrier: It is touched when any performance is at or below it at a monitoring time.
        strike: The performance below which a loss is passed on.
        fixings: The prices against which performances are measured. By default, the spots.
        monitoring: When the barrier is watched: a count or a list. By default, on the coupon dates.
        callable: Whether the issuer may repay the notional on any coupon date.
        autocall: The notional is repaid on the first coupon date on which every performance is at or above this.
        touched: Whether the barrier was touched before today.

    Example:
        >>> note = gp.Note(maturity=1, dates=12, coupon="7%", barrier="70%", monitoring=252, callable=True)
    """

    notional: float = 100.0
    maturity: Any = None
    dates: Any = None
    coupon: Any
    barrier: Any
    strike: Any = 1.0
    fixings: Any = None
    monitoring: Any = None
    callable: bool = False
    autocall: Any = None
    touched: bool = False
    names: Any = field(default=None, repr=False)  # the labels of the fixings

    def __post_init__(self) -> None:
        if isinstance(self.dates, str):
            raise InputError(f"dates must be a count or a list of coupon dates, not {checks.show(self.dates)}")
        schedule = Schedule.checked(self.maturity, self.dates, None, self.monitoring)
        checks.settle(
            self,
            maturity=schedule.maturity,
            dates=schedule.dates,
            monitoring=schedule.monitoring,
            notional=checks.number("notional", self.notional, positive=True),
            coupon=_share("coupon", self.coupon, 1),
            barrier=_share("barrier", self.barrier, LARGEST_SHARE),
            strike=checks.number("strike", _share("strike", self.strike, LARGEST_SHARE), positive=True),
            autocall=None if self.autocall is None else _share("autocall", self.autocall, LARGEST_SHARE),
            callable=checks.flag("callable", self.callable),
            touched=checks.flag("touched", self.touched),
        )
        if self.fixings is not None:
            given = labels.vector("fixings", self.fixings)
            fixings = checks.vector("fixings", given.value, positive=True)
            checks.settle(self, fixings=fixings, names=given.labels or self.names)
        if self.callable and self.autocall is not None:
            raise InputError("callable and autocall each say when the note is repaid early; give only one")
        if self.barrier > self.strike:
            checks.doubt(
                f"barrier is {self.barrier:.0%}, above the strike of {self.strike:.0%}; is it on the wrong side?"
            )
        if self.autocall is not None and self.autocall <= self.barrier:
            checks.doubt(f"autocall is {self.autocall:.0%}, not above the barrier of {self.barrier:.0%}")

    def fixings_under(self, model: Model) -> np.ndarray:
        if self.fixings is None:
            return np.array(model.spot)
        if self.names is not None and model.names is None:
            raise InputError(f"fixings has the labels {checks.show(self.names)}, but the assets have no names")
        ordered = labels.Labelled(self.fixings, self.names).ordered("fixings", model.names)
        return np.array(checks.per_asset("fixings", ordered if len(ordered) > 1 else ordered[0], len(model.spot)))

    def terms(self, model: Model) -> Terms:
        schedule, fixings = Schedule(self.maturity, self.dates, None, self.monitoring), self.fixings_under(model)
        every_date, (watched, _) = schedule.all_dates(model.calendar), schedule.monitoring_times(model.calendar)
        if every_date[0] < 0 and self.fixings is None:
            raise InputError("fixings is missing; the note is already under way, so they are not today's spots")
        dates, starts = every_date[every_date > 0], np.append(0, every_date)[:-1][every_date > 0]
        if not len(dates):
            dates, starts = np.zeros(1), np.append(0, every_date)[-2:-1]
        coupons = self.notional * self.coupon * (dates - starts)
        if not self.touched and np.min(model.spot / fixings) <= self.barrier:
            checks.doubt(f"an asset is already at or below the barrier of {self.barrier:.0%}, but touched is not true")

        def worst(prices: Array) -> Array:
            return (prices / np.asarray(fixings, like=prices)).min(axis=1)

        def update(time: float, prices: Array, memory: Array) -> list[Array]:
            touched, performance = memory[:, TOUCHED], worst(prices)
            if _is_among(time, watched):
                touched = np.maximum(touched, performance <= self.barrier)
            if self.autocall is None:
                return [touched]
            return [touched, performance >= (self.autocall if _is_among(time, dates[:-1]) else np.inf)]

        def cash_flow(time: float, prices: Array, memory: Array) -> Array:
            coupon = float(coupons[np.searchsorted(dates, time - SAME_TIME)])
            return coupon if self.autocall is None else coupon + self.notional * memory[:, CALLED]

        def payoff(time: float, prices: Array, memory: Array) -> Array:
            if time < dates[-1] - SAME_TIME:
                return self.notional
            return self.notional * (1 - memory[:, TOUCHED] * np.maximum(1 - worst(prices) / self.strike, 0))

        def ends(time: float, prices: Array, memory: Array) -> Array:
            return memory[:, CALLED] > 0

        party = "issuer" if self.callable else "nobody"
        rules = PathRules((float(self.touched),), watched, update, payoff, cash_flow, None, party, "minimum")
        if self.autocall is not None:
            rules = replace(rules, memory=(*rules.memory, 0.0), monitoring=np.union1d(watched, dates), ends=ends)
        return Terms.of_path(rules, dates)


def _is_among(time: float, times: np.ndarray) -> bool:
    return bool(np.diff(np.searchsorted(times, [time - SAME_TIME, time + SAME_TIME]))[0])


def _share(field: str, value: Any, largest: float) -> float:
    if isinstance(value, str) and (match := re.fullmatch(r"\s*(\d{1,9}(?:\.\d{1,15})?)\s*%\s*", value)):
        return float(f"{match[1]}e-2")
    if (share := checks.number(field, value, 0)) > largest:
        raise InputError(f'{field} is {share:g}, but it is a share; did you mean "{share:g}%"?')
    return share
