"""When a contract may be exercised and when it is monitored: as given, and in years from today."""

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checks, times
from ..errors import InputError
from ..times import SAME_TIME, Calendar, Time

AMERICAN = "american"
DAY_LIKE_YEARS = 30  # a maturity from this up was more likely meant in days


@dataclass(frozen=True)
class Schedule:
    """`dates` and `monitoring` are each a count or times; `dates` may also be AMERICAN, and `monitoring` None."""

    maturity: Time
    dates: int | tuple[Time, ...] | str
    first_exercise: Time | None = None
    monitoring: int | tuple[Time, ...] | None = None

    @staticmethod
    def checked(maturity: Any, dates: Any, first_exercise: Any = None, monitoring: Any = None) -> "Schedule":
        if dates is None:
            raise InputError('dates is missing; give a count of exercise dates, a list of times, or "american"')
        maturity = None if maturity is None else times.checked("maturity", maturity, positive=True)
        if isinstance(dates, str) and dates.strip().lower() == AMERICAN:
            dates, first_exercise = (
                AMERICAN,
                times.checked("first_exercise", 0 if first_exercise is None else first_exercise, low=0),
            )
        elif first_exercise is not None:
            raise InputError('first_exercise needs dates = "american"; a list of dates may simply start later')
        else:
            dates = _count_or_times("dates", dates, checks.MAX_DATES)
        if dates == (0.0,):
            raise InputError("dates holds only t = 0; give at least one later time")
        if maturity is None and not isinstance(dates, tuple):
            raise InputError("maturity is missing; it is needed unless dates is a list")
        monitoring = None if monitoring is None else _count_or_times("monitoring", monitoring, checks.MAX_STEPS)
        schedule = Schedule(dates[-1] if maturity is None else maturity, dates, first_exercise, monitoring)
        given = [schedule.maturity, first_exercise, *checks.listed(dates), *checks.listed(monitoring)]
        if not any(isinstance(time, datetime.date | str) and time != AMERICAN for time in given):
            schedule.monitoring_times(Calendar())  # which checks all that needs no calendar
        if isinstance(schedule.maturity, float) and schedule.maturity >= DAY_LIKE_YEARS:
            years = f"{schedule.maturity:g}"
            checks.doubt(f'maturity = {years} is understood as {years} years; for days, write "{years}D"')
        return schedule

    def key(self) -> Any:
        """The same for schedules that name the same times, by a count or by a list."""
        if isinstance(self.maturity, float) and isinstance(self.dates, int):
            return tuple(self.exercise_times(Calendar()).tolist()), None, self.monitoring
        listed = self.dates if isinstance(self.dates, tuple) else (self.dates, self.maturity)
        return listed, self.first_exercise, self.monitoring

    def end(self, calendar: Calendar) -> float:
        if (years := calendar.years("maturity", self.maturity)) < 0:
            raise InputError(f"maturity is {self.maturity}, before the valuation_date {calendar.valuation_date}")
        return years

    def all_dates(self, calendar: Calendar) -> np.ndarray:
        """With those that are past. A count J gives t = 0, T/J, ..., T, and AMERICAN the ends of the window."""
        end = self.end(calendar)
        if isinstance(self.dates, int):
            return np.append(end * np.arange(self.dates) / self.dates, end)
        if isinstance(self.dates, str):
            assert self.first_exercise is not None
            if (first := calendar.years("first_exercise", self.first_exercise)) > end:
                raise InputError(f"first_exercise is {times.shown(self.first_exercise)}, which is after maturity")
            return np.array([max(first, 0), end])
        years = calendar.all_years("dates", self.dates)
        if abs(years[-1] - end) > SAME_TIME * max(end, 1):
            given, last = times.shown(self.maturity), times.shown(self.dates[-1])
            raise InputError(f"maturity is {given} but the last of dates is {last}; leave maturity out")
        return years

    def exercise_times(self, calendar: Calendar) -> np.ndarray:
        years = self.all_dates(calendar)
        return np.unique(years[years >= 0])

    def monitoring_times(self, calendar: Calendar) -> tuple[np.ndarray, int]:
        """Those after t = 0, and how many calendar dates are not. By default they are the exercise dates."""
        dates, given = self.all_dates(calendar), self.monitoring or self.dates
        years = dates
        if isinstance(self.monitoring, int):
            years = dates[-1] * np.arange(1, self.monitoring + 1) / self.monitoring
        elif self.monitoring:
            years = calendar.all_years("monitoring", self.monitoring)
            if years[-1] > dates[-1] + SAME_TIME:
                raise InputError(f"monitoring runs to {times.shown(self.monitoring[-1])}, which is after maturity")
        passed = given[: int(np.sum(years <= 0))] if isinstance(given, tuple) else ()
        past = sum(isinstance(time, datetime.date) for time in passed)
        return np.unique(years[years > 0]), past


def _count_or_times(field: str, value: Any, limit: int) -> int | tuple[Time, ...]:
    if times.is_list(value):
        return times.listed(field, value, limit + 1, low=0)
    if isinstance(value, str | datetime.date | np.datetime64):
        raise InputError(f"{field} must be a count or a list of times, not {checks.show(value)}")
    return checks.count(field, value, 1, limit)
