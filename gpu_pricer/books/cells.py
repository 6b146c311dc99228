"""A spreadsheet's cell as a number, a date or a list, in the light of its column."""

import datetime
import json
import numbers
import re
import tomllib
from decimal import Decimal
from typing import Any

from ..common import checks, sheets
from ..common.text import LOOK_ALIKES
from ..errors import InputError
from ..files import limits, spelling
from .columns import TIMES, Column

SWITCHES = ("callable", "touched", "memory")
TRUTHS = dict.fromkeys(("true", "yes", "y", "1", "wahr", "vrai"), True)
TRUTHS |= dict.fromkeys(("false", "no", "n", "0", "falsch", "faux"), False)
DASHES = re.compile(rf"[{sheets.CURRENCY_SIGNS} ]*[-\u2013\u2014]+")  # how accountants write 0
# A spreadsheet counts its dates in days from this one. These are those of 1954 to 2119.
EPOCH, SERIALS = datetime.date(1899, 12, 30), (20_000, 80_000)


def is_empty(cell: Any) -> bool:
    if isinstance(cell, str):
        return not cell.strip()
    return cell is None or type(cell).__name__ in ("NAType", "NaTType") or (isinstance(cell, float) and cell != cell)


def is_a_dash(cell: Any) -> bool:
    return isinstance(cell, str) and bool(DASHES.fullmatch(cell.translate(LOOK_ALIKES).strip()))


def read(column: Column, cell: Any) -> Any:
    """Of a cell that is not empty, in a column that has a key. None if it says that there is no such thing."""
    key = str(column.key)
    if is_a_dash(cell):
        return 0.0 if key == "rate" else None
    if key in (*SWITCHES, "quanto") and (truth := _truth(cell)) is not None:
        return truth if key in SWITCHES else truth or None
    value = _of_text(key, column, cell) if isinstance(cell, str) else cell
    if isinstance(cell, str) and cell.lstrip()[0] in "[{" and not column.unit:
        return value
    return _in_its_unit(key, column, value)


def _truth(cell: Any) -> bool | None:
    """A column of truths that has blanks reaches a DataFrame as ones and zeros."""
    if isinstance(cell, str):
        return TRUTHS.get(cell.translate(LOOK_ALIKES).strip().lower())
    return bool(cell) if isinstance(cell, numbers.Real) and cell in (0, 1) else None


def _of_text(key: str, column: Column, cell: str) -> Any:
    """A list's entries are parted by spaces, semicolons or bars. A cell in brackets or braces is TOML or JSON."""
    text = cell.translate(LOOK_ALIKES).strip()
    mark = column.decimal_mark
    if text[0] in "[{":
        return structure(key, text)
    if key in ("names", "calendar"):
        return [name.strip() for name in re.split(r"[;|,]" if re.search(r"[;|,]", text) else r"\s+", cell.strip())]
    if key in ("payoff", "kind", "day_count", "coupon_day_count", *SWITCHES) or "\n" in text:
        return text
    if key in ("knock_out", "knock_in") and (
        sides := re.findall(r"(?i)(above|below)\W{0,3}?\s*(-?[\d.,]+\d|\d)", text)
    ):
        return {side.lower(): sheets.plain_number(key, level, mark) for side, level in sides}
    if key in TIMES and (date := sheets.date_of(key, text, column.day_first)):
        return date
    if key in TIMES and re.fullmatch(r"\d+ [A-Za-z]+", text):  # a tenor in words
        return text
    # A hard space, which a spreadsheet puts between thousands, never parts a list.
    may_be_a_list = key in (*spelling.BY_ASSET, *TIMES, "past_fixings", "autocall") or bool(column.parameter)
    text = re.sub(rf"\s+(?=[{sheets.CURRENCY_SIGNS}](?:\s|$))|(?<=^[{sheets.CURRENCY_SIGNS}])\s+", "", text)
    is_a_list = may_be_a_list and not re.search(r"\d[\xa0\u202f]\d{3}", cell)
    parts = re.split(r"\s*[;|]\s*|,?\s+(?!%)", text) if is_a_list else [text]
    values = [
        (key in TIMES and sheets.date_of(key, part, column.day_first)) or sheets.plain_number(key, part, mark)
        for part in parts
        if part
    ]
    return values[0] if len(values) == 1 else values


def structure(key: str, text: str) -> Any:
    limits.check_text(text)
    spelling.doubt_commas(f"{key} = {text}")
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        try:
            return json.loads(text, object_pairs_hook=spelling.unique)
        except json.JSONDecodeError:
            raise InputError(f"{key} is {checks.show(text)}, which is neither TOML nor JSON") from None


def _in_its_unit(key: str, column: Column, value: Any) -> Any:
    """A plain number takes its column's unit. One that has its own, as "5%" has, keeps that."""
    if isinstance(value, list):
        return [_in_its_unit(key, column, entry) for entry in value]
    if isinstance(value, dict) and column.unit:
        raise InputError(f"{key} is a table, which cannot take the unit of its column; take that out of its name")
    if (number := _bare_number(value)) is None:
        return value
    if column.unit in ("%", "bp"):
        return f"{number.scaleb(-2) if column.unit == 'bp' else number:f}%"
    if column.unit and key in TIMES:
        return f"{number:f}{column.unit}"
    if key in TIMES and key != "monitoring" and SERIALS[0] <= number < SERIALS[1]:
        date = EPOCH + datetime.timedelta(int(number))
        if column.holds_dates or key == "valuation_date":
            return date
        raise InputError(f"{key} is {number:f}, which may be a spreadsheet's count of days for {date}; write that date")
    return value


def _bare_number(value: Any) -> Decimal | None:
    if isinstance(value, bool | sheets.Percentage) or not isinstance(value, str | numbers.Real):
        return None
    found = sheets.NUMBER.fullmatch(value if isinstance(value, str) else f"{float(value):.15g}")
    return Decimal(found[1]) if found and not found[2] else None
