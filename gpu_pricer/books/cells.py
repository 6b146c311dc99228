"""The text of a spreadsheet's cell as a number, a date or a list."""

import datetime
import json
import re
import tomllib
from collections.abc import Iterable
from typing import Any

from ..common import checks
from ..errors import InputError
from ..files import limits, spelling
from ..files.text import LOOK_ALIKES

TIMES = ("valuation_date", "maturity", "dates", "first_exercise", "first_call", "monitoring")
SWITCHES = ("callable", "touched", "memory")
TRUTHS = dict.fromkeys(("true", "yes", "y", "1", "wahr", "vrai"), True)
TRUTHS |= dict.fromkeys(("false", "no", "n", "0", "falsch", "faux"), False)
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = r"(?:[ T]\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?)?"
_DATE = re.compile(rf"(\w{{1,9}})[-/. ,]{{1,2}}(\w{{1,9}})[-/. ,]{{1,2}}(\d{{1,4}}){_CLOCK}", re.IGNORECASE | re.ASCII)
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{others} '](?:\d{{3}}))+(?:\{mark}\d+)?")
    for mark, others in (".,", ",.")
}


def decimal_mark(cells: Iterable[str], separator: str) -> str | None:
    """A point or a comma, as the numbers of a whole table show. None if they show both, or leave it open."""
    marks = set()
    for cell in cells:
        text = cell.translate(LOOK_ALIKES).strip(" %")
        if found := re.fullmatch(r"[+-]?[\d.,']*\d([.,])\d+(?:[eE][+-]?\d+)?", text[:100]):
            could_group = _GROUPED["," if found[1] == "." else "."].fullmatch(text)
            if not could_group and text.count(found[1]) == 1:
                marks.add(found[1])
    return marks.pop() if len(marks) == 1 else "." if not marks and separator == "," else None


def read(key: str, cell: str, mark: str | None) -> Any:
    """A list's entries are parted by spaces, semicolons or bars. A cell in brackets or braces is TOML or JSON."""
    text = cell.translate(LOOK_ALIKES).strip()
    if text[0] in "[{":
        return _structure(key, text)
    if key in SWITCHES:
        return TRUTHS.get(text.lower(), text)
    if key in ("names", "calendar"):
        return [name.strip() for name in re.split(r"[;|,]" if re.search(r"[;|,]", text) else r"\s+", cell.strip())]
    if key in ("payoff", "kind", "day_count", "coupon_day_count") or "\n" in text:
        return text
    if key in ("knock_out", "knock_in") and (
        sides := re.findall(r"(?i)(above|below)\W{0,3}?\s*(-?[\d.,]+\d|\d)", text)
    ):
        return {side.lower(): _number(key, level, mark) for side, level in sides}
    if key in TIMES and (date := _date(key, text)):
        return date
    if key in TIMES and re.fullmatch(r"\d+ [A-Za-z]+", text):  # a tenor in words
        return text
    # A hard space, which a spreadsheet puts between thousands, never parts a list.
    is_one_number = key not in (*spelling.BY_ASSET, *TIMES, "past_fixings", "autocall") or re.search(
        r"\d[\xa0\u202f]\d{3}", cell
    )
    parts = [text] if is_one_number else re.split(r"\s*[;|]\s*|,?\s+(?!%)", text)
    values = [(key in TIMES and _date(key, part)) or _number(key, part, mark) for part in parts if part]
    return values[0] if len(values) == 1 else values


def _structure(key: str, text: str) -> Any:
    limits.check_text(text)
    spelling.doubt_commas(f"{key} = {text}")
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        try:
            return json.loads(text, object_pairs_hook=spelling.unique)
        except json.JSONDecodeError:
            raise InputError(f"{key} is {checks.show(text)}, which is neither TOML nor JSON") from None


def _number(key: str, text: str, mark: str | None) -> str:
    """With a decimal point and no thousands marks. Text that is no number is left as it is."""
    number = text.rstrip("% ")
    percent = "%" if text.endswith("%") else ""
    readings = {}
    for each, other in (".,", ",."):
        if _GROUPED[each].fullmatch(number):
            readings[each] = re.sub(rf"[{other} ']", "", number).replace(each, ".")
        elif other not in number and spelling.NUMBER.fullmatch(number.replace(each, ".")):
            readings[each] = number.replace(each, ".")
    if len(set(readings.values())) > 1 and mark is None:
        raise InputError(
            f"{key} is {checks.show(text)}, where the mark could stand for decimals or for thousands, and the other "
            "numbers do not settle it; write no thousands mark, and other than three decimals"
        )
    return text if not readings else readings.get(mark or "", next(iter(readings.values()))) + percent


def _date(key: str, text: str) -> datetime.date | None:
    """None if the text does not look like one."""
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
        if not named and max(rest) <= 12 and rest[0] != rest[1]:
            raise InputError(
                f"{key} is {checks.show(text)}, whose day and month could be swapped; write it as 2027-03-19"
            )
        month, day = (month, rest[0]) if named else sorted(rest)
    try:
        return datetime.date(year + 2000 if year < 100 else year, month, day)
    except ValueError as error:
        raise InputError(f"{key} is {checks.show(text)}, which is no date: {error}") from None
