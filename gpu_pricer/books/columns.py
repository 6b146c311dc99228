"""What each column of a book means: its key, its unit, and how its numbers and dates are written."""

import datetime
import difflib
import numbers
import re
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from ..common import checks, sheets
from ..common.text import LOOK_ALIKES
from ..contracts.note import Note
from ..errors import InputError
from ..files import descriptions, spelling
from ..models.black_scholes import BlackScholes
from ..models.heston import Heston

MODEL_KEYS = {"kind", *descriptions.keys_of(BlackScholes), *descriptions.keys_of(Heston)}
NOTE_KEYS = {*descriptions.keys_of(Note), "coupon_day_count"} - {"names"}  # a column day_count is the model's
OF_POSITIONS = ("underlyings", "quantity")
KEYS = {*MODEL_KEYS, *NOTE_KEYS, *descriptions.OPTION_KEYS, *OF_POSITIONS, "script", "eps"}
PARAMETER = "a script's parameter"  # the key of a column that is read for that alone
SIDES = ("side", "direction", "buy_sell", "buy/sell", "b/s", "long_short", "long/short", "multiplier", "contract_size")
TIMES = ("valuation_date", "maturity", "dates", "first_exercise", "first_call", "monitoring")

# A desk's own names. A column that has one yields to another that has the key's.
SYNONYMS = {
    **dict.fromkeys(("div_yield", "div_yld", "dividend_yld", "dividend_rate", "div_rate"), "dividend"),
    **dict.fromkeys(("correl", "correlation_matrix"), "correlation"),
    **dict.fromkeys(("ko", "ko_level", "ko_barrier", "knockout"), "knock_out"),
    **dict.fromkeys(("ki", "ki_level", "ki_barrier", "knockin"), "knock_in"),
    **dict.fromkeys(("implied_vol", "implied_volatility"), "vol"),
    **dict.fromkeys(("riskfree_rate", "risk_free", "rf"), "rate"),
    "underlying": "underlyings",
    "qty": "quantity",
}
UNITS = {
    **dict.fromkeys(("%", "pct", "percent"), "%"),
    **dict.fromkeys(("bp", "bps"), "bp"),
    **dict.fromkeys(("d", "day", "days"), "D"),
    **dict.fromkeys(("w", "weeks"), "W"),
    **dict.fromkeys(("m", "months"), "M"),
    **dict.fromkeys(("y", "yr", "yrs", "year", "years", "pa", "date", "count", "decimal", *sheets.CURRENCY_SIGNS), ""),
    **dict.fromkeys(("usd", "eur", "gbp", "jpy", "chf", "cad", "aud", "hkd", "cny", "krw", "inr", "sek", "sgd"), ""),
}
# A column that is not read, and has one of these words in its name, may bear on the price.
TELLING_WORDS = """
    yield div dividend dividends repo borrow corr correl correlation vol volatility rate barrier ko ki knock strike cap
    floor rebate coupon autocall trigger fixing fixings participation leverage exercise style quanto weights
""".split()  # noqa: SIM905
LIKE_A_KEY = 0.85  # a column whose name is this similar to a key's is probably misspelt
FEWEST_KEYS = 3  # in the row that names the columns
NO_HEADER = "no row names the columns, such as payoff, strike, maturity, dates and spot"
ABOVE_ONE_PERCENT = ("vol", "barrier", "coupon_barrier", "autocall")


class Column(NamedTuple):
    """`key` is None if it only passes through. `unit` is "%", "bp", a tenor's letter, or empty.

    `parameter` is the name of what it sets in a script, spelt as keys are.
    """

    name: Any
    key: str | None
    unit: str = ""
    decimal_mark: str | None = "."
    day_first: bool | None = None
    holds_dates: bool = False
    parameter: str | None = None


def unit_of(text: Any) -> str | None:
    """None if it is no unit."""
    word = re.sub(r"^in |[()\[\].]", "", str(text).strip().lower()[:40]).strip()
    return UNITS.get(word.removesuffix(" pa"))


def suits(unit: str, key: str) -> bool:
    return unit not in ("D", "W", "M") or key in TIMES or (key, unit) == ("payment_lag", "D")


