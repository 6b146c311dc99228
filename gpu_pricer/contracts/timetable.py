"""When a contract may be exercised and when it is monitored: as given, and in years from today."""

import contextlib
import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import times
from ..common import checks
from ..errors import InputError
from ..times import SAME_TIME, Calendar, Dates, Time, business_days, schedule
from ..times.schedule import Schedule

AMERICAN, EUROPEAN = "american", "european"
AT_MATURITY, DAILY, CONTINUOUS = MONITORINGS = ("maturity", "daily", "continuous")
DAY_LIKE_YEARS = 30  # a maturity from this up was more likely meant in days
Listed = int | tuple[Time, ...] | Schedule | str  # a count, times, a rule for them, or one of the words above


@dataclass(frozen=True)
class Timetable:
    """`maturity` is None where the schedule of `dates` gives it."""

    maturity: Time | None
    dates: Listed
    first_exercise: Time | None = None
    monitoring: Listed | None = None

    @staticmethod
    def checked(maturity: Any, dates: Any, first_exercise: Any = None, monitoring: Any = None) -> "Timetable":
        if dates is None:
            raise InputError(
                'dates is missing; give a count of exercise dates, a list of times, "american" or "european"'
            )
        maturity = None if maturity is None else times.checked("maturity", maturity, positive=True)
        dates = _listed("dates", dates, (AMERICAN, EUROPEAN), checks.MAX_DATES)
        if dates == AMERICAN:
            first_exercise = times.checked("first_exercise", 0 if first_exercise is None else first_exercise, low=0)
        elif first_exercise is not None:
            raise InputError('first_exercise needs dates = "american"; a list of dates may simply start later')
        if dates == (0.0,):
            raise InputError("dates holds only t = 0; give at least one later time")
        if maturity is None and isinstance(dates, tuple):
            maturity = dates[-1]
        if maturity is None and not (isinstance(dates, Schedule) and dates.until is not None):
            raise InputError("maturity is missing; it is needed unless dates is a list, or a schedule with its until")
        if monitoring is not None:
            monitoring = _listed("monitoring", monitoring, MONITORINGS, checks.MAX_STEPS)
        timetable = Timetable(maturity, dates, first_exercise, monitoring)
        given = [maturity, first_exercise, *checks.listed(dates), *checks.listed(monitoring)]
        if all(isinstance(time, int | float | None) or time in (AMERICAN, EUROPEAN, *MONITORINGS) for time in given):
            timetable.monitoring_dates(Calendar())  # which checks all that needs no calendar
        if isinstance(maturity, float) and maturity >= DAY_LIKE_YEARS:
            checks.doubt(
                f'maturity = {maturity:g} is understood as {maturity:g} years; for days, write "{maturity:g}D"'
            )
        return timetable

    def key(self, depends_on_path: bool) -> Any:
        """The same for timetables that name the same times, by a count or by a list."""
        if isinstance(self.maturity, float) and isinstance(self.dates, int):
            # A listed t = 0 is monitored by default, and that of a count is not.
            monitoring = self.monitoring or (self.dates if depends_on_path else None)
            return tuple(self.exercise_times(Calendar()).tolist()), None, monitoring
        listed = self.dates if isinstance(self.dates, tuple) else (self.dates, self.maturity)
        return listed, self.first_exercise, self.monitoring

    @property
    def calendar(self) -> business_days.Names:
        """The business days of its schedules, if they name any."""
        return getattr(self.monitoring, "calendar", None) or getattr(self.dates, "calendar", None)

    def all_dates(self, calendar: Calendar) -> Dates:
        """With those that are past. A count J gives t = 0, T/J, ..., T, and AMERICAN the ends of the window."""
        if isinstance(self.dates, Schedule):
            found = self.dates.under(calendar, "dates", self.maturity, checks.MAX_DATES)
            self._check_end(calendar, found, self.dates.last_day(calendar, "dates", self.maturity))
            return found
        assert self.maturity is not None
        if isinstance(self.dates, tuple):
            found = calendar.dates("dates", self.dates)
            self._check_end(calendar, found, found.known[-1])
            return found
        end = self._check_end(calendar, calendar.dates("maturity", [self.maturity]), self.maturity)
        if self.dates == EUROPEAN or not end.years[0]:
            return end
        if isinstance(self.dates, int):
            earlier = (end.years[0] * np.arange(self.dates) / self.dates).tolist()
        elif (first := calendar.years("first_exercise", self.first_exercise or 0.0)) > end.years[0]:
            raise InputError(f"first_exercise is {times.shown(self.first_exercise or 0.0)}, which is after maturity")
        else:
            earlier = [max(first, 0.0)] if first < end.years[0] else []
        return Dates(np.append(earlier, end.years), [*earlier, *end.known])

    def _check_end(self, calendar: Calendar, dates: Dates, unrolled: Time) -> Dates:
        ends = np.array([dates.years[-1], calendar.years("maturity", unrolled)])
        last = times.shown(dates.known[-1])
        if self.maturity is not None:
            end = calendar.years("maturity", self.maturity)
            if np.abs(ends - end).min() > SAME_TIME * max(end, 1):
                given = times.shown(self.maturity)
                raise InputError(f"maturity is {given} but the last of dates is {last}; leave maturity out")
        if ends[0] < 0:
            raise InputError(
                f"maturity is {last}, before the valuation_date {calendar.valuation_date}: the contract has expired"
            )
        return dates

    def exercise_times(self, calendar: Calendar) -> np.ndarray:
        years = self.all_dates(calendar).years
        return np.unique(years[years >= 0])

    def event_dates(self, calendar: Calendar) -> Dates:
        """The dates on which something happens: all, but for the t = 0 that a count starts with."""
        dates = self.all_dates(calendar)
        is_listed = isinstance(self.dates, tuple | Schedule)
        return dates if is_listed or len(dates.years) == 1 else dates.only(dates.years > 0)

    def monitoring_dates(self, calendar: Calendar, holidays: business_days.Names = None) -> Dates:
        """With those that are past. Under continuous monitoring, the maturity alone."""
        dates = self.event_dates(calendar)
        end = float(dates.years[-1])
        last_day = dates.known[-1]
        if self.monitoring is None:
            return dates
        if isinstance(self.monitoring, Schedule):
            found = self.monitoring.under(calendar, "monitoring", last_day, checks.MAX_STEPS)
            if calendar.years("until", self.monitoring.last_day(calendar, "monitoring", last_day)) <= end + SAME_TIME:
                return found.only(found.years <= end + SAME_TIME)  # a roll may have taken the last one past maturity
        elif isinstance(self.monitoring, tuple):
            found = calendar.dates("monitoring", self.monitoring)
        elif self.monitoring in (AT_MATURITY, CONTINUOUS) or not end:
            return dates.only(slice(-1, None))
        elif self.monitoring == DAILY and calendar.valuation_date and isinstance(last_day, datetime.date):
            days = business_days.between(holidays or self.calendar, calendar.valuation_date, last_day)
            return calendar.dates("monitoring", [*days, last_day])
        else:
            daily = max(round(business_days.BUSINESS_DAYS_A_YEAR * end), 1)
            count = checks.count(
                "monitoring", daily if self.monitoring == DAILY else self.monitoring, 1, checks.MAX_STEPS
            )
            return Dates.of(end * np.arange(1, count + 1) / count)
        if found.years[-1] > end + SAME_TIME:
            raise InputError(f"monitoring runs to {times.shown(found.known[-1])}, which is after maturity")
        return found


def _listed(field: str, value: Any, words: tuple[str, ...], limit: int) -> Listed:
    if schedule.is_schedule(value):
        return schedule.checked(field, value)
    if times.is_list(value):
        return times.listed(field, value, limit + 1, low=0)
    if isinstance(value, str) and value.strip().lower() in words:
        return value.strip().lower()
    if isinstance(value, str | datetime.date | np.datetime64):
        if field == "dates":  # of monitoring, one tenor would more likely mean a period
            with contextlib.suppress(InputError):
                return (times.checked(field, value),)
        others = " or ".join(f'"{word}"' for word in words)
        raise InputError(f"{field} must be a count or a list of times, a schedule, {others}; not {checks.show(value)}")
    return checks.count(field, value, 1, limit)
