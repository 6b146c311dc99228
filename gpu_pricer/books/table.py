"""A book as it was given, whatever it came from."""

import os
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ..common import checks, sheets
from ..contracts.terms import Contract
from ..errors import InputError
from ..files import spelling
from ..models.base import Model
from . import cells, columns, csv_file, workbook
from .columns import Column
from .csv_file import Dialect
from .market import Market
from .rows import Reader
from .scripts import Scripts
from .totals import Position

TOTAL = re.compile(r"(?i)\W*(grand |sub[- ]?)?(totals?|sum|summe|gesamt)\b")


class Row(NamedTuple):
    """`given` is what a list held in place of a dict, such as a pair (option, model)."""

    place: int
    label: str
    cells: list[Any]
    given: Any = None
    fault: str | None = None


class Table(NamedTuple):
    """A row's contract is made anew each time, so that none need be kept."""

    reader: Reader
    rows: list[Row]
    dialect: Dialect | None

    @property
    def columns(self) -> Sequence[Column]:
        return self.reader.columns

    def contract_of(self, row: Row) -> tuple[Contract, Model, float | None]:
        if row.fault:
            raise InputError(row.fault)
        if row.given is not None:
            return row.given[0], row.given[1], None
        return self.reader.contract_of(row.cells)

    def positions(self) -> list[Position]:
        """Of each row, if the book has a column of quantities."""
        place = next((place for place, column in enumerate(self.columns) if column.key == "quantity"), None)
        if place is None:
            return []
        named = (self.reader.cell(row.cells, "underlyings") for row in self.rows)
        return [
            Position(row.label, _quantity(self.columns[place], row.cells[place], row.label), cell)
            for row, cell in zip(self.rows, named, strict=True)
        ]


def _quantity(column: Column, cell: Any, label: str) -> float | None:
    """A fault in it does not keep the row from its price."""
    try:
        if cells.is_empty(cell):
            raise InputError("quantity is empty")
        return checks.number("quantity", spelling.value("quantity", cells.read(column, cell) or 0.0))
    except InputError as error:
        checks.doubt(f"{label}: {error}, so the totals leave the row out")
        return None


def table_of(given: Any, sheet: str | int | None, day_first: bool | None, market: Market | None = None) -> Table:
    is_a_file = isinstance(given, str | os.PathLike)
    is_a_workbook = is_a_file and workbook.is_one(given)
    if sheet is not None and not is_a_workbook:
        raise InputError("sheet has no part here, as the book is not a workbook")
    dialect = None
    if is_a_workbook:
        names, records = workbook.read(given, sheet)
        found = [Row(place, f"row {line}", record) for place, (line, record) in enumerate(records)]
    elif is_a_file:
        names, records, dialect = csv_file.read(given)
        found = [_of_a_record(place, *each, len(names), dialect.separator) for place, each in enumerate(records)]
    else:
        names, found = _of_objects(given)
    folder = os.path.dirname(given) if is_a_file else ""
    header = columns.of_header(names)
    scripts = Scripts(folder)
    for place in [place for place, column in enumerate(header) if column.key == "script"]:
        parameters = scripts.settable(row.cells[place] for row in found)
        header = [columns.for_scripts(column, parameters) for column in header]
    columns.doubt_passing(header)
    header, found = _with_units(header, found)
    found = [row for row in found if not _is_a_total(header, row, is_last=row is found[-1])]
    keyed = [place for place, column in enumerate(header) if column.key]
    of_terms = [place for place in keyed if header[place].key not in columns.OF_POSITIONS]
    texts = (row.cells[place] for row in found for place in of_terms if isinstance(row.cells[place], str))
    mark = sheets.decimal_mark(texts, dialect.separator if dialect else ",") if is_a_file else "."
    for place in keyed:
        header[place] = columns.as_written(header[place], [row.cells[place] for row in found], mark, day_first)
    # Where numbers have cells of their own, a text's comma is likelier to part a list than to mark decimals.
    reader = Reader(header, mark if dialect else ".", folder, market, scripts)
    return Table(reader, found, dialect and dialect._replace(decimal_mark=mark))


def _of_a_record(place: int, line: int, record: list[str], width: int, separator: str) -> Row:
    if not any(cell.strip() for cell in record[width:]):
        return Row(place, f"line {line}", (record + [""] * width)[:width])
    # Cells beyond the last column are kept in it, since the row is refused and must not be lost.
    kept = [*record[: width - 1], separator.join(record[width - 1 :]).rstrip(separator)]
    advice = f"put a cell that holds {checks.show(separator)} in quotation marks"
    return Row(place, f"line {line}", kept, fault=f"it has {len(record)} cells for {width} columns; {advice}")


def _of_objects(table: Any) -> tuple[list[Any], list[Row]]:
    if hasattr(table, "iloc") and table.ndim == 2:
        records = zip(table.index, table.itertuples(index=False, name=None), strict=True)
        found = [Row(place, f"row {checks.show(label)}", list(row)) for place, (label, row) in enumerate(records)]
        return list(table.columns), found
    if isinstance(table, Mapping) or not hasattr(table, "__iter__"):
        raise InputError(f"table must be a DataFrame, a file's path or a list of contracts, not {checks.show(table)}")
    entries = list(table)
    names = list({name: None for entry in entries if isinstance(entry, Mapping) for name in entry})
    found = []
    for place, entry in enumerate(entries):
        row = Row(place, f"row {place}", [entry.get(name) if isinstance(entry, Mapping) else None for name in names])
        if checks.is_list(entry) and len(entry) == 2:
            row = row._replace(given=entry)
        elif not isinstance(entry, Mapping):
            row = row._replace(fault=f"it must be a pair (option, model) or a dict, not {checks.show(entry)}")
        found.append(row)
    return names, found


def _with_units(header: list[Column], found: list[Row]) -> tuple[list[Column], list[Row]]:
    """A first row that holds nothing but units is no contract. They count as if they were in the header."""
    units = {
        place: columns.unit_of(cell)
        for place, cell in enumerate(found[0].cells if found else ())
        if header[place].key not in (None, *columns.OF_POSITIONS)
        and not cells.is_empty(cell)
        and not cells.is_a_dash(cell)
    }
    if not units or any(unit is None or not columns.suits(unit, str(header[at].key)) for at, unit in units.items()):
        return header, found
    checks.doubt(f"{found[0].label} is read as the units of the columns, and is no contract")
    return [column._replace(unit=units.get(place) or column.unit) for place, column in enumerate(header)], found[1:]


def _is_a_total(header: list[Column], row: Row, *, is_last: bool) -> bool:
    """It opens with such a word, and lacks what any contract has. A last one may have summed even the dates."""
    pairs = zip(header, row.cells, strict=True)
    filled = [(column.key, cell) for column, cell in pairs if not cells.is_empty(cell) and not cells.is_a_dash(cell)]
    if not filled or not isinstance(filled[0][1], str) or not TOTAL.match(filled[0][1]):
        return False
    is_plain = is_last and TOTAL.fullmatch(filled[0][1].strip(" :"))
    if any(key in ("payoff", "script") or (key == "dates" and not is_plain) for key, _ in filled[1:]):
        return False
    checks.doubt(f"{row.label} is a total, and is left out")
    return True