def named(name: Any, keys: Collection[str] = KEYS) -> Column:
    """As far as its name tells. A unit may follow the key, as in "Div. Yield (%)" or "maturity_days"."""
    if not isinstance(name, str):
        return Column(name, None)
    text = name[:200].translate(LOOK_ALIKES).strip()
    spellings = [(text, "")]
    if parts := re.fullmatch(r"(.+?)[\s_,]*(?:[(\[](.+)[)\]]|[\s_,](?:in[\s_])?([A-Za-z]{2,}|%)|(%))", text, re.DOTALL):
        spellings.append((parts[1], parts[2] or parts[3] or parts[4]))
    for stem, suffix in spellings:
        key = spelling.key(stem.replace(".", " "))
        key = SYNONYMS.get(key, key)
        unit = unit_of(suffix) if suffix else ""
        if key in keys and unit is not None and suits(unit, key) and suffix.lower() not in ("date", "count"):
            return Column(name, key, unit)
    return Column(name, None)


def count_of_keys(names: Sequence[Any]) -> int:
    return sum(named(name).key is not None for name in names)


def _has_the_keys_own_name(column: Column) -> bool:
    return spelling.key(column.name) == column.key


def of_header(names: Sequence[Any]) -> list[Column]:
    """Each key is read from one column."""
    columns = list(map(named, names))
    exact = {column.key for column in columns if column.key and _has_the_keys_own_name(column)}
    columns = [
        column._replace(key=None) if column.key in exact and not _has_the_keys_own_name(column) else column
        for column in columns
    ]
    for key in OF_POSITIONS:  # a book that only passes these on may have several
        for place in [place for place, column in enumerate(columns) if column.key == key][1:]:
            checks.doubt(f"the column {checks.show(names[place])} is passed through, as an earlier one gives the {key}")
            columns[place] = Column(names[place], None)
    spelling.unique((column.key, column) for column in columns if column.key)
    return columns


def for_scripts(column: Column, parameters: Collection[str]) -> Column:
    """In a book of scripts with these parameters, a column that has no key may set them."""
    if column.key:
        return column
    if (table := named(column.name, ("parameters", "state"))).key:
        return table
    found = named(column.name, parameters)
    return found._replace(key=PARAMETER, parameter=found.key) if found.key else column


def doubt_passing(columns: Sequence[Column]) -> None:
    """Warn of those that pass through, and may have been meant to be read."""
    keys = {column.key for column in columns}
    for name in (column.name for column in columns if column.key is None and isinstance(column.name, str)):
        _doubt_passing(name, KEYS - {"names", *keys})
        if "quantity" in keys and spelling.key(name[:100]) in SIDES:
            checks.doubt(f"the totals do not read the column {checks.show(name)}; the quantity must include it")


def _doubt_passing(name: str, unread: set[str]) -> None:
    spelt = spelling.key(name[:100])
    passed = f"the column {checks.show(name)} is passed through and not read"
    if spelt.rstrip("s") != "date" and (near := difflib.get_close_matches(spelt, unread, 1, LIKE_A_KEY)):
        checks.doubt(f"{passed}; did you mean {near[0]!r}?")
    elif not set(re.findall(r"[a-z]+", spelt)).isdisjoint(TELLING_WORDS):
        checks.doubt(f"{passed}; if it bears on the price, give it the name of a key of a contract file")


def as_written(column: Column, cells: Sequence[Any], tables_mark: str | None, day_first: bool | None) -> Column:
    """With what all its cells show. `tables_mark` and `day_first` settle what they leave open."""
    texts = [cell for cell in cells if isinstance(cell, str)]
    column = column._replace(decimal_mark=sheets.decimal_mark(texts, "") or tables_mark)
    if column.unit == "%" and column.key in ABOVE_ONE_PERCENT:
        _doubt_fractions(column, cells)
    if column.key not in TIMES:
        return column
    orders = sheets.date_orders(texts)
    if day_first is not None and (not day_first) in orders:
        order = "month" if day_first else "day"
        raise InputError(f"the column {checks.show(column.name)} has dates with the {order} first, against day_first")
    holds_dates = any(isinstance(cell, datetime.date) for cell in cells) or any(map(sheets.looks_like_a_date, texts))
    return column._replace(day_first=orders.pop() if len(orders) == 1 else day_first, holds_dates=holds_dates)


def _doubt_fractions(column: Column, cells: Sequence[Any]) -> None:
    plain = [cell for cell in cells if not isinstance(cell, sheets.Percentage)]
    sizes = [float(cell) for cell in plain if isinstance(cell, numbers.Real) and cell == cell]
    texts = (sheets.NUMBER.fullmatch(cell.strip().replace(",", ".")) for cell in plain if isinstance(cell, str))
    sizes += [float(found[1]) for found in texts if found and not found[2]]
    if sizes and 0 < max(sizes) <= 1:
        checks.doubt(
            f"the column {checks.show(column.name)} is in percent, so its {max(sizes):g} is understood as "
            f"{max(sizes):g}%; if it holds fractions, take the unit out of its name"
        )
