"""The periods over which a note's coupons accrue, and when they are paid."""

import datetime
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..programs.program import Settlement
from ..times import Calendar, Dates, business_days, day_counts
from ..times.schedule import Schedule
from .timetable import Timetable


class CouponPeriods(NamedTuple):
    """Past ones included. `accruals` are their lengths in years, by the coupons' day count."""

    ends: Dates
    accruals: np.ndarray
    is_under_way: bool
    start_is_listed: bool

    @staticmethod
    def of(timetable: Timetable, calendar: Calendar, day_count: str | None) -> "CouponPeriods":
        ends = timetable.event_dates(calendar)
        start = calendar.valuation_date or 0.0
        start_is_listed = isinstance(timetable.dates, tuple) and len(ends.years) > 1 and bool(ends.years[0] <= 0)
        if start_is_listed:
            start = ends.known[0]
            ends = ends.only(slice(1, None))
        elif isinstance(timetable.dates, Schedule):
            start = timetable.dates.first_day(calendar)
        accruals = [
            _accrual(*pair, calendar, day_count or calendar.day_count) for pair in pairwise([start, *ends.known])
        ]
        return CouponPeriods(ends, np.array(accruals), calendar.years("start", start) < 0, start_is_listed)

    def of_the_last(self, coupons: np.ndarray, count: int) -> float:
        """The sum of that many coupons before today. Any that are not listed count as the first that is."""
        past = [float(coupons[0])] * count + coupons[self.ends.years < 0].tolist()
        return sum(past[len(past) - count :], 0.0)

    def settlement(
        self, calendar: Calendar, holidays: business_days.Names, lag: int, credit_spread: float
    ) -> tuple[Settlement, tuple[str, ...]]:
        """With a note on any coupon that was fixed before today and is not yet paid."""
        fixed = self.ends.years
        dates = [date for date in self.ends.known if isinstance(date, datetime.date)]
        paid = fixed + lag / business_days.BUSINESS_DAYS_A_YEAR
        if lag and len(dates) == len(fixed):
            paid = calendar.dates("payments", business_days.moved(holidays, dates, "preceding", lag)).years
        notes = tuple(
            f"the coupon of {date} was fixed before today, and is not in the price although it is yet to be paid"
            for date in self.ends.only((fixed < 0) & (paid >= 0)).known
        )
        return Settlement(tuple(fixed.tolist()), tuple(paid.tolist()), credit_spread), notes


def _accrual(start: float | datetime.date, end: float | datetime.date, calendar: Calendar, day_count: str) -> float:
    if isinstance(start, datetime.date) and isinstance(end, datetime.date):
        return day_counts.year_fraction(day_count, start, end)
    years = calendar.years("dates", end) - calendar.years("dates", start)
    return years * day_counts.years_of_a_year(day_count) / day_counts.years_of_a_year(calendar.day_count)
