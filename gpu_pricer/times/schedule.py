"""Dates by a rule."""

import datetime
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..common import checks
from ..errors import InputError
from . import business_days, spelling
from .calendar import SAME_TIME, Calendar, Dates, later
from .spelling import Time, months_and_days

KEYS = ("every", "until", "start", "calendar", "roll", "end_of_month")


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """The dates start + every, start + 2 every, ..., and `until`. It stands wherever a contract lists dates.

    Args:
        every: A tenor, such as "3M". With a calendar, "1D" is every business day.
        until: The last date: a date, or a tenor from `start`. By default, the contract's maturity.
        start: Where the first period starts. It is not one of the dates. By default, today.
        calendar: A market or a country as the package `holidays` names it, such as "NYSE"; "weekdays"; or a list.
        roll: How a date moves to a business day: "following", "modified following", which is the default under a
            calendar, "preceding", "modified preceding" or "unadjusted".
        end_of_month: Whether a start on the last day of a month keeps the dates on the last days of theirs.

    Example:
        >>> quarters = gp.Schedule(every="3M", until="1Y", calendar="NYSE")
        >>> [str(date) for date in quarters.dates("2027-01-04")]
        ['2027-04-05', '2027-07-06', '2027-10-04', '2028-01-04']
    """

    every: Any
    until: Any = None
    start: Any = None
    calendar: Any = None
    roll: str | None = None
    end_of_month: bool = False

    def __post_init__(self) -> None:
        every = spelling.checked("every", self.every, positive=True)
        if isinstance(every, datetime.date) or (isinstance(every, str) and not any(months_and_days(every))):
            raise InputError(f'every must be a period such as "3M", not {checks.show(self.every)}')
        checks.settle(
            self,
            every=every,
            until=None if self.until is None else spelling.checked("until", self.until, positive=True),
            start=None if self.start is None else spelling.checked("start", self.start, low=0),
            calendar=business_days.checked_calendar(self.calendar),
            roll=None if self.roll is None else business_days.checked_roll(self.roll),
            end_of_month=checks.flag("end_of_month", self.end_of_month),
        )

    def dates(self, valuation_date: Any = None) -> list[Any]:
        """All of them, past ones included: calendar dates, or with no valuation date years."""
        given = self.start if valuation_date is None and isinstance(self.start, datetime.date) else valuation_date
        today = None if given is None else spelling.checked("valuation_date", given)
        if not isinstance(today, datetime.date | None):
            raise InputError(f'valuation_date must be a date such as "2027-01-04", not {checks.show(given)}')
        return list(self.under(Calendar(today), "the schedule", None, checks.MAX_STEPS).known)

    def first_day(self, calendar: Calendar) -> float | datetime.date:
        if self.start is None:
            return calendar.valuation_date or 0.0
        return calendar.resolved("start", self.start)

    def last_day(self, calendar: Calendar, field: str, maturity: Time | None) -> float | datetime.date:
        """Before any roll."""
        start = self.first_day(calendar)
        if self.until is None and maturity is None:
            raise InputError(f"{field} is a schedule with no until; give its last date")
        if self.until is None or isinstance(self.until, datetime.date):
            return calendar.resolved("maturity", self.until or maturity or 0.0)
        if isinstance(start, datetime.date) and _is_whole(self.until):
            return later(f"until is {self.until}, which", start, *map(int, months_and_days(self.until)))
        return calendar.years("start", start) + Calendar(None, calendar.day_count).years("until", self.until)

    def under(self, calendar: Calendar, field: str, maturity: Time | None, limit: int) -> Dates:
        start = self.first_day(calendar)
        end = self.last_day(calendar, field, maturity)
        first, last = calendar.years("start", start), calendar.years("until", end)
        if last <= first and (self.until is not None or self.start is not None):
            raise InputError(f"{field} is a schedule whose until, {spelling.shown(end)}, is not after its start")
        period = Calendar(None, calendar.day_count).years("every", self.every)
        if (count := (last - first) / period) > limit:
            raise InputError(f"{field} is a schedule of about {count:.3g} dates, past the limit of {limit:,}")
        if isinstance(start, datetime.date) and isinstance(end, datetime.date) and _is_whole(self.every):
            return calendar.dates(field, self._days(start, end))
        if self.calendar is not None or self.roll not in (None, "unadjusted") or self.end_of_month:
            raise InputError(
                f"{field} is a schedule that moves dates, so it needs the model's valuation_date, and tenors or dates "
                "in place of numbers of years"
            )
        times = (first + period * number for number in range(1, math.ceil(count)))
        return Dates.of([*(0.0 if abs(time) < SAME_TIME else time for time in times if time < last - SAME_TIME), last])

    def _days(self, start: datetime.date, end: datetime.date) -> list[datetime.date]:
        """Each is counted from the start, so that a short month does not move those after it."""
        months, days = map(int, months_and_days(self.every))
        keeps_the_end = self.end_of_month and not days and _month_end(start) == start
        if keeps_the_end and isinstance(self.until, str) and not months_and_days(self.until)[1]:
            end = _month_end(end)
        dates: list[datetime.date] = []
        while not dates or dates[-1] < end:
            date = later("the schedule", start, months * (len(dates) + 1), days * (len(dates) + 1))
            dates.append(min(_month_end(date) if keeps_the_end else date, end))
        roll = self.roll or ("unadjusted" if self.calendar is None else "modified following")
        rolled = sorted(set(business_days.moved(self.calendar, dates, roll)))
        return [date for date in rolled if date > start] or rolled[-1:]


def _is_whole(period: Time) -> bool:
    return isinstance(period, str) and all(count.is_integer() for count in map(float, months_and_days(period)))


def _month_end(date: datetime.date) -> datetime.date:
    return later("the schedule", date.replace(day=1), 1, -1)


def is_schedule(value: Any) -> bool:
    return isinstance(value, Schedule | Mapping)


def checked(field: str, value: Any) -> Schedule:
    """A schedule, or its arguments as a table."""
    if isinstance(value, Schedule):
        return value
    try:
        if "every" not in (given := checks.keys("a schedule", value, KEYS)):
            raise InputError('every is missing; a schedule is like { every = "3M", until = "2Y" }')
        return Schedule(**given)
    except InputError as error:
        raise InputError(f"{field}: {error}") from None
