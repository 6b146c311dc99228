"""From a DataFrame or a CSV file to the arguments of a `Surface`.

A *long* table has a row for each quote, and its columns are named. A *wide* one has the times down its first column and
the strikes along its first row, or the other way round.
"""

import contextlib
import numbers
import os
import re
from collections.abc import Sequence
from decimal import Decimal
from typing import Any, NamedTuple

from .. import times
from ..common import checks, sheets
from ..common.text import LOOK_ALIKES, read_text
from ..errors import InputError

NAMES = {
    "times": "time times t expiry expiries expiration expirydate expirationdate maturity maturities tenor term years",
    "days": "days dte daystoexpiry daystoexpiration expirydays maturitydays timedays",
    "strikes": "strike strikes k strikeprice",
    "moneyness": "moneyness relativestrike",
    "implied": "implied vol vols iv impliedvol impliedvols volatility impliedvolatility sigma",
    "calls": "call calls callprice",
    "puts": "put puts putprice",
    "side": "type side cp corp callput putcall right optiontype",
    "price": "price mid premium",
    "bid": "bid",
    "ask": "ask offer",
}
MEANINGS = {name: meaning for meaning, names in NAMES.items() for name in names.split()}
OF_TIMES, OF_STRIKES = ("times", "days"), ("strikes", "moneyness")
MISSING = ("", "nan", "null", "none", "na", "n/a", "#n/a", "#na", "#nv", "-", "--", "\u2013", "\u2014")
MOST_YEARS = 50  # a later expiry is a count of days, or a strike
LAYOUTS = "name the columns expiry, strike and vol, or put the strikes in the first row and an expiry before each other"
SIDES = {"c": "calls", "call": "calls", "p": "puts", "put": "puts"}


class Row(NamedTuple):
    where: str
    cells: list[Any]


def is_missing(value: Any) -> bool:
    if isinstance(value, str):
        return value.strip().lower() in MISSING
    is_nan = isinstance(value, numbers.Real) and value != value
    return value is None or is_nan or type(value).__name__ in ("NAType", "NaTType")


def _meaning(label: Any) -> str | None:
    """A unit in brackets is no part of the name, unless it is days."""
    text = str(label).translate(LOOK_ALIKES).lower()[:100]
    names = (re.sub(r"[^a-z]", "", each) for each in (text, re.sub(r"[(\[].*", "", text)))
    return next((MEANINGS[name] for name in names if name in MEANINGS), None)


def _is_long(header: Sequence[Any]) -> bool:
    meanings = {_meaning(label) for label in header}
    return not meanings.isdisjoint(OF_TIMES) and not meanings.isdisjoint(OF_STRIKES)


def of_a_frame(frame: Any) -> dict[str, Any]:
    if not hasattr(frame, "iloc"):
        raise InputError("a surface needs times and strikes beside its vols, unless a DataFrame's labels give them")
    if frame.empty:
        raise InputError("the surface has no quotes")
    if frame.ndim == 1:
        frame = frame.unstack() if frame.index.nlevels == 2 else frame.to_frame()
    across = frame.columns.name
    if frame.index.names != [None] or frame.index.dtype.kind not in "iu" or not _names_its_first_column(frame):
        if list(frame.index) == list(range(len(frame))) and not _is_long([*frame.index.names, *frame.columns]):
            raise InputError("the DataFrame's index only counts its rows; set it to the expiries")
        frame = frame.reset_index()
    header = list(frame.columns)
    rows = [Row(f"row {place}", list(row)) for place, row in enumerate(frame.itertuples(index=False, name=None))]
    if _is_long(header):
        return _Reader(".").long(header, rows)
    return _Reader(".").wide(Row("the columns", [f"{header[0]}/{across}", *header[1:]]), rows)


def _names_its_first_column(frame: Any) -> bool:
    """As a table from a CSV file does, whose index then only counts the rows."""
    return _is_long(frame.columns) or (isinstance(frame.columns[0], str) and not _is_a_value(frame.columns[0]))


