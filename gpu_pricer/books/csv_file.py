"""A book as spreadsheets save it, and its results in the same dialect."""

import os
from collections.abc import Sequence
from typing import Any, NamedTuple

from ..common import checks, sheets
from ..common.text import GUESSED, read_text
from ..errors import InputError
from ..files.spreadsheet import write_csv
from . import rows

FEWEST_KEYS = 3  # in the row that names the columns


class Sheet(NamedTuple):
    """`records` holds each row that is not empty, with the number of its first line."""

    columns: list[str]
    records: list[tuple[int, list[str]]]
    separator: str
    decimal_mark: str | None
    encoding: str


def read_sheet(path: str | os.PathLike[str]) -> Sheet:
    text, encoding = read_text(path, "book")
    if encoding == GUESSED:
        checks.doubt(
            f"{os.fspath(path)} is not Unicode, so it is read as Western European. A CSV that is written from it keeps "
            "its bytes, but other letters may show wrongly; save it as UTF-8"
        )
    lines = text.split("\n")
    for number, line in enumerate(lines[: sheets.MOST_TITLE_ROWS]):
        found = {each: sheets.cells_of(line, each) for each in sheets.separators(lines[0])}
        separator = max(found, key=lambda each: sum(bool(rows.key_of(cell)) for cell in found[each]))
        if sum(bool(rows.key_of(cell)) for cell in found[separator]) >= FEWEST_KEYS:
            records = list(sheets.records(path, "\n".join(lines[number + 1 :]), separator, number + 2))
            break
    else:
        raise InputError(
            f"{os.fspath(path)}: no row names the columns, such as payoff, strike, maturity, dates and spot"
        )
    columns = [column.strip() for column in found[separator]]
    keyed = [index for index, column in enumerate(columns) if rows.key_of(column)]
    numbers = (record[index] for _, record in records for index in keyed if index < len(record))
    return Sheet(columns, records, separator, sheets.decimal_mark(numbers, separator), encoding)


def check_width(sheet: Sheet, record: list[str]) -> None:
    if any(cell.strip() for cell in record[len(sheet.columns) :]):
        raise InputError(
            f"it has {len(record)} cells for {len(sheet.columns)} columns; put a cell that holds "
            f"{checks.show(sheet.separator)} in quotation marks"
        )


def write_sheet(path: str | os.PathLike[str], sheet: Sheet | None, table: Sequence[Sequence[Any]]) -> None:
    """In the dialect of the sheet that was read, if one was."""
    if sheet is None:
        write_csv(path, table)
    else:
        mark = sheet.decimal_mark or ("," if sheet.separator == ";" else ".")
        write_csv(path, table, sheet.separator, mark, sheet.encoding)
