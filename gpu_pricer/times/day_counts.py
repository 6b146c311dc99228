"""The conventions that turn two dates into a number of years."""

import calendar
import datetime
import re
from typing import Any

from ..common import checks

# With the days in their year, for a tenor in days where there is no calendar.
DAY_COUNTS = {"act/365": 365, "act/360": 360, "30/360": 360, "30e/360": 360, "act/act": 365}
# Parts of the names that term sheets and QuantLib use. Other variants, such as act/act ISMA, stay unknown.
SPELLINGS = {"daycounter": "", "actual": "act", "thirty": "30", "365fixed": "365", "365f": "365", "actisda": "act"}
SPELLINGS |= {"30e/360eurobondbasis": "30e/360", "30/360bondbasis": "30/360"}


def checked(value: Any) -> str:
    name = re.sub(r"[\s()_-]", "", str(value).lower()[:100])
    for long, short in SPELLINGS.items():
        name = name.replace(long, short)
    known = {each.replace("/", ""): each for each in DAY_COUNTS}
    return known.get(name.replace("/", "")) or checks.choice("day_count", str(value), DAY_COUNTS)


def year_fraction(day_count: str, start: datetime.date, end: datetime.date) -> float:
    if day_count == "act/act":  # as ISDA has it: each day is a share of its own year
        return end.year - start.year + _share_of_its_year(end) - _share_of_its_year(start)
    if day_count.startswith("act"):
        return (end - start).days / DAY_COUNTS[day_count]
    first = min(start.day, 30)
    last = min(end.day, 30) if day_count == "30e/360" or first == 30 else end.day
    return (360 * (end.year - start.year) + 30 * (end.month - start.month) + last - first) / 360


def years_of_a_year(day_count: str) -> float:
    """What a year of 365 days counts as."""
    return 365 / 360 if day_count == "act/360" else 1.0


def _share_of_its_year(date: datetime.date) -> float:
    return (date - datetime.date(date.year, 1, 1)).days / (365 + calendar.isleap(date.year))
