"""Business days, by the calendars of the package `holidays`."""

import datetime
import difflib
import re
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from ..common import checks
from ..errors import InputError

WEEKDAYS = "weekdays"  # the calendar with no holidays
ALIASES = {"TARGET": "ECB", "TARGET2": "ECB"}
ROLLS = ("following", "modified following", "preceding", "modified preceding", "unadjusted")
BUSINESS_DAYS_A_YEAR = 252  # where there is no valuation date
MOST_CALENDARS = 8
LONGEST_CLOSURE = 14  # days
Names = str | tuple[str, ...] | None  # of calendars. A business day of several is one of each


def checked_calendar(value: Any) -> Names:
    if value is None:
        return None
    if not 0 < len(entries := checks.listed(value)) <= MOST_CALENDARS:
        raise InputError(f"calendar must name from 1 to {MOST_CALENDARS} calendars, not {len(entries)}")
    names = tuple(_checked_name(entry) for entry in entries)
    return names[0] if len(names) == 1 else names


def _checked_name(value: Any) -> str:
    import holidays

    if not isinstance(value, str):
        raise InputError(f'calendar must be a name such as "NYSE", "TARGET" or "GB", not {checks.show(value)}')
    if (name := value.strip().upper()[:100]) == WEEKDAYS.upper():
        return WEEKDAYS
    countries = holidays.list_supported_countries()
    known = [*ALIASES, *holidays.list_supported_financial(), *countries]
    known += [f"{country}-{part.upper()}" for country, parts in countries.items() for part in parts]
    if name not in known:
        nearest = "".join(f"did you mean {each!r}? " for each in difflib.get_close_matches(name, known, n=1))
        raise InputError(
            f"calendar {checks.show(value)} is unknown; {nearest}Give a market or a country as the package holidays "
            f'names it, such as "NYSE", "TARGET" or "DE-HE", or "{WEEKDAYS}"'
        )
    return name


def checked_roll(value: Any) -> str:
    bare = re.sub(r"[\s_-]+", "", str(value).lower()[:100])
    return next((each for each in ROLLS if each.replace(" ", "") == bare), None) or checks.choice("roll", value, ROLLS)


@cache
def _closed(name: str, year: int) -> tuple[frozenset[int], tuple[datetime.date, ...]]:
    """The days of the weekend, from 0 for Monday, and the holidays of a year."""
    import holidays

    if name == WEEKDAYS:
        return frozenset({5, 6}), ()
    code, _, part = ALIASES.get(name, name).partition("-")
    if code in holidays.list_supported_financial():
        days = holidays.financial_holidays(code, years=year)
    else:
        parts = {each.upper(): each for each in holidays.list_supported_countries()[code]}
        days = holidays.country_holidays(code, subdiv=parts.get(part), years=year)
    if not days.start_year <= year <= days.end_year:
        raise InputError(f"calendar {name!r} knows the years {days.start_year} to {days.end_year}, and not {year}")
    return frozenset(days.weekend), tuple(days)


def _business_days(names: Names, dates: Sequence[datetime.date], reach: int) -> np.busdaycalendar:
    """For the time of those dates, and `reach` business days after it."""
    ends = np.array([dates[0], dates[-1]], "datetime64[D]") + np.array([-LONGEST_CLOSURE, 2 * reach + LONGEST_CLOSURE])
    first, last = ends.astype("datetime64[Y]").astype(int) + 1970
    years = range(first, last + 1)
    closed = [_closed(name, year) for name in checks.listed(names or WEEKDAYS) for year in years]
    weekend = {day for days, _ in closed for day in days}
    holidays = [date for _, dates in closed for date in dates]
    return np.busdaycalendar([day not in weekend for day in range(7)], np.array(holidays, "datetime64[D]"))


def moved(names: Names, dates: Sequence[datetime.date], roll: str, by: int = 0) -> list[datetime.date]:
    """Rising dates, each rolled to a business day and then moved on by some more."""
    if roll == "unadjusted":
        return list(dates)
    days = np.array(dates, "datetime64[D]")
    rule = roll.replace(" ", "")
    found = np.busday_offset(days, by, rule, busdaycal=_business_days(names, dates, by))  # type: ignore[call-overload]
    if found[-1] > np.datetime64(datetime.date.max):
        raise InputError(f"a business day after {dates[-1]} lies past the end of the calendar")
    return found.tolist()


def between(names: Names, start: datetime.date, end: datetime.date) -> list[datetime.date]:
    """The business days after `start` and before `end`."""
    days = np.arange(np.datetime64(start) + 1, np.datetime64(end))
    return days[np.is_busday(days, busdaycal=_business_days(names, [start, end], 0))].tolist()
