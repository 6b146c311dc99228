"""CSV files as spreadsheets save them: their records, and their numbers and dates in any locale."""

import csv
import datetime
import io
import os
import re
from collections.abc import Iterable, Iterator
from typing import Any

from ..errors import InputError
from . import checks
from .text import LOOK_ALIKES

SEPARATORS = ",;\t|:"
MOST_TITLE_ROWS = 50
NUMBER = re.compile(r"([+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d{1,3})?)\s*(%?)", re.ASCII)
CURRENCY_SIGNS = "$\u20ac\u00a3\u00a5\u20a9\u20b9"
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = r"(?:[ T]\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?)?"
_DATE = re.compile(rf"(\w{{1,9}})[-/. ,]{{1,2}}(\w{{1,9}})[-/. ,]{{1,2}}(\d{{1,4}}){_CLOCK}", re.IGNORECASE | re.ASCII)
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{others} '](?:\d{{3}}))+(?:\{mark}\d+)?")
    for mark, others in (".,", ",.")
}


class Percentage(float):
    """A fraction that a workbook shows in percent, so that no unit of its column applies to it again."""


def separators(first_line: str) -> str:
    """Those that a file may have. Excel states its own in a first line such as sep=;."""
    stated = re.fullmatch(r'"?sep=(.)"?', first_line.strip(" "))
    return stated[1] if stated else SEPARATORS


def _reader(text: str, separator: str, *, strict: bool) -> Any:
    csv.field_size_limit(max(csv.field_size_limit(), checks.MAX_FILE_BYTES))
    return csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=strict)


def cells_of(text: str, separator: str) -> list[str]:
    """Of its first row."""
    try:
        return next(_reader(text, separator, strict=False), [])
    except csv.Error:
        return []


def records(path: str | os.PathLike[str], text: str, separator: str, first: int) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not empty, with the number of its first line. The text starts at the line `first`."""
    reader = _reader(text, separator, strict=True)
    line = first
    try:
        for record in reader:
            if any(cell.strip() for cell in record):
                yield line, record
            line = first + reader.line_num
    except csv.Error as error:
        raise InputError(f"{os.fspath(path)}: line {line}: {error}; look at its quotation marks") from None


def decimal_mark(cells: Iterable[str], separator: str) -> str | None:
    """A point or a comma, as the numbers of a whole table show. None if they show both, or leave it open."""
    marks = set()
    for cell in cells:
        text = cell.translate(LOOK_ALIKES).strip(f" %(){CURRENCY_SIGNS}")
        if found := re.fullmatch(r"[+-]?[\d.,']*\d([.,])\d+(?:[eE][+-]?\d+)?", text[:100]):
            could_group = _GROUPED["," if found[1] == "." else "."].fullmatch(text)
            if not could_group and text.count(found[1]) == 1:
                marks.add(found[1])
    return marks.pop() if len(marks) == 1 else "." if not marks and separator == "," else None


def plain_number(key: str, text: str, mark: str | None) -> str:
    """With a decimal point and no thousands marks. Text that is no number is left as it is.

    A currency's sign is dropped, and a minus may stand last or be shown by brackets.
    """
    number = re.sub(rf"\s*[{CURRENCY_SIGNS}]\s*", "", text, count=1)
    if in_brackets := re.fullmatch(r"\(\s*([^-+()]+?)\s*\)\s*(%?)", number[:100]):
        number = f"-{in_brackets[1]}{in_brackets[2]}"
    elif re.fullmatch(r"[\d.,]+-", number[:100]):
        number = f"-{number[:-1]}"
    percent = "%" if number.endswith("%") else ""
    number = number.rstrip("% ")
    readings = {}
    for each, other in (".,", ",."):
        if _GROUPED[each].fullmatch(number):
            readings[each] = re.sub(rf"[{other} ']", "", number).replace(each, ".")
        elif other not in number and NUMBER.fullmatch(number.replace(each, ".")):
            readings[each] = number.replace(each, ".")
    if len(set(readings.values())) > 1 and mark is None:
        raise InputError(
            f"{key} is {checks.show(text)}, where the mark could stand for decimals or for thousands, and the other "
            "numbers do not settle it; write no thousands mark, and other than three decimals"
        )
    return text if not readings else readings.get(mark or "", next(iter(readings.values()))) + percent


def looks_like_a_date(text: str) -> bool:
    try:
        return date_of("", text.translate(LOOK_ALIKES).strip(), day_first=True) is not None
    except InputError:
        return False


def date_orders(cells: Iterable[str]) -> set[bool]:
    """True if any date in them can only have its day first, and False if any can only have its month first."""
    orders = set()
    for cell in cells:
        for first, second in re.findall(r"(?<![\d/.-])(\d\d?)[-/.](\d\d?)[-/.]\d{2,4}\b", cell.translate(LOOK_ALIKES)):
            if (int(first) > 12) != (int(second) > 12):
                orders.add(int(first) > 12)
    return orders


def date_of(key: str, text: str, day_first: bool | None = None) -> datetime.date | None:
    """None if the text does not look like one. `day_first` settles a day and a month that could be swapped."""
    if not (found := _DATE.fullmatch(text)) or (" " in text and re.fullmatch(r"[\d., ]+|(\d+[DWMYdwmy] ?)+", text)):
        return None
    parts = list(found.groups())
    named = [index for index, part in enumerate(parts) if part[:3].lower() in MONTHS]
    if named:
        month = MONTHS.index(parts.pop(named[0])[:3].lower()) + 1
        parts = [re.sub(r"(?i)(?<=\d)(st|nd|rd|th)", "", part) for part in parts]
    if not all(part.isdecimal() for part in parts):
        return None
    if len(parts[0]) == 4:
        year, *rest = map(int, parts)
        month, day = (month, rest[0]) if named else rest
    else:
        *rest, year = map(int, parts)
        if named:
            day = rest[0]
        elif max(rest) > 12 or rest[0] == rest[1]:
            month, day = sorted(rest)
        elif day_first is None:
            raise InputError(
                f"{key} is {checks.show(text)}, whose day and month could be swapped; write it as 2027-03-19"
            )
        else:
            day, month = rest if day_first else rest[::-1]
    try:
        return datetime.date(year + 2000 if year < 100 else year, month, day)
    except ValueError as error:
        raise InputError(f"{key} is {checks.show(text)}, which is no date: {error}") from None
