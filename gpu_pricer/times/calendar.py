"""Years from the valuation date."""

import calendar
import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from .day_counts import DAY_COUNTS, year_fraction
from .spelling import Time, check_order, months_and_days

SAME_TIME = 1e-9  # years; times that differ by less differ by rounding
MOMENT = 1e-7  # years: enough to put one thing before another, and too little to show in a price


class Dates(NamedTuple):
    """Times in rising order: as `years` from today, and as `known`, which is a calendar date wherever there is one."""

    years: np.ndarray
    known: Sequence[float | datetime.date]

    @staticmethod
    def of(years: Sequence[float] | np.ndarray) -> "Dates":
        return Dates(np.array(years, float), np.array(years, float).tolist())

    def only(self, places: slice | np.ndarray) -> "Dates":
        kept = np.arange(len(self.years))[places]
        return Dates(self.years[kept], [self.known[place] for place in kept.tolist()])

    def calendar_dates(self) -> dict[float, str]:
        pairs = zip(self.years.tolist(), self.known, strict=True)
        return {time: str(date) for time, date in pairs if isinstance(date, datetime.date)}


def later(field: str, start: datetime.date, months: int, days: int) -> datetime.date:
    """A day that the month lacks becomes its last."""
    year, month = divmod(12 * start.year + start.month - 1 + months, 12)
    try:
        day = min(start.day, calendar.monthrange(year, month + 1)[1])
        return datetime.date(year, month + 1, day) + datetime.timedelta(days)
    except (ValueError, OverflowError):
        raise InputError(f"{field} lies past the end of the calendar") from None


@dataclass(frozen=True)
class Calendar:
    """With a valuation date, tenors are calendar periods from it. Without one, a month is a twelfth of a year."""

    valuation_date: datetime.date | None = None
    day_count: str = "act/365"

    def resolved(self, field: str, time: Time) -> float | datetime.date:
        """A tenor as its date, or else in years."""
        if not isinstance(time, str):
            return time
        months, days = months_and_days(time)
        if self.valuation_date is None:
            return months / 12 + days / DAY_COUNTS[self.day_count]
        date = later(f"{field} is {time}, which", self.valuation_date, int(months), int(days))
        rest = months % 1 / 12 + days % 1 / DAY_COUNTS[self.day_count]
        return self.years(field, date) + rest if rest else date

    def years(self, field: str, time: Time) -> float:
        """Below 0 for a date that is past, and 0 for today alone, even where the day count skips a day."""
        time = self.resolved(field, time)
        if isinstance(time, float):
            return time
        if self.valuation_date is None:
            raise InputError(f"{field} is the date {time}, so the model needs a valuation_date")
        years = year_fraction(self.day_count, self.valuation_date, time)
        return years or MOMENT * float(np.sign((time - self.valuation_date).days))

    def dates(self, field: str, times: Sequence[Time]) -> Dates:
        """Of times that must rise. Under 30/360 two dates may fall on one time."""
        known = [self.resolved(f"{field}[{index}]", time) for index, time in enumerate(times)]
        years = [self.years(f"{field}[{index}]", time) for index, time in enumerate(known)]
        if not all(isinstance(time, datetime.date) for time in times):
            check_order(field, times, years)
        return Dates(np.array(years), known)