def of_a_file(path: str | os.PathLike[str]) -> dict[str, Any]:
    text, _ = read_text(path, "surface")
    lines = text.translate(LOOK_ALIKES).split("\n")
    first, separator = _header_line(path, lines)
    records = list(sheets.records(path, "\n".join(lines[first:]), separator, first + 1))
    margin = min(next(place for place, cell in enumerate(cells) if cell.strip()) for _, cells in records)
    header, *rows = (Row(f"line {line}", _trimmed(cells[margin:])) for line, cells in records)
    rows = [row for row in rows if not _is_a_remark(row.cells, header.cells)]
    cells = [cell for row in (header, *rows) for cell in row.cells]
    orders = sheets.date_orders(cells)
    reader = _Reader(sheets.decimal_mark(cells, separator), orders.pop() if len(orders) == 1 else None)
    try:
        if not rows:
            raise InputError(f"there are no quotes under the header in {header.where}")
        if _is_a_value(header.cells[0]) and header.cells[0] != "0":
            if max(len(row.cells) for row in rows) <= len(header.cells):
                raise InputError(f"{header.where} starts with {header.cells[0]}, so it is no header; {LAYOUTS}")
            header.cells.insert(0, "")  # R writes no corner
        rows = [_as_wide_as(header, row) for row in rows]
        return reader.long(header.cells, rows) if _is_long(header.cells) else reader.wide(header, rows)
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from None


def _is_a_value(cell: str) -> bool:
    """A number or a time, by its look."""
    text = cell.strip().lower()[:100]
    if re.fullmatch(r"[-+]?[\d.,' ]*\d(e[-+]?\d+)? ?%?", text):
        return True
    try:
        return sheets.looks_like_a_date(text) or bool(times.checked("", text))
    except InputError:
        return False


def _header_line(path: str | os.PathLike[str], lines: list[str]) -> tuple[int, str]:
    """Its place, and the separator. Titles may come first, even with numbers, but the header is wider than they are."""
    tables = {}
    for separator in sheets.separators(lines[0]):
        tables[separator] = [_trimmed(sheets.cells_of(line, separator)) for line in lines[: sheets.MOST_TITLE_ROWS]]
        for place, cells in enumerate(tables[separator]):
            if _is_long(cells):
                return place, separator
    separator = max(tables, key=lambda each: sum(_is_a_value(cell) for cells in tables[each] for cell in cells))
    with_values = {
        place: cells
        for place, cells in enumerate(tables[separator])
        if any(map(_is_a_value, cells[1:])) and not cells[0].startswith("#")
    }
    for place, cells in with_values.items():
        if len(cells) + _is_a_value(cells[0]) >= max(map(len, with_values.values())):
            return place, separator
    raise InputError(f"{os.fspath(path)}: no row is a header; {LAYOUTS}")


def _trimmed(cells: list[str]) -> list[str]:
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_a_remark(cells: list[str], header: list[str]) -> bool:
    """A comment, a lone text such as the source, or the header again."""
    filled = [cell for cell in cells if cell]
    is_text = len(filled) == 1 and not _is_a_value(filled[0])
    return is_text or (filled[0].startswith("#") and not is_missing(filled[0])) or cells == header


def _as_wide_as(header: Row, row: Row) -> Row:
    width = len(header.cells)
    if len(row.cells) > width:
        raise InputError(f"{row.where} has {len(row.cells)} cells, for the {width} columns of {header.where}")
    return Row(row.where, [*row.cells, *[""] * width][:width])


