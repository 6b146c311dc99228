"""Books in Excel's workbooks (.xlsx), through openpyxl."""

import datetime
import io
import itertools
import math
import numbers
import os
import re
import warnings
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ..common import checks, sheets
from ..errors import InputError
from ..files.atomic import replacing
from . import columns

ZIP, OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
MOST_UNPACKED_BYTES = 256 * 2**20
MOST_ROWS, MOST_CELLS = 2**20, 2**24  # of a sheet, empty ones included
MOST_CHARACTERS = 32_767  # that Excel holds in a cell
NO_VALUE = "#UNCALCULATED"  # of a formula that no spreadsheet has worked out

Record = tuple[int, list[Any]]


def is_one(path: str | os.PathLike[str]) -> bool:
    """By its content. A pipe is not looked into, since that would use it up."""
    if not os.path.isfile(path) or not os.access(path, os.R_OK):
        return False
    with open(path, "rb") as file:
        start = file.read(4)
    if start == OLD_EXCEL:
        raise InputError(f"{os.fspath(path)} is an old or an encrypted workbook; save it as .xlsx, with no password")
    return start == ZIP


def read(path: str | os.PathLike[str], sheet: str | int | None) -> tuple[list[Any], list[Record]]:
    """The columns' names, and each row that is not empty with its number. By default, of the one sheet with a book."""
    openpyxl = checks.require("openpyxl", "excel")
    try:
        with open(path, "rb") as file, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # of styles and extensions, which are not read
            _check_size(file)
            values, formulas = (openpyxl.load_workbook(file, read_only=True, data_only=each) for each in (True, False))
            title = _chosen(values, sheet)
            header, *records = _from_the_header(_records(values[title], formulas[title]))
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from None
    except MemoryError:
        raise
    except Exception as error:  # the readers of zip and XML raise many kinds
        raise InputError(f"{os.fspath(path)} is not an .xlsx workbook, or is damaged: {error}") from error
    width = max(len(cells) for _, cells in (header, *records))
    names = ["" if name is None else str(name).strip() for name in (header[1] + [None] * width)[:width]]
    return names, [(number, (cells + [None] * width)[:width]) for number, cells in records]


def _check_size(file: io.BufferedReader) -> None:
    with zipfile.ZipFile(file) as archive:
        size = sum(entry.file_size for entry in archive.infolist())
    if size > MOST_UNPACKED_BYTES:
        raise InputError(f"it unpacks to {size // 2**20:,} MiB, past the limit of {MOST_UNPACKED_BYTES // 2**20} MiB")


def _chosen(workbook: Any, sheet: str | int | None) -> str:
    titles = [each.title for each in workbook.worksheets]
    if isinstance(sheet, str):
        return checks.choice("the sheet", sheet, titles)
    if sheet is not None:
        return str(titles[checks.count("sheet", sheet, 0, len(titles) - 1)])
    books = [title for title in titles if _has_a_header(workbook[title])]
    if len(books) > 1:
        raise InputError(f"the sheets {checks.show(books)} each hold a book; choose one with sheet, or --sheet")
    return str((books or titles)[0])


def _has_a_header(worksheet: Any) -> bool:
    worksheet.reset_dimensions()
    first = itertools.islice(worksheet.iter_rows(values_only=True), sheets.MOST_TITLE_ROWS)
    return any(columns.count_of_keys(row) >= columns.FEWEST_KEYS for row in first)


def _records(values: Any, formulas: Any) -> Iterator[Record]:
    for worksheet in (values, formulas):
        worksheet.reset_dimensions()  # some programs state a wrong size, which would cut rows off
    count = 0
    for number, (row, written) in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=True), 1):
        count += len(row)
        if number > MOST_ROWS or count > MOST_CELLS:
            raise InputError(f"the sheet is past the limit of {MOST_ROWS:,} rows or {MOST_CELLS:,} cells")
        cells = list(map(_value, row, written))
        while cells and cells[-1] in (None, ""):
            cells.pop()
        if cells:
            yield number, cells


def _value(cell: Any, written: Any) -> Any:
    value = cell.value
    if value is None and written.data_type == "f" and cell.data_type == "n":
        return NO_VALUE
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date()
    if type(value) in (int, float) and "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format):
        return sheets.Percentage(value)
    return value


def _from_the_header(records: Iterator[Record]) -> list[Record]:
    for record in itertools.islice(records, sheets.MOST_TITLE_ROWS):
        if columns.count_of_keys(record[1]) >= columns.FEWEST_KEYS:
            return [record, *records]
    raise InputError(columns.NO_HEADER)


def write(path: str | os.PathLike[str], tables: Mapping[str, Sequence[Sequence[Any]]]) -> None:
    """As a new workbook with a sheet for each title. Text stays text, even if it looks like a formula."""
    openpyxl = checks.require("openpyxl", "excel")
    storable = {title: [list(map(_storable, row)) for row in table] for title, table in tables.items()}
    workbook = openpyxl.Workbook(write_only=True)
    for title, rows in storable.items():
        worksheet = workbook.create_sheet(title)
        worksheet.freeze_panes = "A2"
        for row in rows:
            worksheet.append([_typed(openpyxl.cell.WriteOnlyCell(worksheet, value), value) for value in row])
    packed = io.BytesIO()
    workbook.save(packed)
    with replacing(path) as file:
        file.write(packed.getvalue())


def _typed(cell: Any, value: Any) -> Any:
    if isinstance(value, str):
        cell.data_type = "s"
    elif isinstance(value, sheets.Percentage):
        cell.number_format = "0.00##%"
    return cell


def _storable(value: Any) -> Any:
    """What no cell can hold becomes text. A control character is spelt as Excel spells it."""
    is_a_date = isinstance(value, datetime.date | datetime.time) and getattr(value, "tzinfo", None) is None
    if value is None or is_a_date or (isinstance(value, numbers.Real) and math.isfinite(value)):
        return value
    text = f"[{'; '.join(map(str, value))}]" if isinstance(value, list) else str(value)
    text = re.sub("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]", lambda found: f"_x{ord(found[0]):04X}_", text)
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"a cell has {len(text):,} characters, and a workbook holds {MOST_CHARACTERS:,}; write CSV")
    return text or None
