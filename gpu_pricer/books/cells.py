"""The text of a spreadsheet's cell as a number, a date or a list."""

import json
import re
import tomllib
from typing import Any

from ..common import checks
from ..common.sheets import date_of, plain_number
from ..common.text import LOOK_ALIKES
from ..errors import InputError
from ..files import limits, spelling

TIMES = ("valuation_date", "maturity", "dates", "first_exercise", "first_call", "monitoring")
SWITCHES = ("callable", "touched", "memory")
TRUTHS = dict.fromkeys(("true", "yes", "y", "1", "wahr", "vrai"), True)
TRUTHS |= dict.fromkeys(("false", "no", "n", "0", "falsch", "faux"), False)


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
        return {side.lower(): plain_number(key, level, mark) for side, level in sides}
    if key in TIMES and (date := date_of(key, text)):
        return date
    if key in TIMES and re.fullmatch(r"\d+ [A-Za-z]+", text):  # a tenor in words
        return text
    # A hard space, which a spreadsheet puts between thousands, never parts a list.
    is_one_number = key not in (*spelling.BY_ASSET, *TIMES, "past_fixings", "autocall") or re.search(
        r"\d[\xa0\u202f]\d{3}", cell
    )
    parts = [text] if is_one_number else re.split(r"\s*[;|]\s*|,?\s+(?!%)", text)
    values = [(key in TIMES and date_of(key, part)) or plain_number(key, part, mark) for part in parts if part]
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