class _Reader(NamedTuple):
    """Of cells, which are text in a file, and may be anything in a DataFrame."""

    decimal_mark: str | None
    day_first: bool | None = None

    def number(self, where: str, cell: Any, *, in_percent: bool = False) -> Any:
        """None if it is missing."""
        if is_missing(cell):
            return None
        if isinstance(cell, str):
            found = sheets.NUMBER.fullmatch(sheets.plain_number(where, cell.strip(), self.decimal_mark))
            if not found:
                raise InputError(f"{where} is {checks.show(cell)}, which is no number")
            return float(Decimal(found[1]).scaleb(-2 if found[2] or in_percent else 0))
        return checks.number(where, cell) / (100 if in_percent else 1)

    def time(self, where: str, cell: Any, *, in_days: bool = False) -> times.Time:
        if is_missing(cell):
            raise InputError(f"{where} is missing")
        if isinstance(cell, str):
            cell = sheets.date_of(where, cell.strip(), self.day_first) or cell
        if isinstance(cell, str) and re.fullmatch(r"[-+\d.,' eE]+", cell):
            cell = self.number(where, cell)
        return times.checked(where, f"{cell:g}D" if in_days and isinstance(cell, numbers.Real) else cell, low=0)

    def levels(self, name: str, label: Any, cells: list[tuple[str, Any]]) -> dict[str, list[float]]:
        """Of the strikes or the moneyness, under that label. Percentages are always moneyness."""
        in_percent = "%" in str(label)
        found = [self.number(f"{where}: the strike", cell, in_percent=in_percent) for where, cell in cells]
        if None in found:
            raise InputError(f"{cells[found.index(None)][0]}: the strike is missing")
        return {"moneyness" if in_percent or any("%" in str(cell) for _, cell in cells) else name: found}

    def long(self, header: list[Any], rows: list[Row]) -> dict[str, Any]:
        places: dict[str, int] = {}
        for place, label in enumerate(header):
            if (meaning := _meaning(label)) and places.setdefault(meaning, place) != place:
                raise InputError(f"the columns {header[places[meaning]]!r} and {label!r} mean the same; keep one")

        def cells(name: str) -> list[tuple[str, Any]]:
            return [(row.where, row.cells[places[name]]) for row in rows]

        def values(name: str) -> list[Any]:
            label = str(header[places[name]])
            return [self.number(f"{where}: {label}", cell, in_percent="%" in label) for where, cell in cells(name)]

        when = next(name for name in OF_TIMES if name in places)
        across = next(name for name in OF_STRIKES if name in places)
        found: dict[str, Any] = self.levels(across, header[places[across]], cells(across))
        found["times"] = [
            self.time(f"{where}: the expiry", cell, in_days=when == "days") for where, cell in cells(when)
        ]
        if "side" in places and ("price" in places or {"bid", "ask"} <= places.keys()):
            prices = values("price") if "price" in places else list(map(_middle, values("bid"), values("ask")))
            sides = [_side(*each) for each in cells("side")]
            pairs = list(zip(sides, prices, strict=True))
            return found | {name: [price if side == name else None for side, price in pairs] for name in set(sides)}
        names = ["implied"] if "implied" in places else [name for name in ("calls", "puts") if name in places]
        if not names:
            raise InputError(
                f"none of the columns {checks.show(header)} holds the quotes; name them vol, or call and put, "
                "or type and price"
            )
        return found | {name: values(name) for name in names}

    def wide(self, header: Row, rows: list[Row]) -> dict[str, Any]:
        """The corner may name what runs down and what runs across, as "expiry / strike" does."""
        corner, *labels = header.cells
        parts = re.split(r"[/\\|]| vs\.? | x ", corner)
        words = [(meaning, word) for word in parts if (meaning := _meaning(word)) in OF_TIMES + OF_STRIKES]
        down = [(row.where, row.cells[0]) for row in rows]
        across = [(header.where, label) for label in labels]
        in_percent = "%" in corner and not any("%" in word for _, word in words)
        vols = [
            [self.number(f"{row.where}: a vol", cell, in_percent=in_percent) for cell in row.cells[1:]] for row in rows
        ]
        is_named_so = _meaning(parts[0]) in OF_STRIKES
        if _are_times(across) or (is_named_so and not _are_times(down) and not self._are_years(down, across)):
            down, across = across, down
            vols = [list(column) for column in zip(*vols, strict=True)]
        name, label = next(((meaning, word) for meaning, word in words if meaning in OF_STRIKES), ("strikes", ""))
        in_days = any(meaning == "days" for meaning, _ in words)
        expiries = [self.time(f"{where}: the expiry", cell, in_days=in_days) for where, cell in down]
        return {"times": expiries, "implied": vols, **self.levels(name, label, across)}

    def _are_years(self, down: list[tuple[str, Any]], across: list[tuple[str, Any]]) -> bool:
        """Whether only the numbers that run down can be. A corner that says "strike" then names those across."""
        with contextlib.suppress(InputError, TypeError, ValueError):
            return max(self.number(*each) for each in down) <= MOST_YEARS < max(self.number(*each) for each in across)
        return False


def _are_times(cells: list[tuple[str, Any]]) -> bool:
    """Whether any is a tenor or a date."""
    return any(_is_a_time(cell) for _, cell in cells)


def _is_a_time(cell: Any) -> bool:
    if not isinstance(cell, str):
        return not isinstance(cell, numbers.Real) and not is_missing(cell)
    return _is_a_value(cell) and bool(re.search(r"[dwmy]|\d[-/.]\w+[-/.]\d|[a-z]{3}", cell.lower()))


def _middle(bid: float | None, ask: float | None) -> float | None:
    """With one side alone, or a crossed market, there is no price, which 0 stands for."""
    if bid is None and ask is None:
        return None
    return (bid + ask) / 2 if bid and ask and 0 < bid <= ask else 0.0


def _side(where: str, cell: Any) -> str:
    if (side := SIDES.get(str(cell).strip().lower())) is None:
        raise InputError(f"{where}: the type is {checks.show(cell)}; write call or put, or C or P")
    return side
