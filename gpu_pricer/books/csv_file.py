"""A book as spreadsheets save it in CSV, and its results in the same dialect."""

import os
from collections.abc import Sequence
from typing import Any, NamedTuple

from ..common import checks, sheets
from ..common.text import GUESSED, read_text
from ..errors import InputError
from ..files.spreadsheet import write_csv
from . import columns

HEADER_LINES = 30  # that a header may take, where its names have line breaks


class Dialect(NamedTuple):
    separator: str
    states_separator: bool  # in a first line
    encoding: str
    decimal_mark: str | None = None


def read(path: str | os.PathLike[str]) -> tuple[list[Any], list[tuple[int, list[Any]]], Dialect]:
    """The columns' names, and each row that is not empty with the number of its first line."""
    text, encoding = read_text(path, "book")
    if encoding == GUESSED:
        checks.doubt(
            f"{os.fspath(path)} is not Unicode, so it is read as Western European. A CSV that is written from it keeps "
            "its bytes, but other letters may show wrongly; save it as UTF-8"
        )
    lines = text.split("\n")
    separators = sheets.separators(lines[0])
    for first in range(min(len(lines), sheets.MOST_TITLE_ROWS)):
        start = "\n".join(lines[first : first + HEADER_LINES])
        counts = {each: columns.count_of_keys(sheets.cells_of(start, each)) for each in separators}
        separator = max(counts, key=counts.__getitem__)
        if counts[separator] >= columns.FEWEST_KEYS:
            (_, names), *records = sheets.records(path, "\n".join(lines[first:]), separator, first + 1)
            return [name.strip() for name in names], records, Dialect(separator, len(separators) == 1, encoding)
    raise InputError(f"{os.fspath(path)}: {columns.NO_HEADER}")


def write(path: str | os.PathLike[str], dialect: Dialect | None, table: Sequence[Sequence[Any]]) -> None:
    """In the dialect of the file that was read, if one was."""
    if dialect is None:
        write_csv(path, table)
    else:
        mark = dialect.decimal_mark or ("," if dialect.separator == ";" else ".")
        write_csv(path, table, dialect.separator, mark, dialect.encoding, states_separator=dialect.states_separator)
