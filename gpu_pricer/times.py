"""Times as users give them, which are years, tenors or dates, and the calendar that makes years of them."""

import calendar
import datetime
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import checks
from .errors import InputError

Time = float | str | datetime.date  # a text is a tenor
DAY_COUNTS = {"act/365": 365, "act/360": 360, "30/360": 360}  # with the days in their year
SPELLINGS = {"actual": "act", "365fixed": "365", "365f": "365", "thirty": "30"}
SAME_TIME = 1e-9  # years; times that differ by less differ by rounding
_PART = r"(\d{1,6}(?:\.\d{1,12})?) ?(d|w|m|y)(?:ays?|eeks?|onths?|o|ears?|rs?)? ?"
_TENOR = re.compile(f"(?:{_PART}){{1,4}}", re.ASCII)


def checked(field: str, value: Any, **bounds: Any) -> Time:
    """A number of years within the bounds, a tenor, or a date. A time of day is dropped."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, np.datetime64 | np.timedelta64 | datetime.date) and value != value:
        raise InputError(f"{field} is missing: it is {value}")
    if isinstance(value, np.datetime64):
        value = str(value.astype("datetime64[D]"))
    elif isinstance(value, np.timedelta64) and np.datetime_data(value.dtype)[0] in ("Y", "M"):
        value = f"{value / np.timedelta64(1, 'M'):g}M"
    elif isinstance(value, np.timedelta64 | datetime.timedelta):
        day = np.timedelta64(1, "D") if isinstance(value, np.timedelta64) else datetime.timedelta(1)
        value = f"{value / day:.10f}".rstrip("0").rstrip(".") + "D"
    elif type(value).__module__.startswith("QuantLib"):
        value = value.ISO() if hasattr(value, "ISO") else str(value)
    elif type(value).__name__ == "DateOffset" and value.kwds:  # of pandas
        value = "".join(f"{value.n * count}{unit}" for unit, count in value.kwds.items())
    elif type(value).__name__ == "Period":
        value = value.end_time
    if isinstance(value, datetime.date):
        return datetime.date(value.year, value.month, value.day)
    return _from_text(field, value) if isinstance(value, str) else checks.number(field, value, **bounds)


def _from_text(field: str, text: str) -> Time:
    if _TENOR.fullmatch(lower := text.strip().lower()[:100]):
        return "".join(count + unit.upper() for count, unit in re.findall(_PART, lower))
    try:
        return datetime.datetime.fromisoformat(text.strip()).date()
    except ValueError:
        raise InputError(
            f'{field} must be a number of years, a tenor such as "6M" or a date such as "2027-03-19", '
            f"not {checks.show(text)}"
        ) from None


def is_list(value: Any) -> bool:
    return checks.is_list(value) or callable(getattr(value, "dates", None))  # as QuantLib's schedules have


def listed(field: str, values: Any, limit: int, **bounds: Any) -> tuple[Time, ...]:
    """Times in rising order, as far as that shows without a calendar."""
    values = values if checks.is_list(values) else values.dates() if is_list(values) else [values]
    if not 0 < len(values) <= limit:
        raise InputError(f"{field} has {len(values):,} entries; it needs at least 1, and the limit is {limit:,}")
    times = tuple(checked(f"{field}[{index}]", value, **bounds) for index, value in enumerate(values))
    if len({type(time) for time in times}) == 1 and not isinstance(times[0], str):
        check_order(field, times, times)
    return times


def check_order(field: str, given: Any, years: Any) -> None:
    for index in range(1, len(years)):
        if years[index] <= years[index - 1]:
            before, after = shown(given[index - 1]), shown(given[index])
            fault = f"{after} is repeated" if before == after else f"{after} follows {before}"
            raise InputError(f"{field} must increase, but {fault}")


def shown(time: Time) -> str:
    return f"{time:g}" if isinstance(time, float) else str(time)


def checked_day_count(value: Any) -> str:
    name = re.sub(r"[\s()_-]", "", str(value).lower()[:100])
    for long, short in SPELLINGS.items():
        name = name.replace(long, short)
    known = {each.replace("/", ""): each for each in DAY_COUNTS}
    return known.get(name.replace("/", "")) or checks.choice("day_count", value, DAY_COUNTS)


@dataclass(frozen=True)
class Calendar:
    """With a valuation date, tenors are calendar periods from it. Without one, a month is a twelfth of a year."""

    valuation_date: datetime.date | None = None
    day_count: str = "act/365"

    def years(self, field: str, time: Time) -> float:
        """From the valuation date. A date before it gives a negative time."""
        if isinstance(time, float):
            return time
        if isinstance(time, str):
            return self._tenor(field, time)
        if (start := self.valuation_date) is None:
            raise InputError(f"{field} is the date {time}, so the model needs a valuation_date")
        if self.day_count != "30/360":
            return (time - start).days / DAY_COUNTS[self.day_count]
        first = min(start.day, 30)  # the bond basis
        last = 30 if time.day == 31 and first == 30 else time.day
        return (360 * (time.year - start.year) + 30 * (time.month - start.month) + last - first) / 360

    def all_years(self, field: str, times: tuple[Time, ...]) -> np.ndarray:
        """Of times that must rise. Under 30/360 two dates may fall on one time."""
        years = [self.years(f"{field}[{index}]", time) for index, time in enumerate(times)]
        if not all(isinstance(time, datetime.date) for time in times):
            check_order(field, times, years)
        return np.array(years)

    def _tenor(self, field: str, tenor: str) -> float:
        parts = [(float(count), unit) for count, unit in re.findall(_PART, tenor.lower())]
        months = sum(count * {"m": 1, "y": 12}.get(unit, 0) for count, unit in parts)
        days = sum(count * {"d": 1, "w": 7}.get(unit, 0) for count, unit in parts)
        if (start := self.valuation_date) is None:
            return months / 12 + days / DAY_COUNTS[self.day_count]
        year, month = divmod(12 * start.year + start.month - 1 + int(months), 12)
        try:
            end = datetime.date(year, month + 1, min(start.day, calendar.monthrange(year, month + 1)[1]))
            end += datetime.timedelta(int(days))
        except (ValueError, OverflowError):
            raise InputError(f"{field} is {tenor}, which lies past the end of the calendar") from None
        return self.years(field, end) + months % 1 / 12 + days % 1 / DAY_COUNTS[self.day_count]
