"""One time, or a list of them, as people and other libraries spell it."""

import datetime
import re
from typing import Any

import numpy as np

from ..common import checks
from ..errors import InputError

Time = float | str | datetime.date  # a text is a tenor
OFFSET_UNITS = ("years", "months", "weeks", "days")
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
        value = _from_offset(field, value)
    elif type(value).__name__ == "Period":
        value = value.end_time
    if isinstance(value, datetime.date):
        return datetime.date(value.year, value.month, value.day)
    return _from_text(field, value) if isinstance(value, str) else checks.number(field, value, **bounds)


def _from_offset(field: str, offset: Any) -> str:
    if others := sorted(set(offset.kwds) - set(OFFSET_UNITS)):
        raise InputError(
            f"{field} is {checks.show(offset)}, whose {others[0]} is no count of {', '.join(OFFSET_UNITS)}; "
            "add it to the valuation date, and give the date"
        )
    return "".join(f"{offset.n * offset.kwds[unit]}{unit}" for unit in OFFSET_UNITS if unit in offset.kwds)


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


def months_and_days(tenor: str) -> tuple[float, float]:
    parts = [(float(count), unit) for count, unit in re.findall(_PART, tenor.lower())]
    months = sum(count * {"m": 1, "y": 12}.get(unit, 0) for count, unit in parts)
    return months, sum(count * {"d": 1, "w": 7}.get(unit, 0) for count, unit in parts)
